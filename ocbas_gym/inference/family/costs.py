"""The two priors on the designs' true means. Both work on compressed costs."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.family.gaussian import Gaussian, Posterior
from ocbas_gym.inference.family.sample import Compression, TrainingSample
from ocbas_gym.support.arrays import Floats

_RANK = 48
_USUAL_SPREAD = 0.3  # of the median variance. See `GaussianPrior`
_NOISE_WEIGHT = 4.0  # of the family's usual noise against an episode's own, in degrees of freedom
_SIMILAR = 0.015  # of the instances, over which one's noise is averaged
_FEWEST_SIMILAR = 2


class Seen(NamedTuple):
    """An episode's results, as costs. Each array is [episode, design]."""

    counts: Floats
    means: Floats  # which are ignored where the count is 0
    stds: Floats


class GaussianPrior:
    """The means are jointly Gaussian, with the moments of the training instances.

    In the covariance, an instance counts for less if its designs depart far from their usual
    order. A few such instances would otherwise set it.
    """

    def __init__(self, sample: TrainingSample, transform: Compression) -> None:
        self.transform = transform
        values = transform.forward(sample.costs)
        mean = Gaussian.fitted(values, sample.weights, _RANK).mean
        spread = np.nanvar(values - mean, axis=1)
        weights = sample.weights / (spread + (_USUAL_SPREAD * np.median(spread) or 1.0))
        self.gaussian = Gaussian.fitted(values, weights / weights.sum(), _RANK)._replace(mean=mean)
        self._noise = np.nanmean(np.square(transform.forward(sample.runs) - values), axis=(0, 1))

    def noise(self, seen: Seen) -> Floats:
        """Return the variance of one run. Repeated runs say how noisy this instance is."""
        dof = np.maximum(seen.counts - 1, 0).clip(max=_NOISE_WEIGHT) * (self._noise > 0)
        own = np.where(dof > 0, seen.stds * self.transform.slope(seen.means), 0.0) ** 2
        ratios = dof * own / np.where(self._noise > 0, self._noise, 1)
        ratio = (_NOISE_WEIGHT + ratios.sum(axis=1)) / (_NOISE_WEIGHT + dof.sum(axis=1))
        return ratio[:, None] * self._noise

    def posterior(self, seen: Seen) -> Posterior:
        return self.gaussian.given(*self._evidence(seen))

    def log_likelihood(self, seen: Seen) -> float:
        """Return the log density of one episode's means."""
        return self.gaussian.log_likelihood(*(each[0] for each in self._evidence(seen)))

    def _evidence(self, seen: Seen) -> tuple[Floats, Floats]:
        variance = np.where(seen.counts > 0, self.noise(seen) / np.maximum(seen.counts, 1), np.inf)
        return self.transform.forward(seen.means), variance


class InstancePrior:
    """The instance is one of the training instances, but for a small error in each mean.

    That error is as large as the difference between a training instance and its nearest.
    """

    def __init__(self, sample: TrainingSample, transform: Compression) -> None:
        self.transform = transform
        values = transform.forward(sample.costs)
        squares = np.square(transform.forward(sample.runs) - values).mean(axis=0)
        self.values, squares = (
            np.where(np.isnan(each), np.nanmean(each, axis=0), each) for each in (values, squares)
        )
        lengths = np.square(self.values).sum(axis=1)
        distances = lengths - 2 * self.values @ self.values.T
        np.fill_diagonal(distances, np.inf)
        nearest = distances.argmin(axis=1)
        np.fill_diagonal(distances, -np.inf)
        count = min(max(round(_SIMILAR * len(values)), _FEWEST_SIMILAR), len(values))
        similar = distances.argpartition(count - 1, axis=1)[:, :count]
        self.noise = np.array([squares[own].mean(axis=0) for own in similar])
        mismatch = np.square(self.values - self.values[nearest]).mean(axis=0)
        self.mismatch = mismatch + 1e-6 * (self.values.var() or 1.0)
        self._log_weights = np.log(sample.weights)
        self._centre = self.values.mean(axis=0)
        variance = self.noise + self.mismatch
        centred = self.values - self._centre
        terms = 1 / variance, -2 * centred / variance, centred**2 / variance, np.log(variance)
        self._terms = np.hstack(terms).T

    def log_likelihoods(self, seen: Seen) -> Floats:
        """Return [episode, instance]: the log density of the means, times the instance's weight.

        Further runs of a design count for less and less, since they leave its mismatch as it is.
        """
        noise = self.noise.mean(axis=0)
        runs = seen.counts * (noise + self.mismatch)
        runs /= noise + np.maximum(seen.counts, 1) * self.mismatch
        has_run = seen.counts > 0
        values = np.where(has_run, self.transform.forward(seen.means) - self._centre, 0.0)
        sums = np.hstack((runs * values**2, runs * values, runs, has_run)) @ self._terms
        sums -= np.log(np.where(has_run, runs, 1.0)).sum(axis=1, keepdims=True)
        return self._log_weights - sums / 2

    def chances(self, seen: Seen) -> Floats:
        """Return the posterior probability of each instance, as [episode, instance]."""
        logs = self.log_likelihoods(seen)
        chances = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -50))
        return chances / chances.sum(axis=1, keepdims=True)
