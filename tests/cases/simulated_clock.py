"""The real `select_best` under a deadline, with its clock and its workers simulated."""

import contextlib
import heapq
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np

from ocbas_gym import plan, select_best
from ocbas_gym.simulators.replication import Result, Task
from ocbas_gym.simulators.seeds import generator_for
from ocbas_gym.simulators.workers.base import Ended

TOTAL_TIME = 6_000
MEANS = np.array([10, 12, 12, 13, 13, 14, 14, 15, 15, 16.0])
LOG_STDS = np.array([0.2, 1, 1, 0.8, 0.8, *[0.5] * 5])
Simulate = Callable[[int, np.random.Generator], tuple[float, float]]


def duration(design: int, rng: np.random.Generator) -> float:
    return MEANS[design] * rng.lognormal(-(LOG_STDS[design] ** 2) / 2, LOG_STDS[design])


def trap(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """The value is the run time, so the runs that finish flatter the skewed designs."""
    return (seconds := duration(design, rng)), seconds


def unrelated(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """The same run times, with the paper's values."""
    return rng.normal(design, 6), duration(design, rng)


def slow_is_good(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """The best design is a skewed one, whose long runs are its good ones."""
    like = {0: 1, 1: 0}.get(design, design)
    seconds = duration(like, rng)
    return rng.normal(design, 3) - 0.5 * (seconds - MEANS[like]), seconds


def shared_luck(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """Most of the noise is the same for every design, and run times say nothing of values."""
    seconds = duration(design, rng)
    return design + rng.normal(0, 20) + rng.normal(0, 6, len(MEANS))[design], seconds


def heavy_days(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """A heavy day costs every design more and takes longer, but says nothing of their gaps."""
    load = rng.lognormal(0, 0.6)
    return 100 * load + 0.3 * design + rng.normal(0, 1, len(MEANS))[design], MEANS[design] * load


def trap_with_luck(design: int, rng: np.random.Generator) -> tuple[float, float]:
    """The trap, with shared luck in the values alone. So run times do say something of the gaps."""
    seconds = [duration(each, rng) for each in range(len(MEANS))][design]
    return seconds + rng.normal(0, 20), seconds


class Workers:
    """A runner whose replications end in the order of a clock of its own."""

    def __init__(self, simulate: Simulate, width: int) -> None:
        self.now = 0.0
        self.deadline = TOTAL_TIME / width
        self._simulate = simulate
        self._width = width
        self._running: list[tuple[float, Task, Result]] = []

    def resume_after(self, replications: int) -> None:
        pass

    def under_way(self) -> list[Task]:
        return [task for _, task, _ in self._running]

    def room(self) -> int:
        return self._width - len(self._running)

    def is_idle(self) -> bool:
        return True

    def start(self, task: Task) -> None:
        value, seconds = self._simulate(task.design, generator_for(task.stream, task.number))
        result = Result(float(value), float(seconds), float(seconds), call=1 + task.number)
        heapq.heappush(self._running, (self.now + seconds, task, result))

    def collect(self, wait: bool = True) -> list[Ended]:
        if not (wait and self._running):
            return []
        self.now = min(self._running[0][0], self.deadline)
        if self.now == self.deadline:
            return []
        return [Ended(*heapq.heappop(self._running)[1:])]


@contextlib.contextmanager
def simulated(workers: Workers) -> Iterator[None]:
    with (
        mock.patch("ocbas_gym.live.deadline.monotonic", lambda: workers.now),
        mock.patch(
            "ocbas_gym.live.select_best.runner_for", lambda *_: contextlib.nullcontext(workers)
        ),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def trial(simulate: Simulate, width: int, seed: int) -> list[float]:
    """Design 0 is the best in every problem."""
    workers = Workers(simulate, width)
    with simulated(workers):
        result = select_best(simulate, range(10), deadline=workers.deadline, seed=seed)
    held = 0 in result.candidates
    warned = bool(result.warnings)
    return [result.best == 0, held, warned, held or warned]


def common_trial(simulate: Simulate, width: int, seed: int) -> list[float]:
    """Whether the live run is right, and whether `plan` is. Then whether each keeps the best, and
    whether the live run keeps it or warns."""
    workers = Workers(simulate, width)
    with simulated(workers), tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "runs.csv")
        options = {"deadline": workers.deadline, "common": True, "seed": seed, "log": log}
        live = select_best(simulate, range(10), **options)
        log.write_text(re.sub(r".*cut off.*\n", "", log.read_text()))
        answers = live, plan(log, 1)
    right = [str(answer.best) == "0" for answer in answers]
    held = ["0" in map(str, answer.candidates) for answer in answers]
    return [*right, *held, held[0] or bool(answers[0].warnings)]
