"""Random smooth surfaces, with uneven noise and run times. envs/terrain.md states the model."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.problems.families.base import Family
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.support.arrays import Floats, Ints

LEVELS = {"x": range(16), "y": range(16)}

_PLACES = np.linspace(0, 1, len(LEVELS["x"]))
_DESIGNS = len(_PLACES) ** 2
_WAVES = 32  # in a surface
_LENGTHSCALES = 0.15, 0.5  # the range of lengthscales, as fractions of the grid's side
_GENTLE = 0.5  # the lengthscale of the surfaces of the noise and the times
_NOISE = 0.5  # the usual standard deviation of a run
_UNEVEN = 0.5  # the standard deviation, over the designs, of the logs of the noise and the times
_TIME_SHAPE = 0.3  # the standard deviation of the log of one run's time


class Instance(NamedTuple):
    """One instance's parameters, each with an entry for every design."""

    mean: Floats
    std: Floats
    mean_time: Floats


def _surface(normals: Floats, lengthscales: Floats) -> Floats:
    """Return a sum of random Fourier features, from `normals` [4, wave].

    It approximates a Gaussian process with variance 1 and a squared exponential kernel (Rahimi and
    Recht 2007).
    """
    along_x, along_y = np.exp(
        1j * _PLACES[:, None] * (normals[:2] / lengthscales[:, None])[:, None]
    )
    heights = (normals[2] + 1j * normals[3]) / np.sqrt(_WAVES)
    return np.asarray(np.einsum("xw,yw->xy", along_x * heights, along_y).real.ravel())


def instance(number: int) -> Instance:
    uniforms, normals = instance_draws(np.array([number], np.uint64), 3 * 4 * _WAVES)
    of_means, of_noise, of_times = normals.reshape(3, 4, _WAVES)
    lengthscales = _LENGTHSCALES[0] * (_LENGTHSCALES[1] / _LENGTHSCALES[0]) ** uniforms[:2, 0]
    gentle = np.full(2, _GENTLE)
    times = np.exp(_UNEVEN * _surface(of_times, gentle))
    return Instance(
        mean=_surface(of_means, lengthscales),
        std=_NOISE * np.exp(_UNEVEN * _surface(of_noise, gentle)),
        mean_time=times / times.mean(),
    )


class Terrain(Family):
    instances = 2**52
    shares_inputs = False

    def __init__(self, split: str = "train") -> None:
        super().__init__(LEVELS, np.zeros(_DESIGNS), np.ones(_DESIGNS), split)

    def law(self, episodes: int) -> LognormalLaw:
        mean, std, mean_time = np.ones((3, _DESIGNS, episodes))
        none = np.zeros(episodes)
        return LognormalLaw(mean, std, mean_time, none, np.full(episodes, _TIME_SHAPE), none)

    def set_up(self, law: LognormalLaw, episodes: Ints, numbers: Ints) -> Floats:
        for episode, number in zip(episodes.tolist(), numbers.tolist(), strict=True):
            for table, own in zip(law, instance(number), strict=False):
                table[:, episode] = own
        return law.mean[:, episodes]
