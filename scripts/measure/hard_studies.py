"""Made-up studies that mislead a smooth model, on which claims and the search are measured.

Each takes a `stride`, by which its grid is made coarser so that every design can run.
"""

import functools
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym import Grid, select_best
from study_kit import Study

Design = dict[str, Any]


def _plane(width: int, height: int, stride: int, **more: Any) -> Grid:
    return Grid(x=range(1, width + 1, stride), y=range(1, height + 1, stride), **more)


def _hill(design: Design, x: float, y: float, across: float, up: float) -> float:
    return math.exp(-((design["x"] - x) ** 2) / across - (design["y"] - y) ** 2 / up)


def _with_unit_noise(mean: Callable[[Design], float], grid: Grid, **options: Any) -> Study:
    """A design whose mean is infinite fails in every run."""

    def simulate(design: Design, rng: np.random.Generator) -> tuple[float, int]:
        return rng.normal() + mean(design), 1

    return Study(simulate, grid, {"tolerance": 0.5} | options, np.array([list(map(mean, grid))]))


def success_rate(stride: int) -> Study:
    """The result is 0 or 1, and nine designs in ten hardly ever succeed."""
    grid = _plane(60, 40, stride)

    def rate(design: Design) -> float:
        return 0.3 * _hill(design, 25, 15, 50, 25)

    def simulate(design: Design, rng: np.random.Generator) -> tuple[float, int]:
        return float(rng.random() < rate(design)), 1

    costs = -np.array([list(map(rate, grid))])
    return Study(simulate, grid, {"maximize": True, "tolerance": 0.05}, costs)


def few_feasible(stride: int) -> Study:
    """The cheapest design whose 0/1 output has a mean of at least 0.6."""
    grid = _plane(30, 20, stride)

    def means(design: Design) -> tuple[float, float]:
        return design["x"] / 10, 0.9 * _hill(design, 12, 7, 20, 10)

    def simulate(design: Design, rng: np.random.Generator) -> dict[str, float]:
        cost, rate = means(design)
        return {"cost": rng.normal(cost), "ok": float(rng.random() < rate), "time": 1}

    goal = {"objective": "cost", "constraints": "ok >= 0.6", "tolerance": {"cost": 0.5, "ok": 0.1}}
    return Study(simulate, grid, goal, np.array(list(map(means, grid))).T * [[1], [-1]])


def skewed_hill(stride: int) -> Study:
    """The noise is lognormal with σ = 1.5, and in proportion to the mean."""
    grid = _plane(60, 40, stride)

    def mean(design: Design) -> float:
        return 5 * _hill(design, 25, 15, 300, 150)

    def simulate(design: Design, rng: np.random.Generator) -> tuple[float, int]:
        return mean(design) * rng.lognormal(-(1.5**2) / 2, 1.5), 1

    costs = -np.array([list(map(mean, grid))])
    return Study(simulate, grid, {"maximize": True, "tolerance": 1}, costs)


def ridges(stride: int) -> Study:
    """A bowl, on which every sixteenth x is better by four tolerances."""

    def mean(design: Design) -> float:
        bowl = (design["x"] - 25) ** 2 / 100 + (design["y"] - 15) ** 2 / 50
        return bowl - 2 * (design["x"] % 16 == 0)

    return _with_unit_noise(mean, Grid(x=range(1, 61), y=range(1, 41, stride)))


def invalid_combinations(stride: int) -> Study:
    """A bowl, on which a run fails unless y divides x."""

    def mean(design: Design) -> float:
        bowl = (design["x"] - 35) ** 2 / 100 + (design["y"] - 8) ** 2 / 5
        return math.inf if design["x"] % design["y"] else bowl

    return _with_unit_noise(mean, _plane(60, 12, stride), on_failure="skip")


def lone_spike(stride: int) -> Study:
    def mean(design: Design) -> float:
        is_spike = (design["x"], design["y"]) == (19, 5)
        return -9 if is_spike else (design["x"] - 7) ** 2 / 9 + design["y"] / 3

    return _with_unit_noise(mean, _plane(25, 25, stride), tolerance=1)


def new_level(stride: int) -> Study:
    """A finished study is resumed with a fifth rule, which is better by six tolerances."""

    def mean(design: Design) -> float:
        bowl = (design["x"] - 12) ** 2 / 30 + (design["y"] - 7) ** 2 / 15
        return bowl - 3 * (design["rule"] == "e")

    def resumed(simulate: Any, designs: Grid, budget: float, **options: Any) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "runs.csv")
            before = _plane(30, 20, stride, rule=list("abcd"))
            select_best(simulate, before, budget / 2, log=log, **options)
            return select_best(simulate, designs, budget, log=log, **options)

    return _with_unit_noise(mean, _plane(30, 20, stride, rule=list("abcde")))._replace(run=resumed)


def no_pattern(stride: int) -> Study:
    """The means are independent, and at a stride of 1 there are over 100,000."""
    means = np.random.default_rng(0).normal(0, 3, (318, 318))
    return _with_unit_noise(lambda d: means[d["x"], d["y"]], _plane(317, 317, stride))


def slow_spells(stride: int) -> Study:
    """Eight timings, 2% apart, on a machine that is 25% slower in spells of about 40 runs."""
    milliseconds = list(range(100, 116, 2))

    def on_a_new_machine(_: Any, designs: list[int], budget: float, **options: Any) -> Any:
        machine = np.random.default_rng([1, options["seed"]])
        is_slow = machine.random() < 0.5
        order = machine.permutation(len(designs))

        def timing(design: int, rng: np.random.Generator) -> tuple[float, int]:
            nonlocal is_slow
            is_slow ^= machine.random() < 1 / 40
            return milliseconds[order[design]] * (1 + is_slow / 4) + machine.normal(0, 2), 1

        result = select_best(timing, range(len(designs)), budget, **options | {"factors": False})
        return result, np.array([milliseconds], float)[:, order]

    return Study(None, milliseconds, {"tolerance": 1}, None, on_a_new_machine)


# Each study, with the stride at which a confidence about all of its designs is measured.
HARD: dict[str, tuple[Callable[[int], Study], int]] = {
    "success rate": (success_rate, 4),
    "few feasible": (few_feasible, 2),
    "skewed hill": (skewed_hill, 4),
    "ridges": (ridges, 7),
    "invalid combinations": (invalid_combinations, 1),
    "lone spike": (lone_spike, 1),
    "new level": (new_level, 3),
    "no pattern": (no_pattern, 16),
    "slow spells": (slow_spells, 1),
}
COARSE = ", coarse"
HARD_STUDIES = {name: functools.partial(make, 1) for name, (make, _) in HARD.items()} | {
    name + COARSE: functools.partial(make, stride) for name, (make, stride) in HARD.items()
}
