"""A belief: what the results so far say about every design's true means, for a batch of
episodes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Bools, Floats, Ints


class Means(NamedTuple):
    """A belief's arrays, in the form that a kernel takes. `Belief` describes each."""

    mean: Floats
    variance: Floats
    dof: Floats
    known: Bools
    watched: bool

    def grown(self, growth: Floats) -> "Means":
        """Return the means as if each design had `growth` [design, episode] times as many
        results."""
        return self._replace(variance=self.variance / growth, dof=self.dof * growth)


class Belief(ABC):
    """Its values are costs, in each output's own unit. tests/beliefs/test_contract.py has the
    contract.

    A belief in which the designs' errors are correlated overrides `covariance` and `draws`.
    """

    watched: bool  # whether a verdict or a stop rests on it, which calls for more caution

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """The means [output, design, episode]. Infinite for a design with no result, or not
        usable."""

    @property
    @abstractmethod
    def variance(self) -> Floats:
        """The variance [output, design, episode] of each mean. It is 0 only for a known value."""

    @property
    @abstractmethod
    def dof(self) -> Floats:
        """The degrees of freedom [design, episode] of those variances, at least 1."""

    @property
    @abstractmethod
    def known(self) -> Bools:
        """Whether each design has enough results for its variances to mean anything."""

    @property
    def means(self) -> Means:
        return Means(self.mean, self.variance, self.dof, self.known, self.watched)

    def covariance(self, output: int, few: Ints) -> Floats:
        """Return the covariance [few, design, episode] between a few designs' means and all of
        them."""
        variance = self.variance[output]
        is_itself = few[:, None] == np.arange(len(variance))
        return np.where(is_itself[..., None], variance, 0.0)

    def draws(self, noise: Floats) -> Floats:
        """Return joint draws [output, design, episode, draw] of the true means.

        `noise` [output, design, 1, draw] is standard normal.
        """
        return self.mean[..., None] + np.sqrt(self.variance)[..., None] * noise
