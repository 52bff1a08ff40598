"""Measure how often an answer under a limit is sure and wrong, when the output is skewed.

The limit is a mean wait of 5, to within 0.5, and the confidence is 0.95. A run's wait is its
design's mean times a draw from a law whose mean is 1.
"""

import argparse
import functools
import warnings
from typing import Any

import numpy as np
from scipy import stats

from ocbas_gym import evaluate, select_best
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.problems import Replay
from ocbas_gym.system.capacity import cores
from ocbas_gym.system.workers import processes

SEED = 2_236_067
QUANTILES = (np.arange(100_000) + 0.5) / 100_000
LAWS = {
    "Gaussian": stats.norm(1, 0.4).ppf(QUANTILES),
    "exponential": stats.expon().ppf(QUANTILES),
    "lognormal, σ = 1": stats.lognorm(1).ppf(QUANTILES),
    "lognormal, σ = 1.5": stats.lognorm(1.5).ppf(QUANTILES),
    "2 plus that lognormal": stats.lognorm(1.5, 2).ppf(QUANTILES),
    "zero in 9 runs of 10": stats.expon().ppf(np.maximum(10 * QUANTILES - 9, 0)),
}
LAWS = {name: values / values.mean() for name, values in LAWS.items()}
# The designs' mean waits, from the cheapest to the dearest. One alone is correct.
FIVE = [8, 5.6, 4, 3, 2.5]
TWO = [5.51, 4.49]
QUESTION = {"constraints": "wait <= 5", "tolerance": {"wait": 0.5}, "confidence": 0.95}
# Cost, emissions and wait. The first would dominate the second, but is just past the limit.
TRADE_OFF = np.array([[1, 1, 5.05], [3, 3, 2], [0, 9, 2]])
IN_THE_SET = np.array([False, True, True])


def in_the_environment(waits: list[float], law: str, common: bool, runs: int) -> list[str]:
    """The share of episodes that stop sure of a wrong answer, and their mean length."""
    design = np.arange(len(waits)).repeat(len(QUANTILES))
    problem = Replay(
        list(map(str, waits)),
        design,
        {"wait": np.outer(waits, LAWS[law]).ravel()},
        np.ones(len(design)),
        known={"price": np.arange(len(waits), dtype=float)},
    )
    options: dict[str, Any] = {"budget": 1e7, "warmup": 5, "step_budget": 10, "common": common}
    options |= {"problem": problem, "objective": "price", "seed": SEED, "episodes": runs}
    result = evaluate("OCBAS-Custom-v0", "learned", workers=1, **options, **QUESTION)
    assert not np.any(result.capped)
    return [f"{1 - result.pcs[0]:.3f}", f"{np.mean(result.time):,.0f}"]


def live(law: str, common: bool, seed: int) -> bool:
    """Whether `select_best` is soon sure of a wrong one of the five designs."""

    def simulate(design: int, rng: np.random.Generator) -> dict[str, float]:
        return {"wait": FIVE[design] * LAWS[law][int(rng.random() * len(QUANTILES))], "time": 1}

    options = {"objective": "design", "common": common, "seed": seed}
    result = select_best(simulate, range(5), 200, **options, **QUESTION)
    return bool(result.confident) and result.best != 2


def wrongly_marked(law: str, common: bool, seed: int) -> tuple[bool, bool]:
    """After 90 runs, whether any design is wrongly surely in the Pareto set, and surely out."""

    def simulate(design: int, rng: np.random.Generator) -> dict[str, float]:
        cost, emissions, wait = TRADE_OFF[design]
        wait *= LAWS[law][int(rng.random() * len(QUANTILES))]
        cost, emissions = np.add([cost, emissions], rng.normal(0, 0.3, (3, 2))[design])
        return {"cost": cost, "emissions": emissions, "wait": wait, "time": 1}

    asked = {"objective": ["cost", "emissions"], "constraints": "wait <= 5", "common": common}
    standing = select_best(simulate, range(3), 90, seed=seed, **asked).to_frame().standing
    return "surely in" in set(standing[~IN_THE_SET]), "surely out" in set(standing[IN_THE_SET])


def row(runs: int, case: tuple[str, bool]) -> list[str]:
    law, common = case
    with warnings.catch_warnings(action="ignore"):
        wrong = np.mean([live(law, common, seed) for seed in range(runs)])
        marks = np.mean([wrongly_marked(law, common, seed) for seed in range(runs)], axis=0)
    five, two = (in_the_environment(waits, law, common, runs) for waits in (FIVE, TWO))
    return [law, "yes" if common else "no", *five, *two, *(f"{x:.3f}" for x in (wrong, *marks))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2_000)
    parser.add_argument("--workers", type=int, default=cores())
    given = parser.parse_args()
    cases = [(law, common) for law in LAWS for common in (False, True)]
    with processes(given.workers) as pool:
        rows = list(pool.map(functools.partial(row, given.runs), cases))
    measured = ["five designs", "runs", "two designs", "runs", "live", "surely in", "surely out"]
    print(markdown_table(["waits", "common", *measured], rows))


if __name__ == "__main__":
    main()
