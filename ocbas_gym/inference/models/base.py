"""The interface of a surrogate model. docs/guides/extending.md shows how to write one."""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from ocbas_gym.support.arrays import Floats, Ints


class Points(NamedTuple):
    """Designs, as a model sees them."""

    x: Floats  # [design, coordinate], from 0 to 1 for the study's own designs
    keys: Ints  # which tell apart designs with the same coordinates. Negative for others

    def only(self, places: Ints | slice) -> "Points":
        return Points(self.x[places], self.keys[places])


class Focus(NamedTuple):
    """The range of costs that decides the answer. An output transform must leave it unchanged."""

    limit: float | None = None  # the costs near this limit, if the output has one
    worst: float = -math.inf  # otherwise those up to this
    is_traded_off: bool = False  # against other objectives, so that its poor values matter too

    def badness(self, costs: Floats) -> Floats:
        """Return numbers that are least for the costs that matter most."""
        return costs if self.limit is None else np.abs(costs - self.limit)


class Data(NamedTuple):
    """One output's results so far. They are costs, so less is better."""

    points: Points
    replications: Floats  # [design], like the next two
    mean: Floats
    scatter: Floats  # the sum of squared deviations from the mean
    factor_of: Ints  # [coordinate]: the factor that it belongs to
    runs: int  # in the whole study, with its failures
    focus: Focus = Focus()

    @property
    def pooled_variance(self) -> float:
        """The variance of one result, or 0 if no design has two."""
        return float(self.scatter.sum() / max((self.replications - 1).sum(), 1))


class Posterior(NamedTuple):
    """The distribution of each design's true mean, on the scale of the model's output transform."""

    mean: Floats
    variance: Floats


class Model(ABC):
    """Predicts one output from the designs' settings. It guides a search, and supports no claim.

    A subclass provides `fit` and `posterior`. The defaults of the other members describe a model
    with no output transform, constant noise and independent errors.
    """

    data: Data  # that it was last fitted to
    transformed_above = math.inf  # the cost beyond which the output transform is not the identity

    @abstractmethod
    def fit(self, data: Data) -> None:
        """Fit the model. It is a shallow copy of the last fit, so it may start from that one's
        attributes, but must replace them rather than change them in place."""

    @abstractmethod
    def posterior(self, points: Points) -> Posterior:
        """Predict the true means of these designs, which are all different."""

    def fitted_to(self, data: Data) -> Self:
        """Return a fitted copy, and leave this model as it is."""
        fitted = copy.copy(self)
        fitted.data = data
        fitted.fit(data)
        return fitted

    @property
    def scale(self) -> float:
        """The typical difference between two designs' means."""
        return float(self.data.mean.std()) or 1.0

    def relative_covariance(self, points: Points) -> Floats:
        """Return the posterior covariance, divided by `scale` squared to avoid underflow."""
        return np.diag(self.posterior(points)[1] / self.scale**2)

    def noise_at(self, means: Floats) -> Floats:
        """Return the variance of one run, for designs with these posterior means."""
        return np.full(len(means), self.data.pooled_variance)

    def to_costs(self, values: Floats) -> Floats:
        """Undo the output transform."""
        return values

    def slope_at(self, costs: Floats) -> Floats:
        """Return the derivative of the output transform."""
        return np.ones(len(costs))

    @property
    def is_noisy(self) -> bool:
        """Whether a typical run varies more than the designs' means do."""
        return self.data.pooled_variance > self.scale**2

    @property
    def is_rough(self) -> bool:
        """Whether it predicts so badly that every design should be run instead."""
        return False

    @property
    def error_inflation(self) -> float:
        """The factor on its standard errors, in the intervals that users are shown."""
        return 1.0
