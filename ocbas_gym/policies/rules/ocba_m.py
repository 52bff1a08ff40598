"""OCBA-m (Chen, He, Fu and Lee 2008), in time: for choosing the best m designs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.aiming import keep_level
from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Aim, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import toward
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import square

# The least share, relative to an equal one. A near tie at the boundary takes nearly all the time,
# so without this a design that five unlucky replications put on the wrong side would stay there.
_LEAST_SHARE = 0.2


@kernel
def ocba_m(estimates: Estimates, variance: Floats, tolerance: Floats, top: int) -> Floats:
    """Return the ratios T_i ∝ σ_i² μ_i / (mean_i - c)².

    The boundary c lies between the m-th mean and the next, each weighted by the other's standard
    error. A tolerance moves every design away from c by half of it. The standard errors are taken
    at equal times. At the actual times, c would lie next to the better known design, which would
    then get ever more, and the rule would do worse than equal allocation.
    """
    designs, episodes = variance.shape
    time = np.empty((designs, episodes))
    for e in range(episodes):
        gap = estimates.gap[:, e]
        last_in, first_out = np.argsort(gap, kind="mergesort")[top - 1 : top + 1]
        error_in = np.sqrt(variance[last_in, e] * estimates.mean_time[last_in, e])
        error_out = np.sqrt(variance[first_out, e] * estimates.mean_time[first_out, e])
        c = (error_out * gap[last_in] + error_in * gap[first_out]) / (error_in + error_out)
        total = 0.0
        for i in range(designs):
            distance = max(abs(gap[i] - c) + tolerance[e] / 2, TINY)
            time[i, e] = variance[i, e] * estimates.mean_time[i, e] / square(distance)
            total += time[i, e]
        least = _LEAST_SHARE * total / designs
        for i in range(designs):
            time[i, e] = max(time[i, e], least)
    return time


class OCBAm(Policy):
    """OCBA-m with shrunk variances. It reads m from the observation."""

    name = "ocba-m"
    summary = "OCBA-m in time, for the best m designs"
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        return self._toward(estimates, np.zeros(len(estimates.leader)), 1)

    def _pursue(
        self, estimates: Estimates, aim: Aim, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Floats, Any]:
        shares = self._toward(estimates, aim.tolerance, aim.top)
        if len(aim.lead):
            keep_level(shares, estimates, aim)
        return shares, None

    def _toward(self, estimates: Estimates, tolerance: Floats, top: int) -> Floats:
        return toward(ocba_m(estimates, self._variances(estimates), tolerance, top), estimates)

    def _variances(self, estimates: Estimates) -> Floats:
        return steady_variances(estimates).steady
