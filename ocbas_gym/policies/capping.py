"""Capping shares to meet a deadline.

A step lasts as long as its largest grant. So the budget and the deadline run out together if no
design's share of any step is above the *cap*: the time until the deadline, over the budget left.
"""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.support.arrays import Array, Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import square

_LAST_RESORT = 1e-3  # the weight of the closest design, beside a rule's own shares


def separations(estimates: Estimates) -> Floats:
    """Return each design's gap behind the leader, in standard errors."""
    variance = steady_variances(estimates).steady / np.maximum(estimates.replications, 1)
    leaders = variance[estimates.leader, np.arange(variance.shape[1])]
    return estimates.gap / np.sqrt(variance + leaders + NEAR_ZERO)


@kernel
def within_cap(action: Floats32, z: Array, cap: Floats) -> Floats32:
    """Return the shares with none above the cap, and the others scaled up in the same ratios.

    If the rule favours too few designs to fill the step, those with the smallest `z` get the rest.
    """
    designs, episodes = action.shape
    capped = action.copy()
    weight = np.empty(designs)
    for e in range(episodes):
        if action[:, e].max() <= cap[e]:
            continue
        closest = np.float64(z[:, e].min())
        for i in range(designs):
            nearness = (1 + closest * closest) / (1 + square(np.float64(z[i, e])))
            weight[i] = np.float64(action[i, e]) + _LAST_RESORT * square(square(nearness))
        level = 0.0
        rising = True
        while rising:  # the level rises as designs reach the cap, and the rest share what remains
            rest = 1.0
            mass = 0.0
            for i in range(designs):
                rest -= cap[e] if level * weight[i] >= cap[e] else 0.0
                mass += 0.0 if level * weight[i] >= cap[e] else weight[i]
            rising = mass > 0 and rest / mass > level
            level = rest / mass if rising else level
        for i in range(designs):
            capped[i, e] = min(level * weight[i], cap[e])
    return capped
