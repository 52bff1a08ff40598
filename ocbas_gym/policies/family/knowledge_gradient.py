"""The knowledge gradient under a correlated Gaussian posterior (Frazier, Powell and Dayanik 2009).

The exact value compares all the designs at once. This adds up the expected gains from one design
overtaking the leader, over the few best designs and the one that is run.
"""

import numpy as np
from scipy.special import erfcx

from ocbas_gym.inference.family.gaussian import Posterior
from ocbas_gym.support.arrays import Bools, Floats, Ints

_CONTENDERS = 8
_FARTHEST = 30.0  # standard deviations. No gain is taken to be smaller than at that distance


def expected_gain(gap: Floats, std: Floats) -> Floats:
    """Return the mean of max(std × Z - gap, 0), for a standard normal Z."""
    z = np.minimum(gap / np.maximum(std, 1e-300), _FARTHEST)
    tail = 1 / np.sqrt(2 * np.pi) - z * erfcx(z / np.sqrt(2)) / 2
    return std * np.exp(-z * z / 2) * tail


class Lookahead:
    """The value of one more run of each design, after some runs that are assumed to be made."""

    def __init__(self, posterior: Posterior, noise: Floats, present: Bools) -> None:
        self._posterior = posterior
        self._present = present
        self._episodes = np.arange(len(noise))[:, None]
        means = np.where(present, posterior.mean, np.inf)
        self._contenders = means.argsort(axis=1)[:, :_CONTENDERS]  # the leader is first
        self._gaps = means - means.min(axis=1, keepdims=True)
        self._covariance = posterior.covariance_with(self._contenders)
        self._variance = posterior.variance
        self._noise = noise + 1e-12 * self._variance.max(axis=1, keepdims=True) + 1e-300
        self._updates: list[Floats] = []  # whose outer products have left the covariance

    def values(self) -> Floats:
        """Return [episode, design]."""
        per_std = 1 / np.sqrt(self._variance + self._noise)
        of_the_leader = self._covariance[:, :1]
        slopes = np.abs(self._covariance[:, 1:] - of_the_leader) * per_std[:, None]
        gaps = self._gaps[self._episodes, self._contenders[:, 1:]]
        values = expected_gain(gaps[..., None], slopes).max(axis=1)
        own = expected_gain(self._gaps, np.abs(self._variance - of_the_leader[:, 0]) * per_std)
        return np.where(self._present, np.maximum(values, own), -1.0)

    def assume(self, designs: Ints) -> None:
        """Assume one more run of a design in each episode, which changes no mean."""
        at = self._episodes, designs[:, None]
        column = self._posterior.covariance_with(designs[:, None])[:, 0]
        for update in self._updates:
            column -= update * update[at]
        update = column / np.sqrt((self._variance + self._noise)[at])
        self._updates.append(update)
        self._variance = np.maximum(self._variance - update**2, 0)
        self._covariance -= update[self._episodes, self._contenders, None] * update[:, None]
