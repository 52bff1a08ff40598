"""Fitting the Gaussian process's hyperparameters, at their posterior mode.

The gradient is that of Rasmussen and Williams (2006), chapter 5.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import OptimizeResult, minimize

from ocbas_gym.inference.models.kernel import (
    CONSTANT,
    FINER,
    Hyperparameters,
    Kernel,
    additive_features,
    sheared_pairs,
)
from ocbas_gym.inference.models.regression import TrainingSet, cholesky
from ocbas_gym.space.search_space import distances
from ocbas_gym.support.arrays import Floats, Ints

_ITERATIONS = 30
_PROGRESS = 1e-3  # relative, in an iteration, below which the optimiser stops
_FLAT = 0.5  # a signal variance below which the fit is restarted from shorter lengthscales
_SHORTER = 0.2  # times the prior's lengthscales
_FIRST_NUGGET = 1e-3  # the optimiser starts no lower, since the likelihood is flat there


class _Prior(NamedTuple):
    """A truncated lognormal distribution."""

    median: float
    log_std: float
    low: float
    high: float


_LENGTHSCALE = _Prior(0.4, 0.7, 0.01, 100.0)  # the median grows with the root of the dimension
_SHARED_LOG_STD = 0.5  # of a further multiplier that all the lengthscales have in common
_SHEAR_STD = 0.5  # of all the shears of one coordinate together
_MOST_SHEAR = 5.0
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
        self._factor_of = factor_of
        self._pairs = sheared_pairs(factor_of)
        features = additive_features(data.points.x, factor_of)
        self._additive = features @ features.T

    def at(self, guess: Hyperparameters) -> tuple[float, Floats]:
        """Return its value, and its gradient in the shears and the logarithms of the others."""
        data = self._data
        kernel = Kernel(guess, self._factor_of)
        placed = kernel.placed(data.points.x)
        distance = distances(placed, placed)
        decay = np.exp(-distance)
        finer_decay = np.square(np.square(decay))
        slope = (1 + distance) * decay
        finer_slope = (1 + FINER * distance) * finer_decay
        squared = distance * distance / 3
        matern = slope + squared * decay
        finer = finer_slope + FINER**2 * squared * finer_decay
        terms = matern, finer, self._additive
        covariance = CONSTANT + guess.signal * matern + guess.detail * finer
        covariance += guess.additive * self._additive
        root = cholesky(covariance, guess.nugget + data.noise(guess))
        lower = lapack.dpotri(root, lower=True)[0]
        inverse = lower + lower.T
        inverse.flat[:: len(inverse) + 1] /= 2
        weights = inverse @ data.values
        by_entry = inverse - np.outer(weights, weights)  # twice the gradient in the covariance
        dof, variance = self._repeats
        slopes = guess.signal * slope + FINER**2 * guess.detail * finer_slope
        slopes *= by_entry
        by_place = 2 / 3 * (slopes @ placed - slopes.sum(axis=1)[:, None] * placed)
        by_lengthscale = -np.bincount(self._factor_of, (by_place * placed).sum(axis=0))
        by_shear = (
            (data.points.x.T @ by_place * kernel.scales)[self._pairs] if guess.shears.size else []
        )
        by_variance = [
            *(own * np.vdot(by_entry, term) for own, term in zip(guess[2:5], terms, strict=True)),
            guess.nugget * by_entry.trace(),
            guess.noise * by_entry.diagonal() @ data.noise_multiple
            + dof * (1 - variance / guess.noise),
        ]
        value = data.values @ weights + 2 * np.log(root.diagonal()).sum()
        value += dof * (np.log(guess.noise) + variance / guess.noise)
        return value / 2, np.concatenate((by_lengthscale, by_shear, by_variance)) / 2


class _Priors:
    """The joint prior, in coordinates in which each hyperparameter's is a standard normal."""

    def __init__(self, factor_of: Ints) -> None:
        self._factors = factors = int(factor_of[-1]) + 1
        second = sheared_pairs(factor_of)[1]
        self._shears = slice(factors, factors + len(second))
        lengthscale = _LENGTHSCALE._replace(median=_LENGTHSCALE.median * np.sqrt(factors))
        shear_std = _SHEAR_STD / np.sqrt(np.bincount(second).max(initial=1))
        shear = _Prior(1.0, shear_std, np.exp(-_MOST_SHEAR), np.exp(_MOST_SHEAR))  # its exponential
        priors = [lengthscale] * factors + [shear] * len(second)
        median, self.std, *ends = np.transpose(
            [*priors, _SIGNAL, _DETAIL, _ADDITIVE, _NUGGET, _NOISE]
        )
        self._centre = np.log(median)
        self.bounds = ((np.log(ends) - self._centre) / self.std).T
        covariance = np.eye(len(median))
        covariance[:factors, :factors] += (_SHARED_LOG_STD / lengthscale.log_std) ** 2
        self.precision = np.linalg.inv(covariance)

    def at(self, z: Floats) -> Hyperparameters:
        logs = self._centre + self.std * z
        variances = np.exp(logs[self._shears.stop :])
        return Hyperparameters(np.exp(logs[: self._factors]), logs[self._shears], *variances)

    def z_of(self, each: Hyperparameters) -> Floats:
        logs = np.concatenate((np.log(each.lengthscales), each.shears, np.log(each[2:])))
        z: Floats = (logs - self._centre) / self.std
        return z


def fit_hyperparameters(
    data: TrainingSet, factor_of: Ints, repeats: Repeats, start: Hyperparameters | None
) -> Hyperparameters:
    """Return the posterior mode."""
    likelihood = Likelihood(data, factor_of, repeats)
    priors = _Priors(factor_of)

    def negative_log_posterior(z: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.at(priors.at(z))
        pull = priors.precision @ z
        return value + float(pull @ z) / 2, gradient * priors.std + pull

    def mode_from(first: Hyperparameters) -> OptimizeResult:
        z = priors.z_of(first._replace(nugget=max(first.nugget, _FIRST_NUGGET)))
        options = {"maxiter": _ITERATIONS, "ftol": _PROGRESS / max(len(data.values) / 30, 1)}
        return minimize(negative_log_posterior, z, jac=True, bounds=priors.bounds, options=options)

    usual = priors.at(np.zeros(len(priors.std)))
    found = mode_from(start or usual)
    mode = priors.at(found.x)
    if mode.signal + mode.detail + mode.additive < _FLAT:  # it may have taken a peak for noise
        shorter = usual._replace(lengthscales=_SHORTER * usual.lengthscales)
        found = min(found, mode_from(shorter), key=lambda each: each.fun)
    return priors.at(found.x)
