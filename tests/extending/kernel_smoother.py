"""A model from outside the package. docs/guides/extending.md shows it."""

import numpy as np

from ocbas_gym import Model


class KernelSmoother(Model):
    """A weighted mean of the nearby results, which is less certain far from them."""

    def __init__(self, bandwidth=0.05):
        self.bandwidth = bandwidth

    def fit(self, data):
        self.x, self.means, self.counts = data.points.x, data.mean, data.replications
        self.noise, self.spread = data.pooled_variance, data.mean.var()

    def posterior(self, points):
        squared = ((points.x[:, None] - self.x) ** 2).sum(axis=2) / self.bandwidth**2
        nearest = squared.min(axis=1)
        weight = self.counts * np.exp(nearest[:, None] - squared)
        weight /= weight.sum(axis=1, keepdims=True)
        mean = weight @ self.means
        bias = (weight * (self.means - mean[:, None]) ** 2).sum(axis=1)
        far_away = self.spread * (1 - np.exp(-nearest / 50))
        return mean, weight**2 @ (self.noise / self.counts) + bias + far_away
