"""Time goes where it most lowers the chance of each rival's being wrongly ranked."""

import numpy as np

from ocbas_gym.engine.fast_math import exp, log
from ocbas_gym.engine.jit import kernel
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import in_grant_units
from ocbas_gym.system.arrays import Floats


@kernel
def growth(estimates: Estimates, variance: Floats, power: float, temper: float, q: float) -> Floats:
    designs, episodes = variance.shape
    score, least = np.empty((designs, episodes)), np.full(episodes, np.inf)
    leaders, rivals = np.empty(episodes), np.zeros(episodes)
    for e in range(episodes):
        b = estimates.leader[e]
        leaders[e] = variance[b, e] / max(estimates.replications[b, e], 1.0)
    for i in range(designs):
        for e in range(episodes):
            error = variance[i, e] / max(estimates.replications[i, e], 1.0) + leaders[e]
            z2 = estimates.gap[i, e] ** 2 / error
            cost = 0.5 * temper * z2 + q * float(log(error))
            score[i, e] = cost if i != estimates.leader[e] else np.inf
            least[e] = min(least[e], score[i, e])
    for i in range(designs):
        for e in range(episodes):
            weight = float(exp(least[e] - score[i, e]))
            rivals[e] += weight
            n = max(estimates.replications[i, e], 1.0)
            score[i, e] = weight * variance[i, e] / (n * n * estimates.mean_time[i, e])
    for e in range(episodes):
        b = estimates.leader[e]
        n = max(estimates.replications[b, e], 1.0)
        score[b, e] = rivals[e] * leaders[e] / (n * estimates.mean_time[b, e])
        least[e] = 0
    for i in range(designs):
        for e in range(episodes):
            least[e] = max(least[e], score[i, e])
    for i in range(designs):
        for e in range(episodes):
            score[i, e] = estimates.time[i, e] * exp(power * log(score[i, e] / least[e]))
    return score


class Paired(Policy):
    name = "paired"
    summary = "the steepest fall in the rivals' chances, per unit time"
    ignores_budget = True
    params = 2.0, 1.0, 0.5

    def _shares(self, estimates: Estimates) -> Floats:
        return in_grant_units(
            growth(estimates, steady_variances(estimates).steady, *self.params), estimates
        )
