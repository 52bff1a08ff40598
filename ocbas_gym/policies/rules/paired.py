"""A rule that spends time where it most lowers the risk in the comparisons with the leader."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import in_grant_units
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import square

# This and the fourth power in `_growth` were chosen on OCBAS-Train-v0.
_TEMPER = 0.6  # below 1, since the gaps are themselves uncertain
_LEAST_VALUE = 1e-20  # of the highest. Any less would underflow, which is slow


@kernel
def value_of_time(estimates: Estimates, variance: Floats) -> Floats:
    """Return the marginal value of time for each design.

    The variance of rival j's gap is E_j = v_b / n_b + v_j / n_j, and its weight is w_j = exp(-0.6
    z_j² / 2) / E_j. A unit of time for either design lowers E_j by v / (n² μ). So the rival's value
    is w_j v_j / (n_j² μ_j), and the leader's is Σ w_j v_b / (n_b² μ_b). Where the two are equal,
    their times are in Theorem 2's ratio of σ√μ.
    """
    designs, episodes = variance.shape
    value = np.empty((designs, episodes))
    least = np.full(episodes, np.inf)
    leaders = np.empty(episodes)
    rivals = np.zeros(episodes)
    for e in range(episodes):
        b = estimates.leader[e]
        leaders[e] = variance[b, e] / max(estimates.replications[b, e], 1.0)
    for i in range(designs):
        for e in range(episodes):
            gap_variance = variance[i, e] / max(estimates.replications[i, e], 1.0) + leaders[e]
            exponent = 0.5 * _TEMPER * square(estimates.gap[i, e]) / gap_variance + float(
                log(gap_variance)
            )
            value[i, e] = exponent if i != estimates.leader[e] else np.inf
            least[e] = min(least[e], value[i, e])
    for i in range(designs):
        for e in range(episodes):
            weight = float(exp(least[e] - value[i, e]))
            n = max(estimates.replications[i, e], 1.0)
            rivals[e] += weight
            value[i, e] = weight * variance[i, e] / (n * n * estimates.mean_time[i, e])
    for e in range(episodes):
        b = estimates.leader[e]
        n = max(estimates.replications[b, e], 1.0)
        value[b, e] = rivals[e] * leaders[e] / (n * estimates.mean_time[b, e])
    return value


@kernel
def _growth(value: Floats, time: Floats) -> Floats:
    """Let each design's time grow at a rate that rises steeply with its value. Unlike giving the
    whole step to one design, that works even when a step is large compared with a design's time."""
    designs, episodes = value.shape
    most = np.full(episodes, NEAR_ZERO)
    shares = np.empty((designs, episodes))
    for i in range(designs):
        for e in range(episodes):
            most[e] = max(most[e], value[i, e])
    for i in range(designs):
        for e in range(episodes):
            shares[i, e] = time[i, e] * square(square(max(value[i, e] / most[e], _LEAST_VALUE)))
    return shares


class Paired(Policy):
    """Lowers the risk in each comparison with the leader. It runs under any goal with one output,
    and does best when stopping at a confidence."""

    name = "paired"
    summary = "lowers the risk of each comparison with the leader, per unit time"
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        value = value_of_time(estimates, steady_variances(estimates).steady)
        return in_grant_units(_growth(value, estimates.time), estimates)
