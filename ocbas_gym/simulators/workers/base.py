"""A runner starts a replication when told, and reports those that have ended."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

from ocbas_gym.simulators.replication import Replicators, Result, Task
from ocbas_gym.system import pools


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


def resume(replicators: Replicators, replications: int) -> None:
    """The model in this process would otherwise repeat what the one that wrote the log drew."""
    replicators.held.identify(f"after {replications}" if replications else None)


def done(pending: Any, wait: bool) -> tuple[list[Future[Any]], list[Future[Any]]]:
    """Those that gave a result, and at most one that raised. Take the results first, so that the
    error loses none of them."""
    done = pools.finished(pending) if wait else {future for future in pending if future.done()}
    sound = [future for future in done if not future.cancelled() and not future.exception()]
    return sound, list(done)[:1] if wait else []
