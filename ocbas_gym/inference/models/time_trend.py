"""How the time of a run depends on the factors."""

import numpy as np

from ocbas_gym.inference.models.kernel import additive_features
from ocbas_gym.support.arrays import Floats, Ints

_RIDGE = 0.1
_BEYOND = np.log(2)  # how far a prediction may lie outside the times that have been seen


class TimeTrend:
    """A ridge regression of the log times, in which each factor multiplies the time."""

    def __init__(self, x: Floats, times: Floats, factor_of: Ints) -> None:
        self._factor_of = factor_of
        logs = np.log(times)
        self._range = logs.min() - _BEYOND, logs.max() + _BEYOND
        features = additive_features(x, factor_of)
        centre = features.mean(axis=0)
        features -= centre
        normal = features.T @ features + _RIDGE * np.eye(len(centre))
        self._slopes = np.linalg.solve(normal, features.T @ logs)
        self._intercept = logs.mean() - centre @ self._slopes

    def at(self, x: Floats) -> Floats:
        logs = self._intercept + additive_features(x, self._factor_of) @ self._slopes
        times: Floats = np.exp(np.clip(logs, *self._range))
        return times
