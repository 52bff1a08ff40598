"""Time goes where it most lowers the risk in the comparisons with the leader."""

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.beliefs.one_output.variances import steady_variances
from ocbas_gym.engine.kernels.fast_math import exp, log
from ocbas_gym.engine.kernels.jit import kernel
from ocbas_gym.engine.kernels.same_math import square
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import in_grant_units
from ocbas_gym.system.arrays import Floats

# This and the fourth power in `_growth` were chosen on OCBAS-Train-v0.
_TEMPER = 0.6  # below 1, since the gaps are themselves uncertain
_LEAST_WORTH = 1e-20  # of the highest. Any less would underflow, which is slow


@kernel
def worth_of_time(estimates: Estimates, variance: Floats) -> Floats:
    """With E_j = v_b / n_b + v_j / n_j the error of rival j's gap, its weight is
    w_j = exp(-0.6 z_j² / 2) / E_j. A unit of time lowers E_j by v / (n² μ) for either design, so

    worth_j = w_j v_j / (n_j² μ_j), and worth_b = Σ w_j v_b / (n_b² μ_b).

    Where the two are level for a pair, their times are in Theorem 2's ratio of σ√μ.
    """
    designs, episodes = variance.shape
    worth = np.empty((designs, episodes))
    least = np.full(episodes, np.inf)
    leaders = np.empty(episodes)
    rivals = np.zeros(episodes)
    for e in range(episodes):
        b = estimates.leader[e]
        leaders[e] = variance[b, e] / max(estimates.replications[b, e], 1.0)
    for i in range(designs):
        for e in range(episodes):
            error = variance[i, e] / max(estimates.replications[i, e], 1.0) + leaders[e]
            exponent = 0.5 * _TEMPER * square(estimates.gap[i, e]) / error + float(log(error))
            worth[i, e] = exponent if i != estimates.leader[e] else np.inf
            least[e] = min(least[e], worth[i, e])
    for i in range(designs):
        for e in range(episodes):
            weight = float(exp(least[e] - worth[i, e]))
            n = max(estimates.replications[i, e], 1.0)
            rivals[e] += weight
            worth[i, e] = weight * variance[i, e] / (n * n * estimates.mean_time[i, e])
    for e in range(episodes):
        b = estimates.leader[e]
        n = max(estimates.replications[b, e], 1.0)
        worth[b, e] = rivals[e] * leaders[e] / (n * estimates.mean_time[b, e])
    return worth


@kernel
def _growth(worth: Floats, time: Floats) -> Floats:
    """Each design's time grows at a rate that rises steeply with its worth. Unlike giving the step
    to the worthiest, that stays sound when a step is large beside one design's time."""
    designs, episodes = worth.shape
    most = np.full(episodes, NEAR_ZERO)
    shares = np.empty((designs, episodes))
    for i in range(designs):
        for e in range(episodes):
            most[e] = max(most[e], worth[i, e])
    for i in range(designs):
        for e in range(episodes):
            shares[i, e] = time[i, e] * square(square(max(worth[i, e] / most[e], _LEAST_WORTH)))
    return shares


class Paired(Policy):
    """At its best when stopping at a confidence; it runs under any goal."""

    name = "paired"
    summary = "lowers the risk of each comparison with the leader, per unit time"
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        worth = worth_of_time(estimates, steady_variances(estimates).steady)
        return in_grant_units(_growth(worth, estimates.time), estimates)
