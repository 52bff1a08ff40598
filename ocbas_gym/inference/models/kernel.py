"""The covariance function of the Gaussian process.

It is the sum of a constant, two Matérn 5/2 terms, an additive term and a nugget for each design.

The second Matérn term has a quarter of the first's lengthscales. Without it, a steep and smooth
trend would make the model too sure of the details near the optimum. Among a few numbers, the
axes of both may be sheared, to follow a valley along which two settings make up for each other.

The additive term gives each factor an effect of its own, which is a polynomial for a number. It
carries what is learned about one factor to designs that differ in all the others.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.models.base import Points
from ocbas_gym.space.search_space import distances
from ocbas_gym.support.arrays import Bools, Floats, Ints

_MOST_SHEARED = 5  # numbers
FINER = 4  # the ratio of the two Matérn terms' lengthscales
CONSTANT = 4.0  # the prior variance of the constant
_DEGREE_WEIGHTS = np.array([1.0, 1.0, 0.5, 0.25]) / 1.5  # standard deviations, from degree 1 up


class Hyperparameters(NamedTuple):
    """All but the first two are variances, on the scale of the standardised values."""

    lengthscales: Floats  # [factor]
    shears: Floats  # one for each of the `sheared_pairs`
    signal: float  # of the first Matérn term
    detail: float  # of the second
    additive: float
    nugget: float
    noise: float  # of one run, as far as repeated runs have not measured it


def is_a_number(factor_of: Ints) -> Bools:
    """Return whether each coordinate is a number, and not a level of a category."""
    is_alone: Bools = np.bincount(factor_of)[factor_of] == 1
    return is_alone


def sheared_pairs(factor_of: Ints) -> tuple[Ints, Ints]:
    """Return the ordered pairs of coordinates, of which a multiple of the first is added to the
    second. Many numbers have too many pairs to fit."""
    numbers = np.flatnonzero(is_a_number(factor_of))
    first, second = np.nonzero(~np.eye(len(numbers) * (len(numbers) <= _MOST_SHEARED), dtype=bool))
    return numbers[first], numbers[second]


def additive_features(x: Floats, factor_of: Ints) -> Floats:
    """Return features [point, feature] whose inner products are the additive term."""
    is_number = is_a_number(factor_of)
    u = 2 * x[:, is_number].clip(0, 1) - 1
    squared = u * u
    quartic = (4.375 * squared - 3.75) * squared + 0.375
    legendre = u, 1.5 * squared - 0.5, (2.5 * squared - 1.5) * u, quartic
    weights = _DEGREE_WEIGHTS * np.sqrt([3, 5, 7, 9])  # which give each polynomial a variance of 1
    features = [weight * each for weight, each in zip(weights, legendre, strict=True)]
    stacked: Floats = np.hstack([*features, np.sqrt(2) * x[:, ~is_number]])
    return stacked / np.sqrt(factor_of[-1] + 1)


def _matern_factor(distance: Floats, variance: float, rate: float) -> Floats:
    """Return the Matérn covariance at `rate` times the distance, without its exponential factor."""
    factor = distance * (variance * rate**2 / 3)
    factor += variance * rate
    factor *= distance
    factor += variance
    return factor


class Kernel:
    def __init__(self, hyperparameters: Hyperparameters, factor_of: Ints) -> None:
        self.hyperparameters = hyperparameters
        self._factor_of = factor_of
        self.scales = np.sqrt(5) / hyperparameters.lengthscales[factor_of]
        self._shear = None
        if hyperparameters.shears.size:
            self._shear = np.eye(len(factor_of))
            self._shear[sheared_pairs(factor_of)] = hyperparameters.shears

    def placed(self, x: Floats) -> Floats:
        """Return the coordinates in which the Matérn terms measure distance."""
        return (x if self._shear is None else x @ self._shear) * self.scales

    def features(self, points: Points) -> Floats:
        """Return features whose inner products are the constant and the additive term."""
        additive = additive_features(points.x, self._factor_of)
        constant = np.full((len(additive), 1), np.sqrt(CONSTANT))
        return np.hstack((constant, np.sqrt(self.hyperparameters.additive) * additive))

    def variances(self, features: Floats) -> Floats:
        own: Floats = np.einsum("ij,ij->i", features, features)
        fitted = self.hyperparameters
        return own + (fitted.signal + fitted.detail + fitted.nugget)

    def between(self, these: Points, those: Points, products: Floats) -> Floats:
        """Return the covariance [these, those], given the `products` of their features."""
        distance = distances(self.placed(these.x), self.placed(those.x))
        decay = np.exp(-distance)
        covariance = _matern_factor(distance, self.hyperparameters.detail, FINER)
        for _ in range(FINER - 1):
            covariance *= decay
        covariance += _matern_factor(distance, self.hyperparameters.signal, 1)
        covariance *= decay
        covariance += products
        same_design = np.intersect1d(these.keys, those.keys, return_indices=True)[1:]
        covariance[same_design] += self.hyperparameters.nugget
        return covariance
