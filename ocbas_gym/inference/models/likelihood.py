"""Fitting the Gaussian process's hyperparameters, at their posterior mode.

The gradient is that of Rasmussen and Williams (2006), chapter 5.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult, minimize

from ocbas_gym.inference.models.kernel import CONSTANT, FINER, Hyperparameters, additive_features
from ocbas_gym.inference.models.regression import TrainingSet, cholesky
from ocbas_gym.support.arrays import Floats, Ints

_ITERATIONS = 30
_PROGRESS = 1e-3  # relative, in an iteration, below which the optimiser stops
_FLAT = 0.5  # a signal variance below which the fit is restarted from shorter lengthscales
_SHORTER = 0.2  # times the prior's lengthscales
_FIRST_NUGGET = 0.01  # the optimiser starts no lower, since the likelihood is flat there


class _Prior(NamedTuple):
    """A truncated lognormal distribution."""

    median: float
    log_std: float
    low: float
    high: float


_LENGTHSCALE = _Prior(0.4, 0.7, 0.01, 100.0)  # the median grows with the root of the dimension
_SHARED_LOG_STD = 0.5  # of a further multiplier that all the lengthscales have in common
_SIGNAL = _Prior(1.5, 1.0, 1e-4, 1e3)
_DETAIL = _Prior(0.02, 1.0, 1e-6, 1e3)
_ADDITIVE = _Prior(0.4, 1.5, 1e-6, 1e3)
_NUGGET = _Prior(1e-4, 3.0, 1e-7, 10.0)
_NOISE = _Prior(0.05, 1.2, 1e-7, 100.0)


class Repeats(NamedTuple):
    """What the repeated runs of all the designs say about the noise of one run."""

    dof: float = 0.0
    variance: float = 0.0


class Likelihood:
    """The negative log marginal likelihood of a training set and the `repeats` behind it."""

    def __init__(self, data: TrainingSet, factor_of: Ints, repeats: Repeats) -> None:
        self._data = data
        self._repeats = repeats
        self._squares = np.zeros((factor_of[-1] + 1, len(data.values) ** 2))  # of the distances
        for factor, column in zip(factor_of, data.points.x.T, strict=True):
            self._squares[factor] += np.subtract.outer(column, column).ravel() ** 2
        features = additive_features(data.points.x, factor_of)
        self._additive = features @ features.T

    def at(self, guess: Hyperparameters) -> tuple[float, Floats]:
        """Return its value, and its gradient in the logarithms of the hyperparameters."""
        data = self._data
        rates = 5 / guess.lengthscales**2
        squared = (rates @ self._squares).reshape(self._additive.shape)
        distance = np.sqrt(squared)
        decay = np.exp(-distance)
        finer_decay = np.square(np.square(decay))
        slope = (1 + distance) * decay
        finer_slope = (1 + FINER * distance) * finer_decay
        squared /= 3
        matern = slope + squared * decay
        finer = finer_slope + FINER**2 * squared * finer_decay
        terms = matern, finer, self._additive
        covariance = sum(map(np.multiply, guess[1:4], terms), np.float64(CONSTANT))
        root = cholesky(covariance, guess.nugget + data.noise(guess))
        lower = lapack.dpotri(root, lower=True)[0]
        inverse = lower + lower.T
        inverse.flat[:: len(inverse) + 1] /= 2
        weights = inverse @ data.values
        by_entry = inverse - np.outer(weights, weights)  # twice the gradient in the covariance
        dof, variance = self._repeats
        slopes = guess.signal * slope + FINER**2 * guess.detail * finer_slope
        by_lengthscale = rates / 3 * (self._squares @ (by_entry * slopes).ravel())
        by_variance = [
            *(own * np.vdot(by_entry, term) for own, term in zip(guess[1:4], terms, strict=True)),
            guess.nugget * by_entry.trace(),
            guess.noise * by_entry.diagonal() @ data.noise_multiple
            + dof * (1 - variance / guess.noise),
        ]
        value = data.values @ weights + 2 * np.log(root.diagonal()).sum()
        value += dof * (np.log(guess.noise) + variance / guess.noise)
        return value / 2, np.append(by_lengthscale, by_variance) / 2


def fit_hyperparameters(
    data: TrainingSet, factor_of: Ints, repeats: Repeats, start: Hyperparameters | None
) -> Hyperparameters:
    """Return the posterior mode."""
    likelihood = Likelihood(data, factor_of, repeats)
    factors = int(factor_of[-1]) + 1
    lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * np.sqrt(factors))
    priors = [*[lengthscale] * factors, _SIGNAL, _DETAIL, _ADDITIVE, _NUGGET, _NOISE]
    median, log_std, low, high = np.transpose(priors)
    covariance = np.diag(log_std**2)
    covariance[:factors, :factors] += _SHARED_LOG_STD**2
    precision = np.linalg.inv(covariance)
    centre = np.log(median)

    def negative_log_posterior(logs: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.at(Hyperparameters.from_logs(logs))
        pull = precision @ (logs - centre)
        return value + pull @ (logs - centre) / 2, gradient + pull

    def mode_from(first: Hyperparameters) -> OptimizeResult:
        logs = first._replace(nugget=max(first.nugget, _FIRST_NUGGET)).logs()
        options = {"maxiter": _ITERATIONS, "ftol": _PROGRESS / max(len(data.values) / 30, 1)}
        bounds = np.log([low, high]).T
        return minimize(negative_log_posterior, logs, jac=True, bounds=bounds, options=options)

    usual = Hyperparameters.from_logs(centre)
    found = mode_from(start or usual)
    mode = Hyperparameters.from_logs(found.x)
    if mode.signal + mode.detail + mode.additive < _FLAT:  # it may have taken a peak for noise
        shorter = usual._replace(lengthscales=_SHORTER * usual.lengthscales)
        found = min(found, mode_from(shorter), key=lambda each: each.fun)
    return Hyperparameters.from_logs(found.x)
