"""Saying so when a replication seems to hang, and no time limit will end it."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence

from ocbas_gym.errors import SimulatorWarning, warn
from ocbas_gym.simulators.replication import Task, which
from ocbas_gym.simulators.workers.base import Ended

LEAST_SECONDS = 5.0
_TIMES_SLOWER = 100
_SUSPENDED_SECONDS = 4.0  # between two looks


class HangWatch:
    def __init__(self, names: Sequence[str], budget: float) -> None:
        """Until one has finished, only the budget says what is long, if it is in seconds."""
        self._names = names
        self._unknown = min(max(budget, 6 * LEAST_SECONDS), 3_600)
        self._began: dict[Task, float] = {}
        self._slowest: float | None = None
        self._resumed = 0.0

    def start(self, task: Task) -> None:
        self._began[task] = time.time()

    def end(self, ended: Ended) -> None:
        del self._began[ended.task]
        self._slowest = max(self._slowest or 0.0, ended.result.seconds)

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """From a thread, since the replication may be running in this one."""
        over = threading.Event()
        threading.Thread(target=self._watch, args=(over,), daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def _watch(self, over: threading.Event) -> None:
        awake = time.time()
        while not over.wait(LEAST_SECONDS / 5):
            if time.time() - awake > _SUSPENDED_SECONDS:  # as by Ctrl-Z, which is no hang
                self._resumed = time.time()
            awake = time.time()
            usual = self._unknown if self._slowest is None else _TIMES_SLOWER * self._slowest
            for task, began in self._began.copy().items():
                if (waited := time.time() - max(began, self._resumed)) > max(usual, LEAST_SECONDS):
                    warn(
                        f"{which(self._names[task.design], task.number)} has run for "
                        f"{waited:,.0f} s, far longer than any that has finished. If it hangs, "
                        "press Ctrl-C, and run again with timeout (--timeout) and on_failure "
                        "(--on-failure).",
                        SimulatorWarning,
                    )
                    return
