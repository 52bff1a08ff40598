"""What the learned allocator's network sees of each design.

Stored weights depend on these: changing them needs a new weights format version. A design's
opponent is the leader, and the leader's is its closest rival.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.variances import Variances, steady_variances
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import inline, kernel

FEATURES = 16
(
    _SEPARATION,  # the gap to the opponent in standard errors
    _EXCESS,  # the separation, minus the smallest
    _ERROR_RATIO,  # log of its squared standard error over its opponent's
    _TIME_RATIO,  # log of its time over its opponent's
    _ROOM,  # log of the time left over its own
    _NOVELTY,  # 1 / sqrt(n)
    _NOISE,  # log of its variance over the typical one
    _LEADS,
    _CLOSEST,  # the smallest separation
    _CROWD,  # log of the effective number of close rivals
    _BALANCE,  # log of the two sides of equation (4), over the close rivals
    BUDGET_LEFT,
    _OWN_NOISE,  # log of its sample variance over the shrunk one: lowest with no spread
    _NOISE_RATIO,  # log of its variance over its opponent's
    _TREND,  # how surely the variance follows the mean
    _STEP_RATIO,  # log of the step over its own time
) = range(FEATURES)

_F = np.float32
_LEAST_SPENT = 1e-7  # of the budget, which is the precision of float32
_MIN_VARIANCE = _F(1e-37)  # about the smallest float32
_NEGLIGIBLE = _F(-40)  # the log of a weight that adds nothing to a sum


class _Designs(NamedTuple):
    """Each is [design, episode]."""

    separation: Floats32
    log_mean_variance: Floats32
    log_time: Floats32
    log_variance: Floats32


@inline
def _log_ratio(value: np.float32) -> np.float32:
    return _F(0.5) * min(max(value, _F(-8)), _F(8))


@kernel
def _measure(estimates: Estimates, variance: Floats) -> _Designs:
    designs, episodes = variance.shape
    z = np.empty(variance.shape, _F)
    log_mean_variance = np.empty(variance.shape, _F)
    log_time = np.empty(variance.shape, _F)
    log_variance = np.empty(variance.shape, _F)
    mean_variance = np.empty(episodes, _F)
    leaders = np.empty(episodes, _F)
    for e in range(episodes):
        b = estimates.leader[e]
        leaders[e] = variance[b, e] / max(estimates.replications[b, e], 1.0)
    for i in range(designs):
        for e in range(episodes):
            mean_variance[e] = _F(variance[i, e]) / _F(max(estimates.replications[i, e], 1.0))
            z[i, e] = _F(estimates.gap[i, e]) / np.sqrt(
                mean_variance[e] + leaders[e] + _MIN_VARIANCE
            )
        for e in range(episodes):
            log_mean_variance[i, e] = log(mean_variance[e])
        for e in range(episodes):
            log_time[i, e] = log(estimates.time[i, e])
        for e in range(episodes):
            log_variance[i, e] = log(variance[i, e])
    return _Designs(z, log_mean_variance, log_time, log_variance)


@kernel
def _closest_rivals(estimates: Estimates, z: Floats32) -> tuple[Floats32, Floats32]:
    """Return each episode's closest rival and its separation, which is also the leader's."""
    designs, episodes = z.shape
    least = np.full(episodes, np.inf, _F)
    closest = np.zeros(episodes, _F)
    for e in range(episodes):
        z[estimates.leader[e], e] = np.inf
    for i in range(designs):
        for e in range(episodes):
            closest[e] = _F(i) if z[i, e] < least[e] else closest[e]
            least[e] = min(z[i, e], least[e])
    return closest, least


@kernel
def _against_opponent(
    values: Floats32, estimates: Estimates, closest: Floats32, out: Floats32
) -> None:
    designs, episodes = values.shape
    leaders = np.empty(episodes, _F)
    for e in range(episodes):
        leaders[e] = values[estimates.leader[e], e]
    for i in range(designs):
        for e in range(episodes):
            out[i, e] = _log_ratio(values[i, e] - leaders[e])
    for e in range(episodes):
        out[estimates.leader[e], e] = _log_ratio(leaders[e] - values[int(closest[e]), e])


@kernel
def _features(estimates: Estimates, variances: Variances) -> Floats32:
    designs, episodes = estimates.gap.shape
    out = np.empty((FEATURES, designs, episodes), _F)
    z, log_mean_variance, log_time, log_variance = _measure(estimates, variances.steady)
    closest, least = _closest_rivals(estimates, z)
    _against_opponent(log_mean_variance, estimates, closest, out[_ERROR_RATIO])
    _against_opponent(log_time, estimates, closest, out[_TIME_RATIO])
    _against_opponent(log_variance, estimates, closest, out[_NOISE_RATIO])
    crowd = np.zeros(episodes, _F)
    balance = np.zeros(episodes, _F)
    leaders = np.empty(episodes, _F)
    log_left = np.empty(episodes, _F)
    log_step = np.empty(episodes, _F)
    log_typical = np.empty(episodes, _F)
    for e in range(episodes):
        leaders[e] = log_time[estimates.leader[e], e] - log_mean_variance[estimates.leader[e], e]
    for e in range(episodes):
        left = estimates.budget_left[e]
        log_left[e] = log(left / max(1 - left, _LEAST_SPENT) + estimates.step_time[e]) - _F(2)
    for e in range(episodes):
        log_step[e] = log(estimates.step_time[e])
        log_typical[e] = log(variances.typical[e])
    for i in range(designs):
        for e in range(episodes):
            nearness = _F(0.5) * (least[e] - z[i, e]) * (least[e] + z[i, e])
            crowd[e] += exp(max(nearness, _NEGLIGIBLE))
            balance[e] += exp(
                max(nearness + log_time[i, e] - log_mean_variance[i, e] - leaders[e], _NEGLIGIBLE)
            )
    for e in range(episodes):
        crowd[e] = log(crowd[e])
        balance[e] = _log_ratio(-log(balance[e]))
    for e in range(episodes):
        z[estimates.leader[e], e] = least[e]
    for i in range(designs):
        for e in range(episodes):
            out[_SEPARATION, i, e] = _F(0.5) * min(z[i, e], _F(12))
            out[_EXCESS, i, e] = min(z[i, e] - least[e], _F(8))
            out[_CLOSEST, i, e] = _F(0.5) * min(least[e], _F(6))
        for e in range(episodes):
            out[_ROOM, i, e] = _log_ratio(log_left[e] - log_time[i, e])
            out[_STEP_RATIO, i, e] = _log_ratio(log_step[e] - log_time[i, e])
        for e in range(episodes):
            out[_NOISE, i, e] = _log_ratio(log_variance[i, e] - log_typical[e])
            out[_OWN_NOISE, i, e] = max(log(estimates.variance[i, e]) - log_variance[i, e], _F(-3))
        for e in range(episodes):
            out[_NOVELTY, i, e] = _F(2) / np.sqrt(_F(max(estimates.replications[i, e], 1.0)))
            out[_LEADS, i, e] = estimates.leader[e] == i
        for e in range(episodes):
            out[_CROWD, i, e] = crowd[e]
            out[_BALANCE, i, e] = balance[e]
        for e in range(episodes):
            out[BUDGET_LEFT, i, e] = estimates.budget_left[e]
            out[_TREND, i, e] = variances.trend[e]
    return out


def features(estimates: Estimates) -> Floats32:
    """Return the features as [feature, design, episode]."""
    return _features(estimates, steady_variances(estimates))
