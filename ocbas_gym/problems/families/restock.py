"""(s, S) rules under new demand and prices. envs/restock.md states the model."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ocbas_gym.engine.streams import uniform, word
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.problems.families.simulated import Lattice, SimulatedFamily, on_lattices
from ocbas_gym.problems.models.inventory import HOLDING_COST, PERIODS, UNIT_COST
from ocbas_gym.support.arrays import Array, Floats, Ints

LEVELS = {"s": range(0, 61, 4), "S - s": range(5, 96, 6)}
USUAL = Lattice(
    demand=np.linspace(10, 40, 61),
    order_cost=np.linspace(10, 100, 91),
    shortage_cost=np.linspace(2, 20, 73),
)
SHIFTED = Lattice(  # each parameter is below its usual range, or above it
    demand=np.r_[4:8.1:0.5, 44:56.1:0.5],
    order_cost=np.r_[1:6.1:0.5, 120:161:5],
    shortage_cost=np.r_[0.5:1.51:0.125, 25:51:2.5],
)
MEAN_DEMANDS = np.append(USUAL.levels["demand"], SHIFTED.levels["demand"])

_REORDER_POINT, _SPAN = np.reshape(np.meshgrid(*LEVELS.values(), indexing="ij"), (2, -1))
_DEMANDS = np.arange(120)  # the chance of more is below 1e-13


class _LongRun(NamedTuple):
    """The stationary behaviour for each mean demand. The last three are means per period, [demand,
    design]."""

    demand: Discrete
    visits: Floats  # [demand, j]: the periods of a cycle that start j or less below S
    orders: Floats
    held: Floats
    short: Floats


@functools.cache
def _long_run() -> _LongRun:
    """Apply the renewal formula of Veinott and Wagner (1965). A cycle runs from order to order."""
    rates = MEAN_DEMANDS[:, None]
    pmf = np.exp(_DEMANDS * np.log(rates) - rates - gammaln(_DEMANDS + 1))
    visits = np.zeros((len(rates), _SPAN.max() + 1))  # at exactly j below S
    for j in range(visits.shape[1]):
        arriving = (visits[:, :j] * pmf[:, j:0:-1]).sum(axis=1) if j else 1.0
        visits[:, j] = arriving / (1 - pmf[:, 0])
    stocks = np.arange((_REORDER_POINT + _SPAN).max() + 1)
    held_from = pmf @ np.maximum(stocks - _DEMANDS[:, None], 0)  # [demand, stock at the start]
    short_from = held_from + rates - stocks
    per_period = np.empty((3, len(rates), len(_SPAN)))
    for design, (reorder_point, span) in enumerate(zip(_REORDER_POINT, _SPAN, strict=True)):
        own = visits[:, : span + 1]
        starts = reorder_point + span - np.arange(span + 1)
        held, short = ((own * each[:, starts]).sum(axis=1) for each in (held_from, short_from))
        per_period[:, :, design] = np.array([np.ones(len(rates)), held, short]) / own.sum(axis=1)
    return _LongRun(discrete(pmf), visits.cumsum(axis=1), *per_period)


def exact_means(demand: Ints, order_cost: Floats, shortage_cost: Floats) -> Floats:
    """Return the true means, [design, instance]. `demand` indexes `MEAN_DEMANDS`."""
    long_run = _long_run()
    return (
        UNIT_COST * MEAN_DEMANDS[demand]
        + order_cost * long_run.orders[demand].T
        + HOLDING_COST * long_run.held[demand].T
        + shortage_cost * long_run.short[demand].T
    )


class RestockLaw(NamedTuple):
    reorder_point: Ints  # [design], as is `span`
    span: Ints
    demands: Discrete
    visits: Floats
    demand: Ints  # [episode], as are the costs
    order_cost: Floats
    shortage_cost: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Simulate from the stationary distribution of the stock, so that the mean is the long-run
        one."""
        inputs = word(stream, number)
        demand = self.demand[episode]
        span = self.span[design]
        point = uniform(word(inputs, PERIODS)) * self.visits[demand, span]
        below = 0
        while self.visits[demand, below] < point:
            below = below + 1
        order_up_to = float(self.reorder_point[design] + span)
        stock = order_up_to - below
        cost = 0.0
        events = float(PERIODS)
        for period in range(PERIODS):
            stock -= outcome(self.demands, demand, word(inputs, period)) - 1
            cost += max(HOLDING_COST * stock, -self.shortage_cost[episode] * stock)
            if stock < self.reorder_point[design]:
                cost += self.order_cost[episode] + UNIT_COST * (order_up_to - stock)
                stock = order_up_to
                events = events + 1
        return cost / PERIODS, events


def settings_of(instances: Ints) -> tuple[Ints, Floats, Floats]:
    """Return these instances' parameters, in the order that `exact_means` takes."""
    demand, order_cost, shortage_cost = on_lattices(USUAL, SHIFTED, instances).values()
    return (demand[:, None] == MEAN_DEMANDS).argmax(axis=1), order_cost, shortage_cost


class Restock(SimulatedFamily):
    usual = USUAL.size
    shifted = SHIFTED.size

    def __init__(self, split: str = "train") -> None:
        middle = exact_means(*settings_of(np.array([self.usual // 2])))[:, 0]
        orders = _long_run().orders[: len(USUAL.levels["demand"])].mean(axis=0)
        super().__init__(LEVELS, middle, PERIODS * (1 + orders), split)

    def parameters(self, instances: Ints) -> dict[str, Array]:
        return on_lattices(USUAL, SHIFTED, instances)

    def law(self, episodes: int) -> RestockLaw:
        long_run = _long_run()
        instances = np.zeros(episodes, np.int64), np.zeros(episodes), np.zeros(episodes)
        return RestockLaw(_REORDER_POINT, _SPAN, long_run.demand, long_run.visits, *instances)

    def set_up(self, law: RestockLaw, episodes: Ints, instances: Ints) -> Floats:
        settings = settings_of(instances)
        law.demand[episodes], law.order_cost[episodes], law.shortage_cost[episodes] = settings
        return exact_means(*settings)
