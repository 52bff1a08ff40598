"""Skewed values and heavy-tailed times."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import normal, word
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline


class LognormalLaw(NamedTuple):
    """Lognormal noise and times, scaled to the given mean, std and mean time."""

    mean: Floats  # [design, episode], as are `std` and `mean_time`
    std: Floats
    mean_time: Floats
    noise_shape: Floats  # [episode]: the log std of the noise. 0 is Gaussian; below, a left tail
    time_shape: Floats  # [episode]: the log std of the time
    correlation: Floats  # [episode]: between the two underlying normals

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        noise = normal(word(stream, 2 * number))
        time_noise = normal(word(stream, 2 * number + 1))
        return skewed(self, design, episode, noise, time_noise)


@inline
def skewed(
    law: LognormalLaw, design: int, episode: int, noise: float, time_noise: float
) -> tuple[float, float]:
    """Return a value and a time, given two independent standard normals."""
    rho = law.correlation[episode]
    shape = law.time_shape[episode]
    time_noise = rho * noise + math.sqrt(1 - rho * rho) * time_noise
    time = law.mean_time[design, episode] * math.exp(shape * (time_noise - shape / 2))
    shape = law.noise_shape[episode]
    if shape != 0:
        spread = math.copysign(math.sqrt(math.expm1(shape * shape)), shape)
        noise = math.expm1(shape * (noise - shape / 2)) / spread
    return law.mean[design, episode] + law.std[design, episode] * noise, time
