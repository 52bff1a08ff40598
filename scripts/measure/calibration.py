"""Measure how well select_best's estimated PCS and intervals match what really happens."""

import argparse
import itertools
import math
from concurrent.futures import Executor

import numpy as np

from ocbas_gym import select_best
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.inference.proportions import wilson
from ocbas_gym.system import pools
from ocbas_gym.system.arrays import Floats

CASES = {
    "Uniform, budget 1,000": (np.arange(10.0), 1_000, False),
    "Uniform, budget 5,000": (np.arange(10.0), 5_000, False),
    "Slippage, budget 5,000": (np.minimum(np.arange(10.0), 1), 5_000, False),
    "skewed noise, budget 2,000": (np.arange(10.0), 2_000, True),
    "three near ties, budget 5,000": (np.array([0, 0.05, 0.1, *range(3, 10)]), 5_000, False),
    "means ~ N(0, 3²), budget 5,000": (None, 5_000, False),
}
EDGES = 0, 0.5, 0.7, 0.9, 0.99, 1.0001


def trial(case: str, seed: int) -> tuple[float, bool, bool]:
    """The estimated PCS, whether the choice was right, and whether its interval covered."""
    fixed, budget, skewed = CASES[case]
    means = np.random.default_rng([1, seed]).normal(0, 3, 10) if fixed is None else fixed

    def simulate(design: int, rng: np.random.Generator) -> tuple[float, float]:
        noise = rng.standard_normal()
        if skewed:  # as in HeavyTail
            noise = math.expm1(0.8 * noise - 0.32) / math.sqrt(math.expm1(0.64))
        return means[design] + 6 * noise, 1 + int(19 * rng.random())

    result = select_best(simulate, range(10), budget, seed=seed)
    best = result.best
    return (
        result.pcs,
        best == means.argmin(),
        result.mean_low[best] <= means[best] <= result.mean_high[best],
    )


def summary(label: str, trials: Floats) -> list[str]:
    estimated, correct, covered = trials.T
    low, high = wilson(correct[None] > 0)
    actual = f"{correct.mean():.3f} ({low[0]:.3f}–{high[0]:.3f})"
    return [label, f"{len(trials):,}", f"{estimated.mean():.3f}", actual, f"{covered.mean():.3f}"]


def report(pool: Executor, runs: int) -> None:
    trials = {
        case: np.array(list(pool.map(trial, [case] * runs, range(runs), chunksize=50)))
        for case in CASES
    }
    header = ["runs", "mean estimate", "share correct (95%)", "chosen mean covered"]
    print(markdown_table(["problem", *header], [summary(*item) for item in trials.items()]))
    pooled, rows = np.concatenate(list(trials.values())), []
    for low, high in itertools.pairwise(EDGES):
        inside = pooled[(pooled[:, 0] >= low) & (pooled[:, 0] < high)]
        if len(inside):
            rows.append(summary(f"{low:g} to {min(high, 1):g}", inside))
    print(markdown_table(["estimate", *header], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2_000, help="for each problem")
    arguments = parser.parse_args()
    with pools.processes(pools.cores()) as executor:
        report(executor, arguments.runs)
