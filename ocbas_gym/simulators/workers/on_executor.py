"""Replications on a user's executor, or on a Dask cluster."""

import contextlib
import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from ocbas_gym.errors import InputError, SimulatorError, WorkersError
from ocbas_gym.simulators.replication import Replicators, Result, Task, failed, which
from ocbas_gym.simulators.workers.base import Ended, Placement, done, resume
from ocbas_gym.support.generators import global_generators_kept
from ocbas_gym.support.parallel import pools
from ocbas_gym.support.parallel.portable import ByName, NotLoaded, Portable, forget
from ocbas_gym.support.parallel.programs import TIME_LEFT

_MOMENT = 0.01  # seconds, so that a program is ended after the deadline and never before it


class _Visitor:
    """Runs replications in a process that may belong to someone else."""

    def __init__(self, replicators: Replicators) -> None:
        self._replicators = replicators

    def __call__(self, task: Task, time_left: float) -> Result:
        before = TIME_LEFT.set(time_left)
        try:
            with global_generators_kept():
                return self._replicators(task)
        finally:
            TIME_LEFT.reset(before)


class OnExecutor:
    """Runs replications on an executor or a Dask cluster.

    When a Dask worker dies, every task that it held is blamed, even one that had not begun. So such
    a task is only a *suspect*. It runs again alone, and fails if it kills its workers then too.
    That test is skipped while its design is the only one known to kill them.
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
        resume(self._replicators, replications)  # which threads share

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
        sound, broken = done(self._pending, wait)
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
