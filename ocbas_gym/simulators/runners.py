"""Where replications run: here, in worker processes with a time limit, or on a user's executor.

Each runner starts a replication when told, and reports those that have ended.
"""

import contextlib
import math
import os
import re
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ocbas_gym.errors import InputError, SimulatorError, WorkersError
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.replication import Replicator, Result, Simulate, which
from ocbas_gym.system import pools
from ocbas_gym.system.generators import global_generators_kept
from ocbas_gym.system.portable import Portable, load_in_worker
from ocbas_gym.system.processes import kill_group, start_processes


class Task(NamedTuple):
    design: int
    number: int
    stream: tuple[int, ...]


class Ended(NamedTuple):
    task: Task
    result: Result
    cold: bool = False  # the first in its process, which may have paid for imports or compiling
    error: BaseException | None = None


class Runner(Protocol):
    def under_way(self) -> list[Task]: ...
    def has_room(self) -> bool: ...
    def start(self, task: Task) -> None: ...
    def collect(self, wait: bool = True) -> list[Ended]: ...


class _Here:
    def __init__(self, replicators: Sequence[Replicator]) -> None:
        self._replicators, self._cold = replicators, True
        self._tasks: list[Task] = []

    def under_way(self) -> list[Task]:
        return self._tasks

    def has_room(self) -> bool:
        return not self._tasks

    def start(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, wait: bool = True) -> list[Ended]:
        if not (wait and self._tasks):
            return []
        task = self._tasks.pop()
        replicator, cold, self._cold = self._replicators[task.design], self._cold, False
        return [Ended(task, replicator(task.stream, task.number), cold, replicator.error)]


def _visit(replicator: Portable, stream: Sequence[int], number: int) -> tuple[Result, int]:
    """One replication in a process that may be someone else's."""
    with global_generators_kept():
        return replicator(stream, number), os.getpid()


class _OnExecutor:
    def __init__(self, pool: pools.Pool, calls: Sequence[Portable], names: Sequence[str]) -> None:
        self._pool, self._calls, self._names = pool, calls, names
        self.pending: dict[Future[Any], Task] = {}
        self._processes: set[int] = set()

    def under_way(self) -> list[Task]:
        return list(self.pending.values())

    def has_room(self) -> bool:
        return len(self.pending) < self._pool.width()

    def start(self, task: Task) -> None:
        self.pending[
            self._pool.submit(_visit, self._calls[task.design], task.stream, task.number)
        ] = task

    def collect(self, wait: bool = True) -> list[Ended]:
        """Results come before any error, so that it loses none of them."""
        done = pools.finished(self.pending) if wait else {f for f in self.pending if f.done()}
        sound = [f for f in done if not f.cancelled() and not f.exception()]
        return [self._ended(future) for future in (sound or list(done)[:wait])]

    def _ended(self, future: Future[Any]) -> Ended:
        task = self.pending[future]
        try:
            result, process = self._pool.result(future)
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, WorkersError) and self._pool.remote and "died" in str(error):
                del self.pending[future]  # Dask has tried it on other workers, and replaces them
                return Ended(task, Result(math.nan, 0.0, failure="killed every worker that ran it"))
            running = ", ".join(which(self._names[t.design], t.number) for t in self.under_way())
            raise SimulatorError(f"The workers failed: {error} Under way: {running}.") from error
        del self.pending[future]
        cold = process not in self._processes
        self._processes.add(process)
        return Ended(task, result, cold)


class _Worker:
    """One process, so that a crash or a time limit is known to be its replication's."""

    def __init__(self, first_call: Portable) -> None:
        self.executor, self.cold = start_processes(1, own_group=True), True
        self.ready: Future[int] = self.executor.submit(load_in_worker, first_call.pickled())
        self.job: _Job | None = None

    def kill(self) -> None:
        loaded = self.ready.done() and not self.ready.exception()
        self.executor.shutdown(kill_workers=True)
        if loaded:
            kill_group(self.ready.result())


@dataclass
class _Job:
    task: Task
    future: Future[Result]
    started: float | None = None  # once its worker is ready


class _Crew:
    def __init__(self, calls: Sequence[Portable], workers: int, timeout: float | None) -> None:
        self._calls, self._size, self._timeout = calls, workers, timeout or math.inf
        self.workers: list[_Worker] = []

    def under_way(self) -> list[Task]:
        return [worker.job.task for worker in self.workers if worker.job]

    def has_room(self) -> bool:
        return len(self.under_way()) < self._size

    def start(self, task: Task) -> None:
        call, worker = self._calls[task.design], next((w for w in self.workers if not w.job), None)
        if worker is None:
            call.pickled()
            self.workers.append(worker := _Worker(call))
        try:
            future = worker.executor.submit(call, task.stream, task.number)
        except BrokenExecutor:  # it died while idle
            self._dismiss(worker)
            return self.start(task)
        worker.job = _Job(task, future, time.monotonic() if worker.ready.done() else None)
        return None

    def collect(self, wait: bool = True) -> list[Ended]:
        busy = [(worker, worker.job) for worker in self.workers if worker.job]
        if wait:
            limit = min((job.started or math.inf for _, job in busy), default=0) + self._timeout
            awaited = [job.future if job.started else worker.ready for worker, job in busy]
            pools.finished(awaited, max(min(limit - time.monotonic(), 0.2), 0))
        found = (self._ended(worker, job) for worker, job in busy if wait or job.future.done())
        return [ended for ended in found if ended]

    def _ended(self, worker: _Worker, job: _Job) -> Ended | None:
        if job.started is None and worker.ready.done():
            job.started = time.monotonic()
        elapsed = time.monotonic() - (job.started or time.monotonic())
        if not job.future.done():
            if elapsed < self._timeout:
                return None
            elapsed, failure = self._timeout, f"passed its time limit of {self._timeout:g} s"
        elif isinstance(error := job.future.exception(), BrokenExecutor):
            if worker.ready.exception():
                raise WorkersError("A worker process died while it was importing the simulator.")
            codes = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
            failure = f"killed its worker process ({codes[1] if codes else 'with no exit code'})"
        else:
            cold, worker.job, worker.cold = worker.cold, None, False
            return Ended(job.task, job.future.result(), cold)
        self._dismiss(worker)
        return Ended(job.task, Result(math.nan, elapsed, failure=failure))

    def _dismiss(self, worker: _Worker) -> None:
        worker.kill()
        self.workers.remove(worker)


class Placement(NamedTuple):
    """The arguments of `select_best` that say where replications run."""

    workers: int | None
    executor: Any
    timeout: float | None


@contextlib.contextmanager
def runner_for(
    simulate: Simulate, designs: Sequence[Any], names: Sequence[str], where: Placement
) -> Iterator[Runner]:
    pool = None if where.executor is None else pools.Pool(where.executor, where.workers)
    if pool and where.timeout:
        if not isinstance(simulate, Command):
            raise InputError(
                "timeout does not go with executor or --cluster for a Python simulator, since "
                "their workers are not ours to kill. Use workers=, or run the model as a Command."
            )
        simulate = simulate.limited(where.timeout)
    replicators = [Replicator(simulate, design) for design in designs]
    calls = [Portable(each, with_modules=bool(pool and pool.remote)) for each in replicators]
    with global_generators_kept():
        if pool:
            if pool.remote:
                calls[0].pickled()
            visiting = _OnExecutor(pool, calls, names)
            try:
                yield visiting
            finally:
                pool.abandon(visiting.pending)
        elif where.timeout or (where.workers or 1) > 1:
            crew = _Crew(calls, where.workers or 1, where.timeout)
            try:
                yield crew
            finally:
                for worker in crew.workers:
                    worker.kill()
        else:
            yield _Here(replicators)
