"""Measure how well select_best's estimated PCS, intervals and candidates match what happens."""

import argparse
import math
import warnings
from typing import NamedTuple

import numpy as np

from ocbas_gym import select_best
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.inference.proportions import wilson
from ocbas_gym.system.pools import cores
from ocbas_gym.system.processes import processes

STEPS = np.arange(10.0)
TIES = np.array([0, 0.05, 0.1, *range(3, 10)])


class Case(NamedTuple):
    means: np.ndarray | None  # None to draw them for each run
    budget: float
    skewed: bool = False
    correlation: float | None = None  # None for independent replications


CASES = {
    "Uniform, budget 1,000": Case(STEPS, 1_000),
    "Uniform, budget 5,000": Case(STEPS, 5_000),
    "Slippage, budget 5,000": Case(np.minimum(STEPS, 1), 5_000),
    "skewed noise, budget 2,000": Case(STEPS, 2_000, skewed=True),
    "three near ties, budget 5,000": Case(TIES, 5_000),
    "means ~ N(0, 3²), budget 5,000": Case(None, 5_000),
    "common, ρ = 0.9, Uniform, 1,000": Case(STEPS, 1_000, correlation=0.9),
    "common, ρ = 0, Uniform, 2,000": Case(STEPS, 2_000, correlation=0),
    "common, ρ = 0.9, skewed, 2,000": Case(STEPS / 3, 2_000, True, 0.9),
    "common, ρ = 0.9, near ties, 2,000": Case(TIES, 2_000, correlation=0.9),
}


def trial(label: str, seed: int) -> list[float]:
    fixed, budget, skewed, correlation = CASES[label]
    means = np.random.default_rng([1, seed]).normal(0, 3, 10) if fixed is None else fixed

    def simulate(design: int, rng: np.random.Generator) -> tuple[float, float]:
        shared, own = rng.standard_normal(), rng.standard_normal(10)[design]
        noise = math.sqrt(correlation or 0) * shared + math.sqrt(1 - (correlation or 0)) * own
        if skewed:  # as in HeavyTail
            noise = math.expm1(0.8 * noise - 0.32) / math.sqrt(math.expm1(0.64))
        return means[design] + 6 * noise, 1 + int(19 * rng.random())

    with warnings.catch_warnings(action="ignore"):
        result = select_best(simulate, range(10), budget, seed=seed, common=correlation is not None)
    best, truth = result.best, means - means[result.best]
    covered = result.mean_low[best] <= means[best] <= result.mean_high[best]
    if correlation is not None:
        inside = (result.difference_low <= truth) & (truth <= result.difference_high)
        covered = np.delete(inside, best).mean()
    candidates = result.candidates
    return [
        result.pcs,
        best == means.argmin(),
        covered,
        means.argmin() in candidates,
        len(candidates),
    ]


def summary(label: str, trials: np.ndarray) -> list[str]:
    estimated, correct, covered, among, candidates = trials.mean(axis=0)
    low, high = wilson(trials[None, :, 1] > 0)
    actual = f"{correct:.3f} ({low[0]:.3f}–{high[0]:.3f})"
    return [
        label,
        f"{estimated:.3f}",
        actual,
        f"{covered:.3f}",
        f"{among:.3f}",
        f"{candidates:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600, help="for each problem")
    runs = parser.parse_args().runs
    with processes(cores()) as pool:
        rows = [
            summary(
                label, np.array(list(pool.map(trial, [label] * runs, range(runs), chunksize=50)))
            )
            for label in CASES
        ]
    shares = ["share correct (95%)", "intervals that cover", "best is a candidate"]
    print(markdown_table(["problem", "mean estimate", *shares, "candidates"], rows))
