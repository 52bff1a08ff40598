"""A Gaussian prior on a value for each design, with a covariance of low rank plus a diagonal.

Arrays have the episode first, and then the design.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Floats, Ints

_FEW = 12.0  # instances, with which a design's own variance is as large as its shared one
_FILLINGS = 5  # rounds of replacing missing values by their predictions
_LEAST_VARIANCE = 1e-6  # of the mean variance


class Posterior(NamedTuple):
    """The covariance is `root @ root.T`, plus `own` on the diagonal."""

    mean: Floats
    root: Floats  # [episode, design, direction]
    own: Floats

    @property
    def variance(self) -> Floats:
        variance: Floats = np.einsum("edr,edr->ed", self.root, self.root)
        return variance + self.own

    def covariance_with(self, designs: Ints) -> Floats:
        """Return [episode, listed design, design], for a few `designs` of each episode."""
        episodes = np.arange(len(designs))[:, None]
        covariance = self.root[episodes, designs] @ self.root.swapaxes(1, 2)
        covariance[episodes, np.arange(designs.shape[1]), designs] += self.own[episodes, designs]
        return covariance


class Gaussian(NamedTuple):
    mean: Floats  # [design], as is `own`
    basis: Floats  # [design, direction]
    own: Floats

    @classmethod
    def fitted(cls, values: Floats, weights: Floats, rank: int) -> "Gaussian":
        """Fit the leading principal components of `values` [instance, design], which may have NaN.

        Few instances make the designs seem more alike than they are. So each design also gets a
        variance of its own, which falls with the square of the effective number of instances.
        """
        is_missing = np.isnan(values)
        filled = np.where(is_missing, np.nanmean(values, axis=0), values)
        for _ in range(1 + _FILLINGS * bool(is_missing.any())):
            mean = weights @ filled
            weighted = np.sqrt(weights)[:, None] * (filled - mean)
            variances, directions = np.linalg.eigh(weighted.T @ weighted)
            basis = directions[:, -rank:] * np.sqrt(np.maximum(variances[-rank:], 0))
            total = np.square(weighted).sum(axis=0)
            own = np.maximum(total - np.square(basis).sum(axis=1), 0)
            differences = np.square(weighted - weighted.mean(axis=1, keepdims=True)).sum(axis=0)
            own += (
                min(_FEW * float(weights @ weights), 1.0) ** 2
                * (differences + differences.mean())
                / 2
            )
            prior = cls(mean, basis, own + _LEAST_VARIANCE * (total.mean() or 1.0))
            if is_missing.any():
                filled = prior.given(filled, np.where(is_missing, np.inf, 0.0)).mean
        return prior

    def with_offset(self, std: float) -> "Gaussian":
        """Return the prior with a further random term that all the designs share."""
        return self._replace(basis=np.column_stack((self.basis, np.full(len(self.mean), std))))

    def given(self, values: Floats, noise: Floats) -> Posterior:
        """Condition on values with these variances, which are infinite for an unseen design."""
        weight = 1 / (self.own + noise)
        surprise = np.where(weight > 0, values - self.mean, 0.0)
        precision = (self.basis.T * weight[:, None]) @ self.basis + np.eye(self.basis.shape[1])
        whitened = self.basis @ np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2)
        shared = (whitened @ ((weight * surprise)[:, None] @ whitened).swapaxes(1, 2))[..., 0]
        unexplained = 1 - self.own * weight
        mean = self.mean + surprise + unexplained * (shared - surprise)
        whitened *= unexplained[..., None]
        return Posterior(mean, whitened, self.own * unexplained)

    def log_likelihood(self, values: Floats, noise: Floats) -> float:
        """Return the log density of one episode's values, up to a term in their number."""
        seen = noise < np.inf
        covariance = self.basis[seen] @ self.basis[seen].T + np.diag((self.own + noise)[seen])
        surprise = (values - self.mean)[seen]
        distance = surprise @ np.linalg.solve(covariance, surprise)
        return float(-(distance + np.linalg.slogdet(covariance)[1]) / 2)
