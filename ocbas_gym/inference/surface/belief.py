"""The models' posterior for some designs, in the form that a goal reads."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky

from ocbas_gym.inference.beliefs.base import Belief
from ocbas_gym.inference.models.base import Model, Points
from ocbas_gym.inference.surface.search_data import SearchData
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.threads import on_one_thread

_NORMAL = 1e6  # degrees of freedom
_CHUNK = 4_096  # designs that are encoded at once, since categories take many coordinates
_JITTER = 1e-9  # of a model's variance, by which a covariance may fail to be positive definite


class SurfaceBelief(Belief):
    """A belief about these `designs`, for one episode. `models` has each simulated output's.

    Its numbers are on the scales of the models' output transforms. Those equal the costs near the
    answer and the limits, and preserve the order elsewhere. `costs` converts them back.
    """

    watched = False

    def __init__(self, models: Mapping[int, Model], data: SearchData, designs: Ints) -> None:
        self.designs = designs
        self.models = models
        self._data = data
        self._mean = np.empty((data.outputs, len(designs), 1))
        self._variance = np.zeros_like(self._mean)
        for start in range(0, len(designs), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            points = self.points if len(designs) <= _CHUNK else data.points(designs[chunk])
            for output, model in models.items():
                self._mean[output, chunk, 0], self._variance[output, chunk, 0] = model.posterior(
                    points
                )
        for output in set(range(data.outputs)) - models.keys():
            self._mean[output, :, 0] = data.known_costs(output, designs)

    @cached_property
    def points(self) -> Points:
        return self._data.points(self.designs)

    @property
    def mean(self) -> Floats:
        return self._mean

    @property
    def variance(self) -> Floats:
        return self._variance

    @property
    def dof(self) -> Floats:
        return np.full((len(self.designs), 1), _NORMAL)

    @property
    def known(self) -> Bools:
        return np.ones((len(self.designs), 1), bool)

    def covariance(self, output: int, few: Ints) -> Floats:
        if output not in self.models:
            return super().covariance(output, few)
        model = self.models[output]
        return model.scale**2 * model.relative_covariance(self.points)[few, :, None]

    def draws(self, noise: Floats) -> Floats:
        draws = self.mean[..., None] + np.zeros_like(noise)
        for output, model in self.models.items():
            jitter = _JITTER * np.eye(len(self.designs))
            root = cholesky(model.relative_covariance(self.points) + jitter, lower=True)
            draws[output, :, 0] += model.scale * root @ noise[output, :, 0]
        return draws

    @on_one_thread
    def drawn_costs(self, normals: Floats) -> Floats:
        """Convert standard normals [output, design, draw] to joint draws of the true costs."""
        return self.costs(self.draws(normals[:, :, None])[:, :, 0])

    def costs(self, values: Floats) -> Floats:
        """Convert values [output, ...] to the outputs' own units."""
        costs = values.copy()
        for output, model in self.models.items():
            costs[output] = model.to_costs(values[output])
        return costs
