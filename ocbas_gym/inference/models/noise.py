"""The variance of one run of each design, as far as repeated runs have measured it."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ocbas_gym.inference.models.base import Data
from ocbas_gym.support.arrays import Floats

_PRIOR_RESULTS = 12.0  # the weight of the pooled variance against a design's own
_LEAST_OF_POOLED = 0.7  # a design's variance, however little its own runs have varied
_WINDOW = 0.08  # of the designs on either side, over which variances are pooled
_LEAST_WINDOW = 3
_HALF_TRUSTED = 30.0  # degrees of freedom in a window


class Pooled(NamedTuple):
    """Each design's variance, pooled over the designs that have similar means."""

    variance: Floats
    trust: Floats  # from 0 if none of them has two runs, to 1 if they have very many

    @classmethod
    def of(cls, data: Data, estimate: Floats) -> "Pooled":
        """`estimate` has each design's likely mean."""
        order = np.argsort(estimate)
        dof = data.replications[order] - 1
        weight = np.minimum(dof, _PRIOR_RESULTS)
        variance, trust = np.zeros((2, len(order)))
        nearby = _moving_sums(dof)
        trust[order] = nearby**3 / (nearby**3 + _HALF_TRUSTED**3)
        if (informed := np.flatnonzero(dof)).size:
            own = data.scatter[order][informed] / dof[informed]
            pooled = _moving_sums(weight[informed] * own) / _moving_sums(weight[informed])
            if pooled.any():  # where no run has varied, a rare outcome may be still to come
                pooled = np.maximum(pooled, pooled[pooled > 0].min())
            variance[order] = np.interp(np.arange(len(order)), informed, pooled)
        return cls(variance, trust)

    def shared_by_the_promising(self, data: Data) -> "Pooled":
        """Give the better half of the designs one variance, and the others no less."""
        badness = data.focus.badness(data.mean)
        is_promising = badness <= np.median(badness)
        shared = max(self.variance[is_promising].mean(), np.median(self.variance))
        variance = np.where(is_promising, shared, np.maximum(self.variance, shared))
        return self._replace(variance=variance)

    def monotone(self, data: Data, estimate: Floats) -> "Pooled":
        """Pool the variances until none is below a better design's, on each side of any limit.

        Where noise grows with quality, good results would otherwise be discounted as luck, and the
        quiet poor designs would hold the fit flat.
        """
        limit = data.focus.limit
        order = np.argsort(data.focus.badness(estimate))
        is_inside = estimate[order] < (-np.inf if limit is None else limit)
        variance = self.variance.copy()
        for side in filter(len, (order[is_inside], order[~is_inside])):
            variance[side] = isotonic_regression(variance[side], weights=data.replications[side]).x
        return self._replace(variance=variance)

    def with_own_runs(self, data: Data, estimate: Floats) -> Floats:
        """Return each design's own variance, shrunk toward the pooled one. A lucky design's own
        spread does not count against it."""
        pooled = self.variance
        own = (_PRIOR_RESULTS * pooled + data.scatter) / (_PRIOR_RESULTS + data.replications - 1)
        is_lucky = data.focus.badness(data.mean) < data.focus.badness(estimate)
        own = np.where(is_lucky, np.minimum(own, pooled), own)
        return np.maximum(own, _LEAST_OF_POOLED * pooled)


def _moving_sums(values: Floats) -> Floats:
    reach = max(round(_WINDOW * len(values)), _LEAST_WINDOW)
    return np.convolve(values, np.ones(2 * reach + 1))[reach:-reach]
