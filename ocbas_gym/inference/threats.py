"""Threats: the ways in which the present answer could be wrong.

A threat has a separation z², in squared standard errors, and one or two designs whose errors make
it up. They are summed for each design as they are found, so they need not be stored.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.fast_math import exp, log
from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.inference.stopping import student
from ocbas_gym.system.arrays import Floats

NO_THREAT = 1e18  # the separation of a design that has no part in any


class Threats(NamedTuple):
    risk: Floats  # [episode]: the odds of a wrong answer, summed over the threats
    evidence: Floats  # [design, episode], like the rest: the least log odds against its being a
    # mistake, that is wrongly in or wrongly out
    separation: Floats  # the least z² of the threats that it has a part in
    part: Floats  # its parts in them, each weighted by exp(-z²/2) relative to that closest one


@inline
def no_threats(designs: int, episodes: int) -> Threats:
    return Threats(
        np.zeros(episodes),
        np.full((designs, episodes), NO_THREAT),
        np.full((designs, episodes), NO_THREAT),
        np.zeros((designs, episodes)),
    )


@inline
def add_risk(threats: Threats, design: int, e: int, squared: float, freedom: float) -> None:
    """Count the threat that `design` is a mistake, against which there is a z² of `squared`.

    The log odds are z²/2, less Robbins's price of ½·log n for looking at every step.
    """
    squared = min(squared, NO_THREAT)
    after_price = max(squared - float(log(1 + freedom)), 0.0)
    threats.risk[e] += float(exp(-student(after_price, freedom)))
    threats.evidence[design, e] = min(threats.evidence[design, e], student(squared, freedom))


@inline
def add_part(threats: Threats, design: int, e: int, separation: float, part: float) -> None:
    """Note that more runs of `design` would lower this `part`, from 0 to 1, of a threat's error."""
    closest = threats.separation[design, e]
    if separation < closest:
        earlier = threats.part[design, e] * float(exp((separation - closest) / 2))
        threats.part[design, e] = earlier + part
        threats.separation[design, e] = separation
    else:
        threats.part[design, e] += part * float(exp((closest - separation) / 2))


@kernel
def one_for_each_design(separation: Floats, replications: Floats) -> Threats:
    """The threats of a goal that judges each design alone. Both are [design, episode]."""
    designs, episodes = separation.shape
    threats = no_threats(designs, episodes)
    for i in range(designs):
        for e in range(episodes):
            squared = separation[i, e] if replications[i, e] > 1 else 0.0
            add_risk(threats, i, e, squared, max(replications[i, e] - 1, 1.0))
            add_part(threats, i, e, squared, 1.0)
    return threats
