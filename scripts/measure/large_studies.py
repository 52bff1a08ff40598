"""Made-up studies of 1,000 designs, with known means, on which verdicts are measured."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import Grid

GRID = Grid(x=range(40), y=range(25))
X, Y = np.array([[design["x"], design["y"]] for design in GRID]).T
Means = dict[str, np.ndarray]


class Large(NamedTuple):
    means: Callable[[np.random.Generator], Means]  # of each output. They are drawn for each run
    budget: int  # runs
    options: dict[str, Any] = {}  # noqa: RUF012
    skew: float = 0.0  # σ of the lognormal that is the noise. Its standard deviation is always 1
    shared: float = 0.0  # the correlation between designs on the same seed

    def best(self, means: Means) -> np.ndarray:
        """The designs of the exact answer."""
        costs = next(iter(means.values()))
        if self.options.get("objective") == BOTH["objective"]:
            order = costs.argsort()
            waits = means["wait"][order]
            return order[waits == np.minimum.accumulate(waits)]
        for name, own in list(means.items())[1:]:  # each has a limit of 5
            costs = np.where(own >= 5 if name == "served" else own <= 5, costs, np.inf)
        return costs.argsort()[: self.options.get("top", 1)]

    def simulator(self, means: Means) -> Callable[[dict[str, int], np.random.Generator], Any]:
        names = list(means)
        table = np.column_stack(list(means.values()))

        def simulate(design: dict[str, int], rng: np.random.Generator) -> Any:
            index = 25 * design["x"] + design["y"]
            noise = rng.standard_normal(len(names))
            if self.shared:
                own = rng.standard_normal(len(table))[index]
                noise = self.shared**0.5 * noise + (1 - self.shared) ** 0.5 * own
            if self.skew:
                noise = (
                    np.expm1(self.skew * noise - self.skew**2 / 2) / np.expm1(self.skew**2) ** 0.5
                )
            values = (table[index] + noise).tolist()
            return dict(zip(names, values, strict=True), time=1) if len(names) > 1 else (*values, 1)

        return simulate


def at_random(rng: np.random.Generator) -> Means:
    return {"value": rng.normal(0, 1, len(X))}


def one_ahead(rng: np.random.Generator) -> Means:
    return {"value": -1.5 * (np.arange(len(X)) == rng.integers(len(X)))}


def all_but_level(rng: np.random.Generator) -> Means:
    return {"value": rng.uniform(0, 0.1, len(X))}


def bowl(rng: np.random.Generator) -> Means:
    x, y = rng.uniform(5, 20, 2)
    return {"value": np.hypot(X - x, Y - y) ** 1.5 / 8}


def trade_off(rng: np.random.Generator) -> Means:
    """The cheaper a design is, the longer its wait."""
    waste = np.abs(Y - rng.uniform(5, 20)) / 3
    return {"cost": X / 3 + waste, "wait": 100 / (X + rng.uniform(5, 7)) + waste}


def on_the_limit(rng: np.random.Generator) -> Means:
    """The best that serves 5 does so by a hair."""
    cost, wait = trade_off(rng).values()
    best = np.where(wait < 5, cost, np.inf).argmin()
    return {"cost": cost, "served": 5.01 + wait[best] - wait}


def near_three_limits(rng: np.random.Generator) -> Means:
    cost = rng.normal(0, 3, len(X))
    return {"cost": cost} | {name: 5 - cost / 3 + rng.normal(0, 1, len(X)) for name in "abc"}


WAIT = {"objective": "cost", "constraints": "wait <= 5"}
SERVED = {"objective": "cost", "constraints": "served >= 5"}
THREE = {"objective": "cost", "constraints": ["a <= 5", "b <= 5", "c <= 5"]}
BOTH = {"objective": ["cost", "wait"]}
WITHIN = {"tolerance": {"cost": 0.5, "wait": 0.5}}
LARGE = {
    "means at random, 4,000 runs": Large(at_random, 4_000),
    "means at random, 12,000": Large(at_random, 12_000),
    "one ahead of the rest, 8,000": Large(one_ahead, 8_000),
    "all but level, 5,000": Large(all_but_level, 5_000),
    "a bowl, 5,000": Large(bowl, 5_000),
    "a bowl, within 0.3, 5,000": Large(bowl, 5_000, {"tolerance": 0.3}),
    "a bowl, skewed, 5,000": Large(bowl, 5_000, skew=0.8),
    "a bowl, common, ρ = 0.9, 4,000": Large(bowl, 4_000, {"common": True}, shared=0.9),
    "a bowl, top 5 within 0.3, 5,000": Large(bowl, 5_000, {"top": 5, "tolerance": 0.3}),
    "a limit, 5,000": Large(trade_off, 5_000, WAIT),
    "a limit, within 0.5, 5,000": Large(trade_off, 5_000, WAIT | WITHIN),
    "the best on its limit, 5,000": Large(on_the_limit, 5_000, SERVED),
    "the same, skewed, 5,000": Large(on_the_limit, 5_000, SERVED, skew=1.0),
    "three limits, 5,000": Large(near_three_limits, 5_000, THREE),
    "a Pareto set, within 0.5, 6,000": Large(trade_off, 6_000, BOTH | WITHIN),
    "factors, a bowl within 0.3, 200": Large(bowl, 200, {"factors": True, "tolerance": 0.3}),
    "factors, a bowl within 0.3, 1,000": Large(bowl, 1_000, {"factors": True, "tolerance": 0.3}),
    "factors, a limit, within 0.5, 500": Large(trade_off, 500, WAIT | WITHIN | {"factors": True}),
    "factors, the best on its limit, 500": Large(on_the_limit, 500, SERVED | {"factors": True}),
}
