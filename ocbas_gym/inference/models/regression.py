"""Gaussian process regression on standardised values.

The formulas are those of Rasmussen and Williams (2006), chapter 2.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ocbas_gym.inference.models.base import Points
from ocbas_gym.inference.models.kernel import Hyperparameters, Kernel
from ocbas_gym.support.arrays import Floats, Ints

_JITTER = 1e-7  # keeps the covariance positive definite under rounding


class TrainingSet(NamedTuple):
    """A value's variance about its true mean has a part that repeated runs have measured, and a
    part that is a multiple of the `noise` hyperparameter."""

    points: Points
    values: Floats
    measured_noise: Floats
    noise_multiple: Floats

    def only(self, places: Ints) -> "TrainingSet":
        return TrainingSet(self.points.only(places), *(column[places] for column in self[1:]))

    def noise(self, hyperparameters: Hyperparameters) -> Floats:
        return self.measured_noise + self.noise_multiple * hyperparameters.noise


def cholesky(covariance: Floats, noise: Floats) -> Floats:
    """Add the noise to the diagonal in place, and return the lower Cholesky factor."""
    covariance.flat[:: len(noise) + 1] += noise + _JITTER
    root: Floats = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    return root


class Regression:
    """The posterior, given the kernel."""

    def __init__(self, data: TrainingSet, kernel: Kernel) -> None:
        self.data = data
        self.noise = data.noise(kernel.hyperparameters)
        self._kernel = kernel
        self._features = kernel.features(data.points)
        self._root = cholesky(self._prior(data.points, self._features), self.noise)
        self._weights: Floats = lapack.dpotrs(self._root, data.values, lower=True)[0]

    def _prior(self, points: Points, features: Floats) -> Floats:
        """Return the prior covariance [point, training point]."""
        return self._kernel.between(points, self.data.points, features @ self._features.T)

    @cached_property
    def _whiten(self) -> Floats:
        inverse: Floats = lapack.dtrtri(self._root, lower=True)[0]
        return inverse

    def _whitened(self, prior: Floats) -> Floats:
        """Whiten a prior covariance in place, and return it as [training point, point]."""
        whitened: Floats = blas.dtrmm(1.0, self._whiten, prior.T, lower=True, overwrite_b=True)
        return whitened

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance at each point."""
        features = self._kernel.features(points)
        prior = self._prior(points, features)
        mean = prior @ self._weights
        whitened = self._whitened(prior)
        variance = self._kernel.variances(features) - np.einsum("ij,ij->j", whitened, whitened)
        return mean, np.maximum(variance, _JITTER / 100)

    def covariance(self, points: Points) -> Floats:
        features = self._kernel.features(points)
        whitened = self._whitened(self._prior(points, features))
        return self._kernel.between(points, points, features @ features.T) - whitened.T @ whitened

    def smoothed(self) -> Floats:
        """Return the posterior mean at each training point."""
        return self.data.values - self.noise * self._weights

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return each training point's leave-one-out residual, and the variance of that."""
        precision = np.einsum("ij,ij->j", self._whiten, self._whiten)
        return self._weights / precision, 1 / precision
