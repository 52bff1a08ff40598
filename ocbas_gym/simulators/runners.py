"""Where replications run: here, in worker processes of our own, or on a user's executor.

Each runner starts a replication when told, and reports those that have ended.
"""

import contextlib
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

from ocbas_gym.errors import InputError, SimulatorError, WorkersError
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.replication import Replicators, Result, Simulate, Task, failed, which
from ocbas_gym.system import pools
from ocbas_gym.system.generators import global_generators_kept
from ocbas_gym.system.pickling import pickled
from ocbas_gym.system.portable import ByName, NotLoaded, Portable, forget
from ocbas_gym.system.processes import make_room_for
from ocbas_gym.system.programs import TIME_LEFT
from ocbas_gym.system.workers import FILES_EACH, Lost, Worker, kill_workers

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
    def __init__(self, where: Placement, replicators: Replicators, names: Sequence[str]) -> None:
        self._pool = pool = pools.Pool(where.executor, where.workers)
        self._time_left = where.time_left
        self._replicators = replicators
        self._names = names
        self._work = Portable(_Visitor(replicators), with_modules=pool.remote)
        if pool.remote:
            self._work.pickled()  # to refuse it now, if it cannot travel
        self._pending: dict[Future[Any], Task] = {}

    def resume_after(self, replications: int) -> None:
        _resume(self._replicators, replications)  # which threads share

    def under_way(self) -> list[Task]:
        return list(self._pending.values())

    def room(self) -> int:
        return self._pool.width() - len(self._pending)

    def is_idle(self) -> bool:
        return all(future.done() for future in self._pending)

    def start(self, task: Task) -> None:
        self._submit(ByName(self._work), task)

    def _submit(self, work: Any, task: Task) -> None:
        left = self._time_left() + _MOMENT if self._time_left else math.inf
        self._pending[self._pool.submit(work, task, left)] = task

    def collect(self, wait: bool = True) -> list[Ended]:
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
            # Dask has tried it on other workers, and replaces them.
            result = failed(0.0, "killed every worker that ran it")
        del self._pending[future]
        if result is not NotLoaded:
            return Ended(task, result)
        if carry_on:
            with warnings.catch_warnings():  # Dask's, of a size that is sent only once
                warnings.filterwarnings("ignore", "Sending large graph")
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


class _Crew:
    """A thread looks after each worker, so that one's start or time limit holds up no other."""

    def __init__(self, replicators: Replicators, workers: int, timeout: float | None) -> None:
        make_room_for(workers, FILES_EACH)
        self._work = pickled(_Resident(replicators))
        self._size = workers
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(workers)
        self._idle: list[Worker] = []
        self._pending: dict[Future[Result | Lost], tuple[Task, Worker, bool]] = {}
        self._copies = itertools.count()
        self._logged = 0
        self._first_call_lost = False

    def resume_after(self, replications: int) -> None:
        self._logged = replications

    def under_way(self) -> list[Task]:
        return [task for task, _, _ in self._pending.values()]

    def room(self) -> int:
        return self._size - len(self._pending)

    def is_idle(self) -> bool:
        return all(future.done() for future in self._pending)

    def start(self, task: Task) -> None:
        while self._idle and not self._idle[-1].usable:
            self._idle.pop().kill()
        introduction = None
        if not self._idle:
            self._idle.append(Worker(self._work))
            copy = next(self._copies)
            name = f"{task.stream[0]} after {self._logged}: {copy}" if copy + self._logged else None
            introduction = name, self._first_call_lost
        worker = self._idle[-1]  # it stays listed until it is pending, so that `close` finds it
        future = self._threads.submit(worker.call, (task, introduction), self._timeout)
        self._pending[future] = task, worker, introduction is not None
        self._idle.pop()

    def collect(self, wait: bool = True) -> list[Ended]:
        sound, broken = _done(self._pending, wait)
        return [self._ended(future) for future in sound or broken]

    def _ended(self, future: Future[Result | Lost]) -> Ended:
        answer = future.result()
        task, worker, first_call = self._pending.pop(future)
        if not isinstance(answer, Lost):
            self._idle.append(worker)
            return Ended(task, answer)
        self._first_call_lost |= first_call
        if answer.timed_out:
            cause = f"passed its time limit of {self._timeout:g} s"
        else:
            cause = f"killed its worker process ({answer.cause})"
        return Ended(task, failed(answer.seconds, cause, answer.timed_out))

    def close(self) -> None:
        kill_workers([*self._idle, *(worker for _, worker, _ in self._pending.values())])
        self._threads.shutdown()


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
            crew = _Crew(replicators, where.workers or 1, timeout)
            yield stack.enter_context(contextlib.closing(crew))
        else:
            yield _Here(replicators)
