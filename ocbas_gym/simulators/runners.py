"""Where replications run: here, in worker processes of our own, or on a user's executor.

Each runner starts a replication when told, and reports those that have ended.
"""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

from ocbas_gym.errors import InputError, SimulatorError, WorkersError
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.replication import Replicators, Result, Simulate, Task, failed, which
from ocbas_gym.system import pools
from ocbas_gym.system.generators import global_generators_kept
from ocbas_gym.system.portable import ByName, NotLoaded, Portable, forget
from ocbas_gym.system.programs import TIME_LEFT
from ocbas_gym.system.workers import Crew, Lost, Worker

_MOMENT = 0.01  # seconds, so that a program is ended after the deadline and never before it


class Placement(NamedTuple):
    """The arguments of `select_best` that say where replications run."""

    workers: int | None
    executor: Any
    timeout: float | None
    time_left: Callable[[], float] | None = None  # until the deadline, if there is one

    @property
    def parallel(self) -> bool:
        if self.workers or self.executor is None:
            return (self.workers or 1) > 1
        return getattr(self.executor, "_max_workers", None) != 1


class Ended(NamedTuple):
    task: Task
    result: Result
    error: BaseException | None = None


class Runner(Protocol):
    def resume_after(self, replications: int) -> None:
        """Say, before any is started, how many replications a log already holds."""

    def under_way(self) -> list[Task]: ...

    def room(self) -> int:
        """How many more could start now."""

    def start(self, task: Task) -> None: ...

    def collect(self, wait: bool = True) -> list[Ended]:
        """Those that have ended. If none has, it may `wait` a moment for one."""

    def is_idle(self) -> bool:
        """Whether no replication is running just now."""


class _Here:
    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators
        self._tasks: list[Task] = []

    def resume_after(self, replications: int) -> None:
        _resume(self._replicators, replications)

    def under_way(self) -> list[Task]:
        return self._tasks

    def room(self) -> int:
        return 1 - len(self._tasks)

    def is_idle(self) -> bool:
        return True  # they run only inside `collect`

    def start(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, wait: bool = True) -> list[Ended]:
        if not (wait and self._tasks):
            return []
        task = self._tasks.pop()
        result = self._replicators(task)
        return [Ended(task, result, self._replicators.error_of(task.design))]


def _resume(replicators: Replicators, replications: int) -> None:
    """The model in this process would otherwise repeat what the one that wrote the log drew."""
    replicators.held.identify(f"after {replications}" if replications else None)


class _Visitor:
    """Runs replications in a process that may be someone else's."""

    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators

    def __call__(self, task: Task, time_left: float) -> Result:
        before = TIME_LEFT.set(time_left)
        try:
            with global_generators_kept():
                return self._replicators(task)
        finally:
            TIME_LEFT.reset(before)


class _OnExecutor:
    """When a Dask worker dies, every task that it held is blamed, even one that had not begun. So
    such a task is only a *suspect*. It runs again with no other under way, and fails if it kills
    its workers then too. That trial is spared while its design alone is known to kill them.
    """

    def __init__(self, where: Placement, replicators: Replicators, names: Sequence[str]) -> None:
        self._pool = pool = pools.Pool(where.executor, where.workers)
        self._time_left = where.time_left
        self._replicators = replicators
        self._names = names
        self._work = Portable(_Visitor(replicators), with_modules=pool.remote)
        if pool.remote:
            self._work.pickled()  # to refuse it now, if it cannot travel
        self._pending: dict[Future[Any], Task] = {}
        self._suspects: list[Task] = []
        self._on_trial: Task | None = None
        self._killers: set[int] = set()  # designs

    def resume_after(self, replications: int) -> None:
        _resume(self._replicators, replications)  # which threads share

    def under_way(self) -> list[Task]:
        return [*self._pending.values(), *self._suspects]

    def room(self) -> int:
        width = self._pool.width()
        return 0 if self._suspects or self._on_trial else width - len(self._pending)

    def is_idle(self) -> bool:
        return all(future.done() for future in self._pending)

    def start(self, task: Task) -> None:
        self._submit(ByName(self._work), task)

    def _submit(self, work: Any, task: Task) -> None:
        left = self._time_left() + _MOMENT if self._time_left else math.inf
        with contextlib.ExitStack() as stack:
            if work is self._work:  # Dask warns of its size, though it is seldom sent
                stack.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", "Sending large graph")
            self._pending[self._pool.submit(work, task, left)] = task

    def collect(self, wait: bool = True) -> list[Ended]:
        if wait and self._suspects and not self._pending:
            self._on_trial = self._suspects.pop(0)
            self._submit(self._work, self._on_trial)
        sound, broken = _done(self._pending, wait)
        found = [self._ended(future, wait) for future in sound or broken]
        return [ended for ended in found if ended]

    def _ended(self, future: Future[Any], carry_on: bool) -> Ended | None:
        task = self._pending[future]
        try:
            result = self._pool.result(future)
        except InputError:
            raise
        except Exception as error:
            died = isinstance(error, WorkersError) and "died" in str(error)
            if not (died and self._pool.remote):
                under_way = (which(self._names[t.design], t.number) for t in self.under_way())
                message = f"The workers failed: {error} Under way: {', '.join(under_way)}."
                raise SimulatorError(message) from error
            if task != self._on_trial and self._killers != {task.design}:
                self._suspects.append(self._pending.pop(future))
                return None
            self._killers.add(task.design)  # Dask has tried it on other workers, and replaces them
            result = failed(0.0, "killed every worker that ran it")
        del self._pending[future]
        if result is not NotLoaded:
            self._on_trial = None if task == self._on_trial else self._on_trial
            return Ended(task, result)
        if carry_on:
            self._submit(self._work, task)
        return None

    def close(self) -> None:
        self._pool.abandon(self._pending)
        self._pool.tell_each_worker(forget, self._work.token)


def _done(pending: Any, wait: bool) -> tuple[list[Future[Any]], list[Future[Any]]]:
    """Those that gave a result, and at most one that raised. Take the results first, so that the
    error loses none of them."""
    done = pools.finished(pending) if wait else {future for future in pending if future.done()}
    sound = [future for future in done if not future.cancelled() and not future.exception()]
    return sound, list(done)[:1] if wait else []


class _Resident:
    """What a worker of our own keeps. With its first task it is told which copy it is."""

    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators

    def __call__(self, task: Task, introduction: tuple[str | None, bool] | None) -> Result:
        if introduction:
            name, after_a_lost_first_call = introduction
            self._replicators.held.identify(name)
            if after_a_lost_first_call:
                self._replicators.held.seed_all_afresh()
        return self._replicators(task)


class _InWorkers:
    def __init__(self, crew: Crew, size: int, timeout: float | None) -> None:
        self._crew = crew
        self._size = size
        self._timeout = timeout
        self._pending: dict[Future[Result], Task] = {}
        self._logged = 0
        self._first_call_lost = False

    def resume_after(self, replications: int) -> None:
        self._logged = replications

    def under_way(self) -> list[Task]:
        return list(self._pending.values())

    def room(self) -> int:
        return self._size - len(self._pending)

    def is_idle(self) -> bool:
        return all(future.done() for future in self._pending)

    def start(self, task: Task) -> None:
        self._pending[self._crew.submit(functools.partial(self._run, task))] = task

    def _run(self, task: Task, worker: Worker) -> Result:
        """In the worker's thread."""
        introduction = None
        if not worker.calls:
            name = f"{task.stream[0]} after {self._logged}: {worker.number}"
            introduction = name if worker.number + self._logged else None, self._first_call_lost
        answer: Result | Lost = worker.call((task, introduction), self._timeout)
        if not isinstance(answer, Lost):
            return answer
        self._first_call_lost |= introduction is not None
        if answer.timed_out:
            cause = f"passed its time limit of {self._timeout:g} s"
        else:
            cause = f"killed its worker process ({answer.cause})"
        return failed(answer.seconds, cause, answer.timed_out)

    def collect(self, wait: bool = True) -> list[Ended]:
        sound, broken = _done(self._pending, wait)
        results = {future: future.result() for future in sound or broken}
        return [Ended(self._pending.pop(future), result) for future, result in results.items()]


@contextlib.contextmanager
def runner_for(
    simulate: Simulate,
    designs: Sequence[Any],
    names: Sequence[str],
    where: Placement,
    all_outputs: bool = False,
) -> Iterator[Runner]:
    timeout = where.timeout
    with contextlib.ExitStack() as stack:
        if isinstance(simulate, Command):
            simulate = stack.enter_context(simulate.in_use(timeout, all_outputs))
            timeout = None
        elif timeout and where.executor is not None:
            raise InputError(
                "timeout does not go with executor or --cluster for a Python simulator, since "
                "their workers are not ours to kill. Use workers=, or run the model as a Command."
            )
        replicators = Replicators(simulate, designs, all_outputs=all_outputs)
        stack.enter_context(global_generators_kept())
        if where.executor is not None:
            visiting = _OnExecutor(where, replicators, names)
            yield stack.enter_context(contextlib.closing(visiting))
        elif timeout or where.parallel or where.time_left:
            size = where.workers or 1
            crew = Crew(_Resident(replicators), size, time_left=where.time_left)
            yield _InWorkers(stack.enter_context(crew), size, timeout)
        else:
            yield _Here(replicators)
