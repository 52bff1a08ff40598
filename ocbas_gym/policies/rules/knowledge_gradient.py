"""The knowledge gradient (Frazier, Powell and Dayanik 2008), per unit time."""

import math

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.engine.kernels.jit import inline, kernel
from ocbas_gym.engine.kernels.same_math import square
from ocbas_gym.policies.rules.lookahead import Lookahead
from ocbas_gym.system.arrays import Floats

_WIDEST_MOVE = 2.0  # in the leader's standard deviations


@inline
def log_loss(z: float) -> float:
    """log(φ(z) - z·Φ(-z)). Past 20 it is the asymptotic series, as both terms underflow."""
    log_density = -0.5 * z * z - 0.5 * math.log(2 * math.pi)
    if z > 20:
        return log_density + math.log((1 - 3 / square(z) + 15 / square(square(z))) / square(z))
    return math.log(math.exp(log_density) - 0.5 * z * math.erfc(z / math.sqrt(2)))


@kernel
def log_gain_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """The expected gain in the best mean from `extra` more replications, over their time."""
    designs, episodes = variance.shape
    runner_up = np.full(episodes, np.inf)
    for i in range(designs):
        for episode in range(episodes):
            if i != estimates.leader[episode]:
                runner_up[episode] = min(runner_up[episode], estimates.gap[i, episode])
    scores = np.empty((designs, episodes))
    for i in range(designs):
        for episode in range(episodes):
            n = max(estimates.replications[i, episode], 1.0)
            m = extra[i, episode]
            move = math.sqrt(
                variance[i, episode] * m / (n * (n + m))
            )  # the std of the mean's change
            distance = max(estimates.gap[i, episode], runner_up[episode])
            time = m * estimates.mean_time[i, episode]
            # A wild design's gain is on a scale of its own, which would outbid every contender.
            scale = min(
                move, _WIDEST_MOVE * math.sqrt(variance[estimates.leader[episode], episode])
            )
            scores[i, episode] = math.log(scale / time) + log_loss(distance / move)
    return scores


class KnowledgeGradient(Lookahead):
    """The whole step goes where it is expected to improve the best mean most, per unit time."""

    name = "kg"
    summary = "knowledge gradient per unit time"
    _scores = staticmethod(log_gain_per_time)
