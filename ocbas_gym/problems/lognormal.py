"""Skewed values and heavy-tailed times."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.kernels.jit import inline
from ocbas_gym.engine.streams import normal, word
from ocbas_gym.system.arrays import Floats


class LognormalLaw(NamedTuple):
    """Lognormal noise and times, scaled to the given mean, std and mean time."""

    mean: Floats  # [design, episode], like the next two
    std: Floats
    mean_time: Floats
    noise_shape: Floats  # [episode]: the log std of the noise. 0 is Gaussian; below, a left tail
    time_shape: Floats  # [episode]: the log std of the time
    correlation: Floats  # [episode]: between the two underlying normals

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        noise = normal(word(stream, 2 * number))
        pace = normal(word(stream, 2 * number + 1))
        return skewed(self, design, episode, noise, pace)


@inline
def skewed(
    law: LognormalLaw, design: int, episode: int, noise: float, pace: float
) -> tuple[float, float]:
    """A value and a time, from two independent standard normals."""
    rho = law.correlation[episode]
    shape = law.time_shape[episode]
    pace = rho * noise + math.sqrt(1 - rho * rho) * pace
    time = law.mean_time[design, episode] * math.exp(shape * (pace - shape / 2))
    shape = law.noise_shape[episode]
    if shape != 0:
        spread = math.copysign(math.sqrt(math.expm1(shape * shape)), shape)
        noise = math.expm1(shape * (noise - shape / 2)) / spread
    return law.mean[design, episode] + law.std[design, episode] * noise, time
