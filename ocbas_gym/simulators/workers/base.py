"""The interface of a runner, which starts replications and reports those that have ended."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

from ocbas_gym.simulators.replication import Replicators, Result, Task
from ocbas_gym.support.parallel import pools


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
        """Say how many replications a log already holds. Call it before starting any."""

    def under_way(self) -> list[Task]: ...

    def room(self) -> int:
        """Return how many more replications could start now."""

    def start(self, task: Task) -> None: ...

    def collect(self, wait: bool = True) -> list[Ended]:
        """Return the replications that have ended. If none has, it may `wait` a moment for one."""

    def is_idle(self) -> bool:
        """Return whether no replication is running."""


def resume(replicators: Replicators, replications: int) -> None:
    """Reseed the simulator's own generators, which would otherwise repeat the draws in the log."""
    replicators.held.identify(f"after {replications}" if replications else None)


def done(pending: Any, wait: bool) -> tuple[list[Future[Any]], list[Future[Any]]]:
    """Return the futures that gave a result, and at most one that raised.

    Take the results first, so that the error loses none of them.
    """
    done = pools.finished(pending) if wait else {future for future in pending if future.done()}
    sound = [future for future in done if not future.cancelled() and not future.exception()]
    return sound, list(done)[:1] if wait else []
