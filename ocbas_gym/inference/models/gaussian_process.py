"""The default model: a Gaussian process with an output transform and noise that varies."""

import numpy as np
from scipy.optimize import isotonic_regression

from ocbas_gym.errors import InputError
from ocbas_gym.inference.models.base import Data, Model, Points, Posterior
from ocbas_gym.inference.models.output_transform import transform_for
from ocbas_gym.inference.models.regression import (
    Hyperparameters,
    Regression,
    TrainingSet,
    fit_hyperparameters,
)
from ocbas_gym.support.arrays import Floats, Ints

_MOST_DESIGNS = 800  # in the training set
_MOST_FOR_HYPERPARAMETERS = 160
_REFIT = 1.3  # the hyperparameters are fitted again when the runs have grown by this factor
_CHUNK = 1_024  # designs that are predicted together, so that their covariances stay in the cache
_PRIOR_RESULTS = 12.0  # the weight of the pooled variance against a design's own
_LEAST_OF_POOLED = 0.7  # a design's variance, however little its own runs have varied
_WINDOW = 0.08  # of the designs on either side, over which variances are pooled
_LEAST_WINDOW = 3
_UNEXPLAINED = 0.25  # of the variance of the means, above which the surface is rough
_UNEXPLAINED_OF_MANY = 0.1  # the same, once the training set is full
_LEAST_RANGE = 1e-151  # of the means
_FEW = 16.0  # designs, with which the standard errors that are shown are doubled


class GaussianProcess(Model):
    """docs/methods/surface.md describes it."""

    hyperparameters: Hyperparameters | None = None
    _tuned_at = 0  # the number of runs when they were last fitted

    def fit(self, data: Data) -> None:
        if 0 < np.ptp(data.mean) < _LEAST_RANGE:
            raise InputError(
                f"The designs' means differ by less than {_LEAST_RANGE:g}, so their variances are "
                "too small for a float. Multiply the results by a constant, or take logarithms."
            )
        # Under skewed noise a lucky mean has an unusual variance too, so weighting each design by
        # its own would bias the fit. A first pass, in which all promising designs share a variance,
        # estimates each design's mean. That estimate then gives its noise and the transform.
        self._badness = self._distance_from_good(data.mean)
        pooled = _pooled_variances(data, data.mean)
        is_promising = self._badness <= np.median(self._badness)
        shared = max(pooled[is_promising].mean(), np.median(pooled))
        pooled = np.where(is_promising, shared, np.maximum(pooled, shared))
        self._fit(data.mean, pooled, tune=self.hyperparameters is None)

        estimate = data.mean.copy()
        estimate[self._kept] = self.to_costs(self._centre + self.scale * self._fitted.smoothed())
        tune = data.runs >= _REFIT * self._tuned_at
        self._fit(estimate, _pooled_variances(data, estimate), tune)
        if tune:
            self._tuned_at = data.runs

    def _fit(self, estimate: Floats, pooled: Floats, tune: bool) -> None:
        data = self.data
        if not data.focus.is_traded_off:
            pooled = self._monotone_variances(estimate, pooled)
        variance = (_PRIOR_RESULTS * pooled + data.scatter) / (
            _PRIOR_RESULTS + data.replications - 1
        )
        is_lucky = self._badness < self._distance_from_good(estimate)
        variance = np.where(is_lucky, np.minimum(variance, pooled), variance)
        variance = np.maximum(variance, _LEAST_OF_POOLED * pooled)

        self._transform = transform_for(estimate, pooled, data.focus)
        self.transformed_above = self._transform.high
        level = self._transform.forward(estimate)
        slope = self._transform.slope(estimate)
        values = level + slope * (data.mean - estimate)
        order = np.argsort(level)
        self._noise_curve = level[order], (pooled * slope**2)[order]

        self._centre = float(values.mean())
        self._scale = scale = float(values.std()) or float(np.sqrt(pooled.mean())) or 1.0
        noise = variance / scale / scale * slope**2 / data.replications
        training = TrainingSet(data.points, (values - self._centre) / scale, noise)
        if tune:
            few = training.only(self._subset(_MOST_FOR_HYPERPARAMETERS))
            self.hyperparameters = fit_hyperparameters(few, data.factor_of, self.hyperparameters)
        assert self.hyperparameters
        if data.replications.max() < 2:  # the nugget cannot then be told from the noise of a run
            training = training._replace(noise=np.full(len(noise), self.hyperparameters.nugget))
        self._kept = self._subset(_MOST_DESIGNS)
        self._fitted = Regression(training.only(self._kept), data.factor_of, self.hyperparameters)

    def _distance_from_good(self, costs: Floats) -> Floats:
        limit = self.data.focus.limit
        return costs if limit is None else np.abs(costs - limit)

    def _monotone_variances(self, estimate: Floats, variances: Floats) -> Floats:
        """Pool the variances until none is below a better design's, on each side of any limit.

        Where noise grows with quality, good results would otherwise be discounted as luck, and the
        quiet poor designs would hold the fit flat.
        """
        limit = self.data.focus.limit
        order = np.argsort(self._distance_from_good(estimate))
        is_inside = estimate[order] < (-np.inf if limit is None else limit)
        pooled = variances.copy()
        for side in filter(len, (order[is_inside], order[~is_inside])):
            pooled[side] = isotonic_regression(
                variances[side], weights=self.data.replications[side]
            ).x
        return pooled

    def _subset(self, size: int) -> Ints:
        """Pick the most run designs, the most promising, and an even sample of the rest."""
        if len(self._badness) <= size:
            return np.arange(len(self._badness))
        order = np.lexsort((self._badness, -self.data.replications))
        most_run, rest = np.split(order, [size // 2 - size // 8])
        rest = rest[np.argsort(self._badness[rest], kind="stable")]
        promising, rest = np.split(rest, [size // 8])
        spaced = np.linspace(0, len(rest) - 1, size - size // 2).astype(np.int64)
        return np.concatenate((most_run, promising, rest[spaced]))

    def posterior(self, points: Points) -> Posterior:
        mean, variance = found = np.empty((2, len(points.keys)))
        for start in range(0, len(mean), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            found[:, chunk] = self._fitted.predict(points.only(chunk))
        return Posterior(self._centre + self.scale * mean, self.scale**2 * variance)

    @property
    def scale(self) -> float:
        return self._scale

    def relative_covariance(self, points: Points) -> Floats:
        return self._fitted.covariance(points)

    def noise_at(self, means: Floats) -> Floats:
        return np.interp(means, *self._noise_curve)

    def to_costs(self, values: Floats) -> Floats:
        return self._transform.inverse(values)

    def slope_at(self, costs: Floats) -> Floats:
        return self._transform.slope(costs)

    @property
    def is_noisy(self) -> bool:
        return bool(self._noise_curve[1].mean() > self.scale**2)

    @property
    def is_rough(self) -> bool:
        """Whether the leave-one-out residuals are much larger than the noise explains."""
        residual = self._fitted.leave_one_out()[0]
        count = self.data.replications[self._kept]
        # A rare outcome gives a large residual too, but the design's own variance then shows it.
        own = self.data.scatter[self._kept] / np.maximum(count - 1, 1) / count
        own *= (self._transform.slope(self.data.mean[self._kept]) / self.scale) ** 2
        noise = np.maximum(self._fitted.data.noise, own)
        weight = 1 / (noise + _UNEXPLAINED) ** 2
        unexplained = np.average(residual**2 - noise, weights=weight)
        by_chance = np.sqrt(2 * np.sum((weight * noise) ** 2)) / weight.sum()
        allowed = _UNEXPLAINED if len(residual) < _MOST_DESIGNS else _UNEXPLAINED_OF_MANY
        return bool(unexplained > allowed + by_chance)

    @property
    def error_inflation(self) -> float:
        """Allows for hyperparameters that were fitted to few designs, and for leave-one-out
        residuals that are larger than the model expects."""
        residual, variance = self._fitted.leave_one_out()
        return (1 + _FEW / len(residual)) * max(float(np.mean(residual**2 / variance)), 1.0) ** 0.5


def _pooled_variances(data: Data, estimate: Floats) -> Floats:
    """Return each design's variance of one run, pooled over the designs with similar estimates."""
    order = np.argsort(estimate)
    informed = np.flatnonzero(data.replications[order] > 1)
    if not informed.size:
        return np.zeros(len(order))
    degrees = data.replications[order][informed] - 1
    weight = np.minimum(degrees, _PRIOR_RESULTS)
    reach = max(round(_WINDOW * len(informed)), _LEAST_WINDOW)
    window = np.ones(2 * reach + 1)
    total = np.convolve(weight * data.scatter[order][informed] / degrees, window)
    pooled = (total / np.convolve(weight, window))[reach:-reach]
    if pooled.any():  # where no run has varied, a rare outcome may be still to come
        pooled = np.maximum(pooled, pooled[pooled > 0].min())
    variances = np.empty(len(order))
    variances[order] = np.interp(np.arange(len(order)), informed, pooled)
    return variances
