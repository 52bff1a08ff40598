"""The default model: a Gaussian process with an output transform and noise that varies."""

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.inference.models.base import Data, Model, Points, Posterior
from ocbas_gym.inference.models.kernel import Hyperparameters, Kernel
from ocbas_gym.inference.models.likelihood import Repeats, fit_hyperparameters
from ocbas_gym.inference.models.noise import Pooled
from ocbas_gym.inference.models.output_transform import transform_for
from ocbas_gym.inference.models.regression import Regression, TrainingSet
from ocbas_gym.support.arrays import Floats, Ints

_MOST_DESIGNS = 800  # in the training set
_MOST_FOR_HYPERPARAMETERS = 160
_REFIT = 1.5  # the hyperparameters are fitted again when the runs have grown by this factor
_CHUNK = 256  # designs that are predicted together, so that their covariances stay in the cache
_MOST_DOF = 30.0  # that the repeated runs count for, in the fit of the noise of the others
_HALF_UNBIASED = 100.0  # runs. See `_values`
_UNEXPLAINED = 0.25  # of the variance of the means, above which the surface is rough
_UNEXPLAINED_OF_MANY = 0.1  # the same, once the training set is full
_FEWEST_TO_JUDGE = 12  # designs
_LEAST_RANGE = 1e-151  # of the means
_FEW = 16.0  # designs, with which the standard errors that are shown are doubled


class GaussianProcess(Model):
    """docs/methods/surface.md describes it."""

    hyperparameters: Hyperparameters | None = None
    _tuned_at = 0  # the number of runs when they were last fitted
    _scale = 0.0

    def fit(self, data: Data) -> None:
        if 0 < np.ptp(data.mean) < _LEAST_RANGE:
            raise InputError(
                f"The designs' means differ by less than {_LEAST_RANGE:g}, so their variances are "
                "too small for a float. Multiply the results by a constant, or take logarithms."
            )
        # Under skewed noise a lucky mean has an unusual variance too, so weighting each design by
        # its own would bias the fit. A first pass, in which all promising designs share a variance,
        # estimates each design's mean. That estimate then gives its noise and the transform.
        self._badness = data.focus.badness(data.mean)
        self._kept = self._subset(_MOST_DESIGNS)
        pooled = Pooled.of(data, data.mean).shared_by_the_promising(data)
        self._fit(data.mean, pooled, tune=self.hyperparameters is None)

        estimate = data.mean.copy()
        estimate[self._kept] = self.to_costs(self._centre + self.scale * self._fitted.smoothed())
        tune = data.runs >= _REFIT * self._tuned_at
        self._fit(estimate, Pooled.of(data, estimate), tune)
        if tune:
            self._tuned_at = data.runs

    def _fit(self, estimate: Floats, pooled: Pooled, tune: bool) -> None:
        data = self.data
        if not data.focus.is_traded_off:
            pooled = pooled.monotone(data, estimate)
        untrusted = 1 - pooled.trust
        measured = pooled.trust * pooled.variance
        self._transform = transform_for(estimate, measured + untrusted * self._noise, data.focus)
        self.transformed_above = self._transform.high
        level = self._transform.forward(estimate)
        slope = self._transform.slope(estimate)
        values = self._values(level + slope * (data.mean - estimate))

        self._centre = float(values.mean())
        self._scale = scale = float(values.std()) or float(np.sqrt(pooled.variance.mean())) or 1.0
        variance = pooled.trust * pooled.with_own_runs(data, estimate) / scale / scale * slope**2
        training = TrainingSet(
            data.points,
            (values - self._centre) / scale,
            variance / data.replications,
            untrusted / data.replications,
        )
        if tune:
            dof = (data.replications - 1).sum()
            scatter = float(data.scatter / scale / scale @ slope**2)
            self.hyperparameters = fit_hyperparameters(
                training.only(self._subset(self._designs_to_tune_on)),
                data.factor_of,
                Repeats(min(dof, _MOST_DOF), scatter / max(dof, 1)),
                self.hyperparameters,
            )
        assert self.hyperparameters
        order = np.argsort(level)
        self._noise_curve = level[order], (measured * slope**2 + untrusted * self._noise)[order]
        kernel = Kernel(self.hyperparameters, data.factor_of)
        self._fitted = Regression(training.only(self._kept), kernel)

    @property
    def _designs_to_tune_on(self) -> int:
        """Fewer serve for few factors, and keep the fit a small part of a short study."""
        if self.data.focus.is_traded_off:  # a whole front matters, and not one neighbourhood
            return _MOST_FOR_HYPERPARAMETERS
        factors = int(self.data.factor_of[-1]) + 1
        return min(60 + 6 * factors + self.data.runs // 50, _MOST_FOR_HYPERPARAMETERS)

    def _values(self, linearised: Floats) -> Floats:
        """Return the values to fit. Transforming each mean damps a skewed run, but is biased. So
        as the runs grow, that gives way to a transform that is linear about each likely mean."""
        unbiased = self.data.runs / (self.data.runs + _HALF_UNBIASED)
        return unbiased * linearised + (1 - unbiased) * self._transform.forward(self.data.mean)

    @property
    def _noise(self) -> float:
        """The fitted variance of one run, on the scale of the transform."""
        return self.hyperparameters.noise * self._scale**2 if self.hyperparameters else 0.0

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
        if len(residual) < _FEWEST_TO_JUDGE:
            return False
        count = self.data.replications[self._kept]
        # A rare outcome gives a large residual too, but the design's own variance then shows it.
        own = self.data.scatter[self._kept] / np.maximum(count - 1, 1) / count
        own *= (self._transform.slope(self.data.mean[self._kept]) / self.scale) ** 2
        noise = np.maximum(self._fitted.noise, own)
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
