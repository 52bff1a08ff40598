"""The asymptotically optimal allocation policy (Peng, Chong, Chen and Fu 2018), per unit time."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Estimates
from ocbas_gym.policies.rules.lookahead import Lookahead
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import square

_TIED = 1 + 1e-9  # a ratio of separations that only rounding makes


@kernel
def gain_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """Return the rise in V per unit time, from `extra` more replications of each design.

    V is the minimum over rivals of δ² / (v_b + v_j), where v is the variance of a mean.
    """
    designs, episodes = variance.shape
    gains = np.zeros((designs, episodes))
    now = np.empty(designs)
    then = np.empty(designs)
    for episode in range(episodes):
        for i in range(designs):
            n = max(estimates.replications[i, episode], 1.0)
            now[i] = variance[i, episode] / n
            then[i] = variance[i, episode] / (n + extra[i, episode])
        b = closest = estimates.leader[episode]
        value = next_value = with_leader = np.inf
        for j in range(designs):
            if j != b:
                squared_gap = square(estimates.gap[j, episode])
                separation = squared_gap / (now[b] + now[j])
                next_value = min(next_value, max(value, separation))
                if separation < value:
                    value = separation
                    closest = j
                with_leader = min(with_leader, squared_gap / (then[b] + now[j]))
        # No rival but the closest can raise the minimum.
        with_closest = min(
            square(estimates.gap[closest, episode]) / (now[b] + then[closest]),
            next_value,
        )
        if next_value < value * _TIED:  # tied rivals can only be raised in turn
            with_closest = value * (now[b] + now[closest]) / (now[b] + then[closest])
        for i, after in ((b, with_leader), (closest, with_closest)):
            gains[i, episode] = (after - value) / (
                extra[i, episode] * estimates.mean_time[i, episode]
            )
        if estimates.gap[closest, episode] <= TINY:  # V is 0 whatever is sampled
            for i in range(designs):
                served = estimates.replications[i, episode] + extra[i, episode]
                tied = estimates.gap[i, episode] <= TINY
                gains[i, episode] = tied / (served * np.sqrt(estimates.mean_time[i, episode]))
    return gains


class AOAP(Lookahead):
    """Gives the whole step to the design that best separates the leader from its closest rival."""

    name = "aoap"
    summary = "asymptotically optimal allocation policy, per unit time"
    _scores = staticmethod(gain_per_time)
