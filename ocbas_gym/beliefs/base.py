"""A belief: what the results so far say of every design's true means, for a batch of episodes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ocbas_gym.system.arrays import Bools, Floats, Ints


class Means(NamedTuple):
    """A belief's arrays, as a kernel takes them. `Belief` describes each."""

    mean: Floats
    error: Floats
    freedom: Floats
    known: Bools
    watched: bool

    def grown(self, growth: Floats) -> "Means":
        """As if each had this many times its results [design, episode], and the same means."""
        return self._replace(error=self.error / growth, freedom=self.freedom * growth)


class Belief(ABC):
    """Values are costs, in each output's own unit. tests/beliefs/test_contract.py has what every
    kind must keep to.

    A kind in which the designs' errors are not independent overrides `covariance` and `draws`.
    """

    watched: bool  # whether a verdict or a stop rests on it, which calls for more caution

    @property
    @abstractmethod
    def mean(self) -> Floats:
        """[output, design, episode]. Infinite for a design that has no result, or is not usable."""

    @property
    @abstractmethod
    def error(self) -> Floats:
        """[output, design, episode]: the variance of each mean. It is 0 only for a known value."""

    @property
    @abstractmethod
    def freedom(self) -> Floats:
        """[design, episode]: the degrees of freedom of its errors, at least 1."""

    @property
    @abstractmethod
    def known(self) -> Bools:
        """[design, episode]: whether its errors mean anything. If not, anything may be true."""

    @property
    def means(self) -> Means:
        return Means(self.mean, self.error, self.freedom, self.known, self.watched)

    def covariance(self, output: int, few: Ints) -> Floats:
        """[few, design, episode]: between the means of these few designs and those of all."""
        error = self.error[output]
        is_itself = few[:, None] == np.arange(len(error))
        return np.where(is_itself[..., None], error, 0.0)

    def draws(self, noise: Floats) -> Floats:
        """[output, design, episode, draw]: joint draws of the true means.

        `noise` [output, design, 1, draw] is standard normal.
        """
        return self.mean[..., None] + np.sqrt(self.error)[..., None] * noise
