"""A limit on a mean wait of 5, to within 0.5, where the waits are skewed."""

from typing import Any

import numpy as np
from scipy import stats

from ocbas_gym import evaluate, select_best
from ocbas_gym.problems import Replay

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
