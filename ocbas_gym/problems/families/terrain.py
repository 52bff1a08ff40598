"""Random smooth surfaces, with uneven noise and run times. envs/terrain.md states the model."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.problems.families.simulated import SimulatedFamily
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.support.arrays import Array, Floats, Ints

LEVELS = {"x": range(16), "y": range(16)}

_PLACES = np.linspace(0, 1, len(LEVELS["x"]))
_DESIGNS = len(_PLACES) ** 2
_WAVES = 32  # in a surface
_USUAL = 2**52  # instances
_LENGTHSCALES = 0.15, 0.5  # the range of lengthscales, as fractions of the grid's side
_SHIFTED_LENGTHSCALES = 0.08, 0.14
_GENTLE = 0.5  # the lengthscale of the surfaces of the noise and the times
_NOISE = 0.5  # the usual standard deviation of a run
_UNEVEN = 0.5  # the standard deviation, over the designs, of the logs of the noise and the times
_SHIFTED_UNEVEN = 1.5  # of the times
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


def _lengthscales(instances: Ints) -> Floats:
    """Return [factor, instance]."""
    uniforms = instance_draws(instances.astype(np.uint64), len(LEVELS))[0]
    low, high = np.where(instances[:, None] < _USUAL, _LENGTHSCALES, _SHIFTED_LENGTHSCALES).T
    return low * (high / low) ** uniforms


def instance(number: int) -> Instance:
    normals = instance_draws(np.array([number], np.uint64), 3 * 4 * _WAVES)[1]
    of_means, of_noise, of_times = normals.reshape(3, 4, _WAVES)
    gentle = np.full(2, _GENTLE)
    times = np.exp((_UNEVEN if number < _USUAL else _SHIFTED_UNEVEN) * _surface(of_times, gentle))
    return Instance(
        mean=_surface(of_means, _lengthscales(np.array([number]))[:, 0]),
        std=_NOISE * np.exp(_UNEVEN * _surface(of_noise, gentle)),
        mean_time=times / times.mean(),
    )


class Terrain(SimulatedFamily):
    usual = _USUAL
    shifted = _USUAL // 2
    shares_inputs = False

    def __init__(self, split: str = "train") -> None:
        super().__init__(LEVELS, np.zeros(_DESIGNS), np.ones(_DESIGNS), split)

    def parameters(self, instances: Ints) -> dict[str, Array]:
        return dict(zip(("x_lengthscale", "y_lengthscale"), _lengthscales(instances), strict=True))

    def law(self, episodes: int) -> LognormalLaw:
        mean, std, mean_time = np.ones((3, _DESIGNS, episodes))
        none = np.zeros(episodes)
        return LognormalLaw(mean, std, mean_time, none, np.full(episodes, _TIME_SHAPE), none)

    def set_up(self, law: LognormalLaw, episodes: Ints, instances: Ints) -> Floats:
        for episode, number in zip(episodes.tolist(), instances.tolist(), strict=True):
            for table, own in zip(law, instance(number), strict=False):
                table[:, episode] = own
        return law.mean[:, episodes]
