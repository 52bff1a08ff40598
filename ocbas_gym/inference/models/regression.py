"""Gaussian process regression on standardised values with known noise.

The kernel is the sum of a constant, a Matérn 3/2 term and a nugget for each design. The formulas
are those of Rasmussen and Williams (2006), chapters 2 and 5.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import OptimizeResult, minimize

from ocbas_gym.inference.models.base import Points
from ocbas_gym.space.search_space import distances
from ocbas_gym.support.arrays import Floats, Ints

_CONSTANT = 4.0  # the prior variance of the constant
_JITTER = 1e-7  # keeps the covariance positive definite under rounding
_ITERATIONS = 40
_FLAT = 0.5  # a signal variance below which the fit is restarted from shorter lengthscales
_SHORTER = 0.2  # times the prior's lengthscales
_FIRST_NUGGET = 0.01  # the optimiser starts no lower, since the likelihood is flat there


class _Prior(NamedTuple):
    """A truncated lognormal distribution."""

    median: float
    log_std: float
    low: float
    high: float


_LENGTHSCALE = _Prior(0.5, 1.0, 0.01, 100.0)  # the median grows with the root of the dimension
_SIGNAL = _Prior(1.0, 1.5, 1e-4, 1e3)
_NUGGET = _Prior(1e-4, 3.0, 1e-7, 10.0)


class Hyperparameters(NamedTuple):
    lengthscales: Floats  # [factor]
    signal: float  # the variance of the Matérn term
    nugget: float

    @classmethod
    def from_logs(cls, logs: Floats) -> "Hyperparameters":
        return cls(np.exp(logs[:-2]), *np.exp(logs[-2:]))


class TrainingSet(NamedTuple):
    points: Points
    values: Floats
    noise: Floats  # the variance of each value about the true mean

    def only(self, places: Ints) -> "TrainingSet":
        return TrainingSet(self.points.only(places), self.values[places], self.noise[places])


def fit_hyperparameters(
    data: TrainingSet, factor_of: Ints, start: Hyperparameters | None
) -> Hyperparameters:
    """Return the posterior mode."""
    factors = int(factor_of[-1]) + 1
    lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * np.sqrt(factors))
    median, log_std, low, high = np.transpose([*[lengthscale] * factors, _SIGNAL, _NUGGET])
    squared_distances = np.zeros((factors, len(data.values) ** 2))
    for factor, column in zip(factor_of, data.points.x.T, strict=True):
        squared_distances[factor] += np.subtract.outer(column, column).ravel() ** 2

    def negative_log_posterior(logs: Floats) -> tuple[float, Floats]:
        guess = Hyperparameters.from_logs(logs)
        value, gradient = negative_log_likelihood(guess, squared_distances, data)
        z = (logs - np.log(median)) / log_std
        return value + z @ z / 2, gradient + z / log_std

    def mode_from(first: Floats) -> OptimizeResult:
        logs = np.log(np.append(first[:-1], max(first[-1], _FIRST_NUGGET)))
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        bounds = np.log([low, high]).T
        return minimize(negative_log_posterior, logs, jac=True, bounds=bounds, options=options)

    found = mode_from(median if start is None else np.append(start.lengthscales, start[1:]))
    if Hyperparameters.from_logs(found.x).signal < _FLAT:  # it may have taken a peak for noise
        shorter = np.append(_SHORTER * median[:factors], median[factors:])
        found = min(found, mode_from(shorter), key=lambda each: each.fun)
    return Hyperparameters.from_logs(found.x)


def negative_log_likelihood(
    guess: Hyperparameters, squared_distances: Floats, data: TrainingSet
) -> tuple[float, Floats]:
    """Return its value, and its gradient in the logarithms of the hyperparameters."""
    size = math.isqrt(squared_distances.shape[1])
    distance = np.sqrt(3 / guess.lengthscales**2 @ squared_distances).reshape(size, -1)
    decay = guess.signal * np.exp(-distance)
    matern = (1 + distance) * decay
    root = _cholesky(matern + _CONSTANT, guess.nugget + data.noise)
    inverse = lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    weights = inverse @ data.values
    by_entry = (inverse - np.outer(weights, weights)) / 2  # the gradient in the covariance
    by_lengthscale = 3 / guess.lengthscales**2 * (squared_distances @ (by_entry * decay).ravel())
    by_variance = [np.vdot(by_entry, matern), guess.nugget * by_entry.trace()]
    value = data.values @ weights / 2 + np.log(root.diagonal()).sum()
    return value, np.append(by_lengthscale, by_variance)


def _cholesky(covariance: Floats, noise: Floats) -> Floats:
    """Add the noise to the diagonal in place, and return the lower Cholesky factor."""
    covariance[np.diag_indices(len(noise))] += noise + _JITTER
    root: Floats = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    return root


class Regression:
    """The posterior, given the hyperparameters."""

    def __init__(self, data: TrainingSet, factor_of: Ints, fitted: Hyperparameters) -> None:
        self.data = data
        self._fitted = fitted
        self._scales = np.sqrt(3) / fitted.lengthscales[factor_of]
        root = _cholesky(self._prior(data.points, data.points), data.noise)
        self._whiten = lapack.dtrtri(root, lower=True)[0]
        self._white_values = self._whiten @ data.values

    def _prior(self, these: Points, those: Points) -> Floats:
        """Return the prior covariance [these, those]."""
        covariance = distances(these.x * self._scales, those.x * self._scales)
        decay = np.exp(-covariance)
        covariance += 1
        covariance *= decay
        covariance *= self._fitted.signal
        covariance += _CONSTANT
        same_design = np.intersect1d(these.keys, those.keys, return_indices=True)[1:]
        covariance[same_design] += self._fitted.nugget
        return covariance

    def _whitened(self, points: Points) -> Floats:
        """Return the whitened prior covariance [training point, point]."""
        prior = self._prior(points, self.data.points)
        whitened: Floats = blas.dtrmm(1.0, self._whiten, prior.T, lower=True, overwrite_b=True)
        return whitened

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance at each point."""
        whitened = self._whitened(points)
        prior = _CONSTANT + self._fitted.signal + self._fitted.nugget
        variance = prior - np.einsum("ij,ij->j", whitened, whitened)
        return self._white_values @ whitened, np.maximum(variance, _JITTER / 100)

    def covariance(self, points: Points) -> Floats:
        whitened = self._whitened(points)
        return self._prior(points, points) - whitened.T @ whitened

    def smoothed(self) -> Floats:
        """Return the posterior mean at each training point."""
        return self.data.values - self.data.noise * (self._white_values @ self._whiten)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each training point's leave-one-out residual, and the variance of that."""
        precision = np.einsum("ij,ij->j", self._whiten, self._whiten)
        return self._white_values @ self._whiten / precision, 1 / precision
