"""The knowledge gradient (Frazier, Powell and Dayanik 2008), per unit time."""

import math

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.policies.rules.lookahead import Lookahead
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import square

_WIDEST_MOVE = 2.0  # in the leader's standard deviations


@inline
def log_loss(z: float) -> float:
    """Return log(φ(z) - z·Φ(-z)). Above 20 both terms underflow, so it uses the asymptotic
    series."""
    log_density = -0.5 * z * z - 0.5 * math.log(2 * math.pi)
    if z > 20:
        return log_density + math.log((1 - 3 / square(z) + 15 / square(square(z))) / square(z))
    return math.log(math.exp(log_density) - 0.5 * z * math.erfc(z / math.sqrt(2)))


@kernel
def log_gain_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """Return the log expected gain in the best mean from `extra` replications, per unit time."""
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
            # Without this cap, a poor design with a huge variance would outbid every contender.
            scale = min(
                move, _WIDEST_MOVE * math.sqrt(variance[estimates.leader[episode], episode])
            )
            scores[i, episode] = math.log(scale / time) + log_loss(distance / move)
    return scores


class KnowledgeGradient(Lookahead):
    """Gives the whole step to the design with the largest expected improvement per unit time."""

    name = "kg"
    summary = "knowledge gradient per unit time"
    _scores = staticmethod(log_gain_per_time)
