"""Koenig and Law's (s, S) inventory system. envs/inventory.md states the model."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ocbas_gym.engine.kernels.jit import inline
from ocbas_gym.engine.streams import word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.problems.models.base import Model, checked_simulator, table_law, tabulate
from ocbas_gym.system.arrays import Floats

DESIGNS = list(itertools.product((10, 15, 20, 40), (45, 50, 55, 70, 100)))  # (s, S)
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
    """A period's mean cost, and its chance of ending short, from the stock's distribution period by
    period."""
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
    """The cost of a period, the share of periods that end short, and the number of events. An
    event is a period's demand, or an order."""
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


def inventory(simulator: str = "table") -> Problem:
    live = checked_simulator(simulator) == "live"
    (means, runs) = _table()
    law = live_law(DESIGNS) if live else table_law(runs)
    return Model([f"s={s}, S={most}" for s, most in DESIGNS], law, means, runs[..., 1].mean(axis=1))
