"""The studies on which learning from factors is measured. Every run counts as a time of 1.

Two need public data that is not in this repository. docs/results/search.md gives their sources.
"""

import csv
import functools
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np

from hard_studies import HARD_STUDIES
from ocbas_gym import Grid
from ocbas_gym.engine.law import Law, draw
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models import flow_line, inventory, service_level, shifts
from ocbas_gym.support.compiling.jit import Bound, kernel, work
from study_kit import Study

DATA = "OCBAS_DATA"  # the variable that names the folder with ward/ and gpu/
WARM_UP_JOBS = 2_000
COUNTED_JOBS = 50


@kernel
@work(lambda *_: 1e12)
def _one_run(law: Law, design_and_stream: np.ndarray) -> float:
    return draw(law, design_and_stream[0], 0, np.uint64(design_and_stream[1]), 0)[0]


def _of_a_model(problem: Problem, shuffled: bool = False, **options: Any) -> Study:
    """If it is `shuffled`, each design has another's settings."""
    assert problem.factors
    columns = [np.take(each.levels, each.codes).tolist() for each in problem.factors.each]
    settings = list(zip(*columns, strict=True))
    if shuffled:
        settings = [settings[at] for at in np.random.default_rng(0).permutation(len(settings))]
    designs: Sequence[Any] = settings
    if settings == list(itertools.product(*(each.levels for each in problem.factors.each))):
        designs = Grid(**{each.name: each.levels for each in problem.factors.each})
    index = {own: design for design, own in enumerate(settings)}
    outputs = list(problem.output_means)
    laws = [Bound(_one_run, each.law) for each in problem.draws(outputs, 1, 0.0)]

    def simulate(design: Any, rng: np.random.Generator) -> Any:
        own = design if designs is settings else tuple(design.values())
        run = np.array([index[own], rng.integers(2**63)])
        if len(laws) == 1:
            return laws[0].run(run), 1
        return {name: law.run(run) for name, law in zip(outputs, laws, strict=True)} | {"time": 1}

    costs = np.array(list(problem.output_means.values())) * (-1 if problem.maximize else 1)
    return Study(simulate, designs, {"maximize": problem.maximize, **options}, costs)


@numba.njit(cache=True)
def _throughput(rates: np.ndarray, b2: int, b3: int, work_needed: np.ndarray) -> float:
    """A job leaves a station when it is done there, and the next has room for it."""
    jobs = len(work_needed)
    left = np.zeros((jobs + 1, 3))
    for job in range(1, jobs + 1):
        arrived = 0.0
        for station, room in enumerate((b2, b3, jobs + 1)):
            done = (
                max(arrived, left[job - 1, station])
                + work_needed[job - 1, station] / rates[station]
            )
            arrived = max(done, left[job - room, station + 1]) if job > room else done
            left[job, station] = arrived
    return COUNTED_JOBS / (left[jobs, 2] - left[WARM_UP_JOBS, 2])


def _long_lines(total: int, best: float) -> Study:
    """Rates and buffers each sum to `total`. The run is that of PyPRS's demo."""

    def line_of(design: dict[str, int]) -> tuple[int, ...]:
        r1, r2, b2 = design.values()
        return r1, r2, total - r1 - r2, b2, total - b2

    def simulate(design: dict[str, int], rng: np.random.Generator) -> tuple[float, int]:
        *rates, b2, b3 = line_of(design)
        work_needed = rng.standard_exponential((WARM_UP_JOBS + COUNTED_JOBS, 3))
        return _throughput(np.array(rates), b2, b3, work_needed), 1

    levels = range(1, total)
    lines = Grid(r1=levels, r2=levels, b2=levels, where=lambda d: d["r1"] + d["r2"] < total)
    return Study(
        simulate,
        lines,
        {"maximize": True, "tolerance": 0.1},
        lambda result: flow_line.exact_mean(line_of(result.best)) > best - 0.1,
    )


def _data(*parts: str) -> Path:
    if DATA not in os.environ:
        raise SystemExit(f"Set {DATA} to the folder that has {'/'.join(parts)}.")
    return Path(os.environ[DATA], *parts)


def _gpu() -> Study:
    with np.load(_data("gpu", "convolution.npz")) as record:
        settings = list(map(tuple, record["x"].tolist()))
        times = record["values"].astype(float)
    runs = dict(zip(settings, times.tolist(), strict=True))

    def simulate(design: tuple[int, ...], rng: np.random.Generator) -> tuple[float, int]:
        return runs[design][rng.integers(times.shape[1])], 1

    return Study(simulate, settings, {"tolerance": 0.1}, times.mean(axis=1)[None])


def _ward() -> Study:
    """A run is one of the design's recorded ones, of those that have every output."""
    with _data("ward", "designs.csv").open(encoding="utf-8-sig") as file:
        rows = [tuple(map(int, row)) for row in itertools.islice(csv.reader(file), 1, None)]
    outputs = "wait", "utilisation", "transfers"
    files = [_data("ward", f"{name}.csv") for name in outputs]
    every = np.array([np.genfromtxt(file, delimiter=",")[:, : len(rows)] for file in files]).T
    runs = [own[~np.isnan(own).any(axis=1)] for own in every]
    designs = [
        {"number": row[0], **dict(zip(("beds", "bay", "bays", "singles"), row[1:], strict=True))}
        for row in rows
    ]

    def simulate(design: dict[str, int], rng: np.random.Generator) -> dict[str, float]:
        own = runs[design["number"] - 1]
        return dict(zip(outputs, own[int(rng.random() * len(own))].tolist(), strict=True), time=1)

    options = {
        "objective": "wait",
        "constraints": ["utilisation >= 80", "transfers <= 50"],
        "tolerance": dict(zip(outputs, (0.05, 0.2, 1), strict=True)),
        "factors": ["beds", "bay", "bays", "singles"],
    }
    costs = np.array([own.mean(axis=0) for own in runs]).T * [[1], [-1], [1]]
    return Study(simulate, designs, options, costs)


def _shortages(**goal: Any) -> Study:
    tolerance = {"cost": 0.5, "shortage": 0.005}
    return _of_a_model(service_level.service_level(designs="all"), tolerance=tolerance, **goal)


_STUDIES: dict[str, Callable[[], Study]] = {
    "FlowLine": lambda: _of_a_model(flow_line.flow_line("all"), tolerance=0.1),
    "Inventory": lambda: _of_a_model(inventory.inventory(designs="all"), tolerance=0.5),
    "Shifts": lambda: _of_a_model(shifts.shifts(), tolerance=55),
    "shuffled": lambda: _of_a_model(flow_line.flow_line("all"), shuffled=True, tolerance=0.1),
    "limit": lambda: _shortages(objective="cost", constraints="shortage <= 0.05"),
    "Pareto": lambda: _shortages(objective=["cost", "shortage"]),
    "lines of 50": lambda: _long_lines(50, best=15.6976),
    "lines of 128": lambda: _long_lines(128, best=41.6582),
    "ward": _ward,
    "GPU": _gpu,
    **HARD_STUDIES,
}


@functools.cache
def study(name: str) -> Study:
    return _STUDIES[name]()
