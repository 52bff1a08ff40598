"""The asymptotically optimal allocation policy (Peng, Chong, Chen and Fu 2018), per unit time."""

import numpy as np

from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.inference.estimates import TINY, Estimates
from ocbas_gym.policies.lookahead import Lookahead
from ocbas_gym.system.arrays import Floats


@inline
def _squared_gap(estimates: Estimates, variance: Floats, rival: int, episode: int) -> float:
    """An exact tie would make V zero whatever is sampled, so it counts as half a standard error."""
    gap, n = estimates.gap[rival, episode], max(estimates.replications[rival, episode], 1.0)
    return gap * gap if gap > TINY else 0.25 * variance[rival, episode] / n


@kernel
def gain_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """The rise in V = min over rivals of δ² / (v_b + v_j) from `extra` more replications of one
    design, over their time. v is a squared standard error."""
    designs, episodes = variance.shape
    gains = np.zeros((designs, episodes))
    now, then = np.empty(designs), np.empty(designs)
    for episode in range(episodes):
        for i in range(designs):
            n = max(estimates.replications[i, episode], 1.0)
            now[i] = variance[i, episode] / n
            then[i] = variance[i, episode] / (n + extra[i, episode])
        b = closest = estimates.leader[episode]
        value = next_value = with_leader = np.inf
        for j in range(designs):
            if j != b:
                squared_gap = _squared_gap(estimates, variance, j, episode)
                separation = squared_gap / (now[b] + now[j])
                next_value = min(next_value, max(value, separation))
                if separation < value:
                    value, closest = separation, j
                with_leader = min(with_leader, squared_gap / (then[b] + now[j]))
        # No rival but the closest can raise the minimum.
        with_closest = min(
            _squared_gap(estimates, variance, closest, episode) / (now[b] + then[closest]),
            next_value,
        )
        if next_value < value * (1 + 1e-9):  # rivals that are level can only be raised in turn
            with_closest = value * (now[b] + now[closest]) / (now[b] + then[closest])
        for i, after in ((b, with_leader), (closest, with_closest)):
            gains[i, episode] = (after - value) / (
                extra[i, episode] * estimates.mean_time[i, episode]
            )
    return gains


class AOAP(Lookahead):
    """The whole step goes where it best separates the leader from its closest rival."""

    name = "aoap"
    summary = "asymptotically optimal allocation policy, per unit time"
    _scores = staticmethod(gain_per_time)
