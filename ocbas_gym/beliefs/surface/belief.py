"""What the surfaces say of some of the designs."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky

from ocbas_gym.beliefs.base import Belief
from ocbas_gym.beliefs.surface.output import OutputSurface
from ocbas_gym.system.arrays import Bools, Floats, Ints
from ocbas_gym.system.threads import on_one_thread

_FREEDOM = 1e6  # its errors are normal
_ROUNDING = 1e-9  # of a surface's variance, by which a covariance may fail to be positive


class SurfaceBelief(Belief):
    """For one episode, and only these `designs`. `sources` has each output's surface, or its known
    costs [design].

    Its numbers are on the surfaces' own scales. Those are the outputs' near the answer and the
    limits, and keep every order elsewhere. `costs` turns them back.
    """

    watched = False

    def __init__(self, sources: Sequence[OutputSurface | Floats], designs: Ints) -> None:
        self.designs = designs
        self.surfaces = {
            at: own for at, own in enumerate(sources) if isinstance(own, OutputSurface)
        }
        self._mean = np.empty((len(sources), len(designs), 1))
        self._error = np.zeros_like(self._mean)
        for output, source in enumerate(sources):
            if isinstance(source, OutputSurface):
                self._mean[output, :, 0], self._error[output, :, 0] = source.at(designs)
            else:
                self._mean[output, :, 0] = source[designs]

    @property
    def mean(self) -> Floats:
        return self._mean

    @property
    def error(self) -> Floats:
        return self._error

    @property
    def freedom(self) -> Floats:
        return np.full((len(self.designs), 1), _FREEDOM)

    @property
    def known(self) -> Bools:
        return np.ones((len(self.designs), 1), bool)

    def covariance(self, output: int, few: Ints) -> Floats:
        if output not in self.surfaces:
            return super().covariance(output, few)
        surface = self.surfaces[output]
        return surface.unit**2 * surface.relative_covariance(self.designs)[few, :, None]

    def draws(self, noise: Floats) -> Floats:
        draws = self.mean[..., None] + np.zeros_like(noise)
        for output, surface in self.surfaces.items():
            rounding = _ROUNDING * np.eye(len(self.designs))
            covariance = surface.relative_covariance(self.designs) + rounding
            root = surface.unit * cholesky(covariance, lower=True)
            draws[output, :, 0] += root @ noise[output, :, 0]
        return draws

    @on_one_thread
    def drawn_costs(self, normals: Floats) -> Floats:
        """[output, design, draw], like the standard normals."""
        return self.costs(self.draws(normals[:, :, None])[:, :, 0])

    def costs(self, squeezed: Floats) -> Floats:
        """[output, ...]: in the outputs' own units."""
        costs = squeezed.copy()
        for output, surface in self.surfaces.items():
            costs[output] = surface.squeeze.undone(squeezed[output])
        return costs
