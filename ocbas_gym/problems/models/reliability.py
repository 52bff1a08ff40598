"""Spares and repair crews for a mission. envs/reliability.md states the model."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ocbas_gym.engine.streams import exponential, word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models.base import TabulatedModel, checked_simulator, table_law, tabulate
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints

PLACES = 9  # for spares and crews together
DESIGNS = [(s, c) for c in range(1, 5) for s in range(3, PLACES + 1 - c)]  # spares, crews
MISSION = 10.0
BREAKDOWN_RATE = 1.0  # of all working units
REPAIR_RATE = 0.8  # of one crew
SPARE_PRICE = 2
CREW_PRICE = 3


def exact_mean(spares: int, crews: int) -> float:
    """Return the probability that the broken units outnumber the spares during the mission."""
    broken = np.arange(spares + 1)
    rates = np.zeros((spares + 2, spares + 2))
    rates[broken, broken + 1] = BREAKDOWN_RATE
    rates[broken[1:], broken[:-1]] = REPAIR_RATE * np.minimum(broken[1:], crews)
    return float(expm(MISSION * (rates - np.diag(rates.sum(axis=1))))[0, -1])


class ReliabilityLaw(NamedTuple):
    designs: Ints  # [design] → spares, crews

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Simulate a mission, whose value is 1 if it fails. An event is a breakdown, a repair or
        its end.

        The busy crews work together through one stream of repair work. For exponential repair times
        that is equivalent to a clock for each crew.
        """
        key = word(stream, number)
        breakdowns = word(key, 0)
        repairs = word(key, 1)
        now = 0.0
        broken = 0
        repaired = 0
        next_breakdown = exponential(word(breakdowns, 0)) / BREAKDOWN_RATE
        work = exponential(word(repairs, 0))
        while broken - repaired <= self.designs[design, 0]:
            repair_rate = REPAIR_RATE * min(broken - repaired, self.designs[design, 1])
            next_repair = now + work / repair_rate if repair_rate > 0 else math.inf
            if min(next_breakdown, next_repair) > MISSION:
                return 0.0, 1.0 + broken + repaired
            if next_repair < next_breakdown:
                now = next_repair
                repaired = repaired + 1
                work = exponential(word(repairs, repaired))
            else:
                work -= repair_rate * (next_breakdown - now)
                now = next_breakdown
                broken = broken + 1
                next_breakdown += exponential(word(breakdowns, broken)) / BREAKDOWN_RATE
        return 1.0, 1.0 + broken + repaired


LIVE_LAW = ReliabilityLaw(np.array(DESIGNS))


@functools.cache
def _table() -> Floats:
    return tabulate(LIVE_LAW, len(DESIGNS), 32_768)  # not shifted: a value stays 0 or 1


def reliability(simulator: str = "table") -> Problem:
    live = checked_simulator(simulator) == "live"
    runs = _table()
    factors = whole_factors(["spares", "crews"], DESIGNS)
    names = [f"spares {spares}, crews {crews}" for spares, crews in DESIGNS]
    means = runs[..., 0].mean(axis=1)
    times = runs[..., 1].mean(axis=1)
    if live:
        exact = np.array([exact_mean(*design) for design in DESIGNS])
        return TabulatedModel(names, LIVE_LAW, exact, times, factors=factors)
    return TabulatedModel(names, table_law(runs), means, times, factors=factors)


def spares(simulator: str = "table") -> Problem:
    """Return the same model, with a known price for each design. See envs/spares.md."""
    plain = reliability(simulator)
    assert plain.true_means is not None and plain.mean_times is not None
    units, crews = np.array(DESIGNS, float).T.copy()
    return TabulatedModel.with_outputs(
        plain.names,
        {"failure": (plain.law(1), plain.true_means)},
        plain.mean_times,
        known={"price": SPARE_PRICE * units + CREW_PRICE * crews, "spares": units, "crews": crews},
        factors=plain.factors,
    )
