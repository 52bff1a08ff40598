"""A Gaussian process over the designs, for values that are about 1 apart.

A design's true value is a constant, plus a smooth part with a Matérn 3/2 covariance, plus a term of
its own. The formulas are those of Rasmussen and Williams (2006), chapters 2 and 5.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import OptimizeResult, minimize
from scipy.spatial.distance import cdist

from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.system.arrays import Floats, Ints

_CONSTANT = 4.0  # its prior variance
_LEAST_NOISE = 1e-7  # which keeps the covariance positive definite, whatever is rounded
_ITERATIONS = 40
_FLAT = 0.5  # a smooth variance
_NARROW = 0.2  # times the usual lengths
_FIRST_OWN = 0.01  # the search starts no lower, since the likelihood is flat down there


class _Prior(NamedTuple):
    """Of a logarithm, which is normal between bounds."""

    usual: float
    std: float
    least: float
    most: float


_LENGTH = _Prior(0.5, 1.0, 0.01, 100.0)  # for one factor. It grows with the root of their number
_SMOOTH = _Prior(1.0, 1.5, 1e-4, 1e3)
_OWN = _Prior(1e-4, 3.0, 1e-7, 10.0)


class Shape(NamedTuple):
    """What is fitted."""

    lengths: Floats  # [factor]: how far it must move for the smooth part to change much
    smooth: float  # this and the next are variances
    own: float


class Data(NamedTuple):
    """Each is [design]."""

    designs: Ints
    values: Floats
    noise: Floats  # the variance of each value about the truth


def fitted_shape(space: Space, data: Data, start: Shape | None) -> Shape:
    """Return the posterior mode of the hyperparameters."""
    factors = space.factors
    length = _LENGTH._replace(usual=_LENGTH.usual * np.sqrt(factors))
    usual, std, least, most = np.transpose([*[length] * factors, _SMOOTH, _OWN])
    apart = np.zeros((factors, len(data.designs) ** 2))  # squared, between each pair of designs
    for factor, own in zip(space.factor_of, space.points[data.designs].T, strict=True):
        apart[factor] += np.subtract.outer(own, own).ravel() ** 2

    def misfit(logs: Floats) -> tuple[float, Floats]:
        value, slope = _misfit(_shape_of(logs), apart, data)
        off = (logs - np.log(usual)) / std
        return value + off @ off / 2, slope + off / std

    def mode_from(first: Floats) -> OptimizeResult:
        first = np.append(first[:-1], max(first[-1], _FIRST_OWN))
        options = {"maxiter": _ITERATIONS, "ftol": 1e-4}
        bounds = np.log([least, most]).T
        return minimize(misfit, np.log(first), jac=True, bounds=bounds, options=options)

    found = mode_from(usual if start is None else np.append(start.lengths, start[1:]))
    if _shape_of(found.x).smooth < _FLAT:  # a local mode, perhaps, that calls a narrow peak noise
        narrow = np.append(_NARROW * usual[:factors], usual[factors:])
        found = min(found, mode_from(narrow), key=lambda each: each.fun)
    return _shape_of(found.x)


def _smooth_part(shape: Shape, apart: Floats) -> tuple[Floats, Floats]:
    """Its covariance, and the exponential in that."""
    distance = np.sqrt(3 / shape.lengths**2 @ apart).reshape(math.isqrt(apart.shape[1]), -1)
    decay = shape.smooth * np.exp(-distance)
    return (1 + distance) * decay, decay


def _shape_of(logs: Floats) -> Shape:
    return Shape(np.exp(logs[:-2]), *np.exp(logs[-2:]))


def _misfit(shape: Shape, apart: Floats, data: Data) -> tuple[float, Floats]:
    """Minus the log likelihood, and its slope in the logarithm of each part of the shape."""
    smooth, decay = _smooth_part(shape, apart)
    root = _root(smooth + _CONSTANT, shape.own + data.noise)
    inverse = lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    weights = inverse @ data.values
    pull = (inverse - np.outer(weights, weights)) / 2  # the slope in each entry of the covariance
    by_length = 3 / shape.lengths**2 * (apart @ (pull * decay).ravel())
    slope = np.append(by_length, [np.vdot(pull, smooth), shape.own * pull.trace()])
    return data.values @ weights / 2 + np.log(root.diagonal()).sum(), slope


def _root(covariance: Floats, noise: Floats) -> Floats:
    """The lower Cholesky factor, once the noise is added."""
    covariance[np.diag_indices(len(noise))] += noise + _LEAST_NOISE
    root: Floats = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    return root


class Process:
    """The posterior."""

    def __init__(self, space: Space, shape: Shape, data: Data) -> None:
        self.shape = shape
        self._space = space
        self.data = data
        root = _root(self._prior(data.designs, data.designs), data.noise)
        self._whiten = lapack.dtrtri(root, lower=True)[0]
        self._white_values = self._whiten @ data.values

    def _shared_prior(self, points: Floats, designs: Ints) -> Floats:
        """The covariance [point, design], but for the designs' own terms."""
        scales = np.sqrt(3) / self.shape.lengths[self._space.factor_of]
        covariance = cdist(points * scales, self._space.points[designs] * scales)
        decay = np.exp(-covariance)
        covariance += 1
        covariance *= decay
        covariance *= self.shape.smooth
        covariance += _CONSTANT
        return covariance

    def _prior(self, these: Ints, those: Ints) -> Floats:
        """The covariance [these, those]."""
        covariance = self._shared_prior(self._space.points[these], those)
        covariance[np.intersect1d(these, those, True, True)[1:]] += self.shape.own
        return covariance

    def _whitened(self, prior: Floats) -> Floats:
        """[datum, design], from the prior covariance [design, datum]."""
        whitened: Floats = blas.dtrmm(1.0, self._whiten, prior.T, lower=True, overwrite_b=True)
        return whitened

    def at(self, designs: Ints) -> tuple[Floats, Floats]:
        """The mean and the variance of each one's true value. No design may be there twice."""
        return self._posterior(self._prior(designs, self.data.designs))

    def between(self, points: Floats) -> tuple[Floats, Floats]:
        """The same of new designs, if there were any at these points."""
        return self._posterior(self._shared_prior(points, self.data.designs))

    def _posterior(self, with_the_data: Floats) -> tuple[Floats, Floats]:
        whitened = self._whitened(with_the_data)
        prior = _CONSTANT + self.shape.smooth + self.shape.own
        variance = prior - np.einsum("ij,ij->j", whitened, whitened)
        return self._white_values @ whitened, np.maximum(variance, _LEAST_NOISE / 100)

    def covariance(self, designs: Ints) -> Floats:
        whitened = self._whitened(self._prior(designs, self.data.designs))
        return self._prior(designs, designs) - whitened.T @ whitened

    def smoothed(self) -> Floats:
        """The mean at each datum."""
        return self.data.values - self.data.noise * (self._white_values @ self._whiten)

    def left_out(self) -> tuple[Floats, Floats]:
        """How far each datum is from what the others predict, and the variance of that."""
        precision = np.einsum("ij,ij->j", self._whiten, self._whiten)
        return self._white_values @ self._whiten / precision, 1 / precision
