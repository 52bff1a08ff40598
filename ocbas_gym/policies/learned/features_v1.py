"""The features that version 1 weights were trained on. They must never change."""

import math

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import pooled_shrinkage
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import exp32, log32, square

FEATURES = 12
(
    _SEPARATION,  # the gap to the leader in standard errors; for the leader, the closest rival's
    _EXCESS,  # the separation, minus the smallest
    _ERROR_RATIO,  # log of its squared standard error over its opponent's
    _TIME_RATIO,  # log of its time over its opponent's
    _ROOM,  # log of the time left over its own
    _NOVELTY,  # 1 / sqrt(n)
    _NOISE,  # log of its variance over the pooled one
    _LEADS,
    _CLOSEST,  # the smallest separation
    _CROWD,  # log of the effective number of close rivals
    _BALANCE,  # log of the two sides of equation (4), over the close rivals
    _BUDGET_LEFT,
) = range(FEATURES)
_LEAST_SPENT = 1e-7  # of the budget, which is the precision of float32


@inline
def _log_ratio(value: float) -> float:
    return 0.5 * min(max(value, -8.0), 8.0)


@kernel
def _features(estimates: Estimates, variance: Floats) -> Floats32:
    designs, episodes = variance.shape
    out = np.empty((FEATURES, designs, episodes), np.float32)
    error = np.empty(designs)
    z = np.empty(designs)
    log_error = np.empty(designs)
    log_time = np.empty(designs)
    for episode in range(episodes):
        b = closest = estimates.leader[episode]
        for i in range(designs):
            n = max(estimates.replications[i, episode], 1.0)
            error[i] = variance[i, episode] / n
            log_error[i] = log32(np.float32(max(error[i], square(TINY))))
            log_time[i] = log32(np.float32(max(estimates.time[i, episode], TINY)))
            out[_NOVELTY, i, episode] = 2 / math.sqrt(n)
            out[_NOISE, i, episode] = _log_ratio(
                float(log32(np.float32(variance[i, episode] + TINY)))
            )
        z[b] = np.inf
        for i in range(designs):
            if i != b:
                z[i] = estimates.gap[i, episode] / math.sqrt(error[i] + error[b])
                closest = i if z[i] < z[closest] else closest
        z[b] = z[closest]
        crowd = 0.0
        rivals = square(TINY)
        for i in range(designs):
            exponent = 0.5 * (z[b] - z[i]) * (z[b] + z[i])
            if i != b and exponent > -15:
                nearness = np.float64(exp32(np.float32(exponent)))
                crowd += nearness
                rivals += nearness * estimates.time[i, episode] / error[i]
        crowd = math.log(crowd)
        balance = _log_ratio(log_time[b] - log_error[b] - math.log(rivals))
        left = estimates.budget_left[episode]
        log_left = math.log(left / max(1 - left, _LEAST_SPENT) + estimates.step_time[episode])
        for i in range(designs):
            opponent = closest if i == b else b
            out[_SEPARATION, i, episode] = min(z[i], 12.0) / 2
            out[_EXCESS, i, episode] = min(z[i] - z[b], 8.0)
            out[_ERROR_RATIO, i, episode] = _log_ratio(log_error[i] - log_error[opponent])
            out[_TIME_RATIO, i, episode] = _log_ratio(log_time[i] - log_time[opponent])
            out[_ROOM, i, episode] = _log_ratio(log_left - log_time[i] - 2)
            out[_LEADS, i, episode] = i == b
            out[_CLOSEST, i, episode] = min(z[b], 6.0) / 2
            out[_CROWD, i, episode] = crowd
            out[_BALANCE, i, episode] = balance
            out[_BUDGET_LEFT, i, episode] = left
    return out


def features(estimates: Estimates) -> Floats32:
    """Return the features as [feature, design, episode]."""
    return _features(estimates, pooled_shrinkage(estimates))
