"""Koenig and Law's (s, S) inventory system. envs/inventory.md states the model."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.problems.models.base import TabulatedModel, has_every_design, table_law, tabulate
from ocbas_gym.space.factors import Factors, whole_factors
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline

DESIGNS = list(itertools.product((10, 15, 20, 40), (45, 50, 55, 70, 100)))  # (s, S)
_LEVELS = range(1, 101)  # of s, and of S - s
EVERY_DESIGN = [(s, s + more) for s, more in itertools.product(_LEVELS, _LEVELS)]
PERIODS = 30
MEAN_DEMAND = 25
ORDER_COST = 32
UNIT_COST = 3
HOLDING_COST = 1
SHORTAGE_COST = 5

_DEMANDS = np.arange(100)  # the chance of more is below 1e-28
_DEMAND_PMF = np.exp(_DEMANDS * np.log(MEAN_DEMAND) - MEAN_DEMAND - gammaln(_DEMANDS + 1))


def exact_mean(reorder_point: int, order_up_to: int) -> float:
    return exact_means(reorder_point, order_up_to)[0]


def exact_means(reorder_point: int, order_up_to: int) -> tuple[float, float]:
    """Return the mean cost per period and the probability of a shortage, by propagating the stock's
    distribution."""
    stock = np.arange(order_up_to, reorder_point - len(_DEMANDS), -1)
    chance = (stock == order_up_to).astype(np.float64)
    low = stock < reorder_point
    total = 0.0
    short = 0.0
    for _ in range(PERIODS):
        total += chance[low] @ (ORDER_COST + UNIT_COST * (order_up_to - stock[low]))
        chance[0] += chance[low].sum()
        chance[low] = 0
        chance = np.convolve(chance, _DEMAND_PMF)[: len(stock)]
        total += chance @ np.maximum(HOLDING_COST * stock, -SHORTAGE_COST * stock)
        short += chance[stock < 0].sum()
    return total / PERIODS, short / PERIODS


@functools.cache
def every_mean() -> Floats:
    """Return the exact [cost, shortage or events, design] for `EVERY_DESIGN`.

    This is `exact_means` for all designs at once, since the stock's distance below S depends only
    on S - s.
    """
    found = np.empty((3, len(_LEVELS), len(_LEVELS)))
    for column, more in enumerate(_LEVELS):
        below = np.arange(more + len(_DEMANDS))
        chance = (below == 0).astype(np.float64)
        low = below > more
        reviewed = np.zeros(len(below))  # the chances, summed over the periods' starts
        ended = np.zeros(len(below))  # and over their ends
        for _ in range(PERIODS):
            reviewed += chance
            chance[0] += chance[low].sum()
            chance[low] = 0
            chance = np.convolve(chance, _DEMAND_PMF)[: len(below)]
            ended += chance
        stock = np.add.outer(np.add(_LEVELS, more), -below)  # [s, below]
        cost = np.maximum(HOLDING_COST * stock, -SHORTAGE_COST * stock) @ ended
        cost += reviewed[low] @ (ORDER_COST + UNIT_COST * below[low])
        found[:2, :, column] = cost / PERIODS, (stock < 0) @ ended / PERIODS
        found[2, :, column] = PERIODS + reviewed[low].sum()
    return found.reshape(3, -1)


class InventoryLaw(NamedTuple):
    levels: Floats  # [design] → s, S
    demand: Discrete

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        cost, _, events = run(self, design, stream, number)
        return cost, events


@inline
def run(
    law: InventoryLaw, design: int, stream: np.uint64, number: int
) -> tuple[float, float, float]:
    """Return the cost per period, the share of periods that end short, and the number of events.

    An event is a period's demand, or an order.
    """
    demands = word(stream, number)
    order_up_to = law.levels[design, 1]
    stock = order_up_to
    cost = 0.0
    short = 0.0
    events = float(PERIODS)
    for period in range(PERIODS):
        if stock < law.levels[design, 0]:
            cost += ORDER_COST + UNIT_COST * (order_up_to - stock)
            stock = order_up_to
            events = events + 1
        stock -= outcome(law.demand, 0, word(demands, period)) - 1
        cost += max(HOLDING_COST * stock, -SHORTAGE_COST * stock)
        short += 1.0 if stock < 0 else 0.0
    return cost / PERIODS, short / PERIODS, events


def live_law(designs: Sequence[tuple[int, int]]) -> InventoryLaw:
    return InventoryLaw(np.array(designs, np.float64), discrete(_DEMAND_PMF[None]))


@functools.cache
def _table() -> tuple[Floats, Floats]:
    means = np.array([exact_mean(*design) for design in DESIGNS])
    return means, tabulate(live_law(DESIGNS), len(DESIGNS), 8_192, means)


def names_of(designs: Sequence[tuple[int, int]]) -> list[str]:
    return [f"s={s}, S={most}" for s, most in designs]


def factors_in(designs: Sequence[tuple[int, int]]) -> Factors:
    """Return the factors on which these designs form a grid."""
    if designs is EVERY_DESIGN:
        return whole_factors(["s", "S - s"], [(s, most - s) for s, most in designs])
    return whole_factors(["s", "S"], designs)


def inventory(simulator: str | None = None, designs: str = "grid") -> Problem:
    if has_every_design(designs, simulator):
        rules = EVERY_DESIGN
        means, _, times = every_mean()
        law: Law = live_law(rules)
    else:
        rules = DESIGNS
        means, runs = _table()
        times = runs[..., 1].mean(axis=1)
        law = live_law(rules) if simulator == "live" else table_law(runs)
    return TabulatedModel(names_of(rules), law, means, times, factors=factors_in(rules))
