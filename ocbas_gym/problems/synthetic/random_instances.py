"""The Random problem: a new instance each episode."""

import math

import numpy as np

from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.errors import design_count
from ocbas_gym.inference.beliefs.one_output.posterior import Prior
from ocbas_gym.problems.base import no_twins
from ocbas_gym.problems.normal import Normal, NormalLaw
from ocbas_gym.support.arrays import Floats, Ints, Words


class Random(Normal):
    """mean ~ N(0, 3²), std = 6·exp(U(-0.7, 0.7)), mean time = 10·exp(U(-1, 0.5))."""

    drawn = True
    has_prior = True
    shares_inputs = False

    def __init__(self, designs: int = 10) -> None:
        average_time = 10 * (math.exp(0.5) - math.exp(-1)) / 1.5
        super().__init__(np.zeros(design_count(designs)), 6.0, average_time)

    def new_instances(self, law: NormalLaw, episodes: Ints, keys: Words) -> Floats:
        uniforms, normals = instance_draws(keys, 2 * self.size)
        law.mean[:, episodes] = means = 3 * normals[: self.size]
        law.std[:, episodes] = 6 * np.exp(1.4 * uniforms[: self.size] - 0.7)
        tenth_of_mean_time = np.exp(1.5 * uniforms[self.size :] - 1)
        law.times.tick[:, episodes] = tenth_of_mean_time
        return means

    def prior(self, law: NormalLaw) -> Prior:
        shape = law.mean.shape
        return Prior(np.zeros(shape), np.full(shape, 3.0), law.std, no_twins(*shape))
