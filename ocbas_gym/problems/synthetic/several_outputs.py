"""The training family's instances with several outputs. See envs/train.md."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ocbas_gym.engine.streams import instance_draws, normal, word
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.support.arrays import Bools, Floats, Ints, Words

OUTPUTS = "first", "second", "third"
LIMIT = 0.05  # the means of every output lie about this
# The shares of the episodes in which...
_KNOWN = 0.3  # the first output is a known value
_EVENTS = 0.25  # the second is 0 or 1, and likewise the third
_NONE_FEASIBLE = 0.1  # no design has the second under the limit
_PARAMETERS = 8  # random numbers for each output, and as many for the whole instance


class OutputLaw(NamedTuple):
    output: int
    mean: Floats  # [design, episode], as are the next three
    std: Floats
    threshold: Floats  # of the noise, above which an event happens. NaN if it is not 0 or 1
    mean_time: Floats
    time_shape: Floats  # [episode], as are the next two: the log std of the time
    with_outputs: Floats  # its loading on the noise that a replication's outputs share
    with_designs: Floats  # and on the noise that all the designs share

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        own = word(word(stream, 2 * design + 1), number)
        a = self.with_outputs[episode]
        b = math.sqrt(1 - a * a)
        noise = a * normal(word(own, 1)) + b * normal(word(own, 2 + self.output))
        loading = self.with_designs[episode]
        if loading != 0:
            everyones = word(word(stream, 0), number)
            shared = a * normal(word(everyones, 1)) + b * normal(word(everyones, 2 + self.output))
            noise = loading * shared + math.sqrt(1 - loading * loading) * noise
        shape = self.time_shape[episode]
        time = self.mean_time[design, episode] * math.exp(
            shape * (normal(word(own, 0)) - shape / 2)
        )
        value = self.mean[design, episode] + self.std[design, episode] * noise
        if not math.isnan(self.threshold[design, episode]):
            value = 1.0 if noise > self.threshold[design, episode] else 0.0
        return value, time


def draws_of(name: str, designs: int, episodes: int, replications: float, common: bool) -> Draws:
    mean, std, threshold, mean_time = np.ones((4, designs, episodes))
    law = OutputLaw(OUTPUTS.index(name), mean, std, threshold, mean_time, *np.zeros((3, episodes)))
    exact = np.zeros(episodes, bool)
    return Draws(law, functools.partial(_set_up, law, exact, replications, common), exact)


def _set_up(
    law: OutputLaw, exact: Bools, replications: float, common: bool, episodes: Ints, keys: Words
) -> Floats:
    drawn, exact[episodes] = _instances(law.output, keys, len(law.mean), replications, common)
    for array, values in zip(law[1:], drawn[1:], strict=True):
        array[..., episodes] = values
    return drawn.mean


def _instances(
    index: int, keys: Words, designs: int, replications: float, common: bool
) -> tuple[OutputLaw, Bools]:
    """Draw instances in which each design has a position on a trade-off.

    The first output rises along it, and the second falls. Gaps are scaled to the standard error
    after `replications` of each design.
    """
    uniforms, normals = instance_draws(keys, (1 + len(OUTPUTS)) * (designs + _PARAMETERS))
    uniforms = uniforms.reshape(1 + len(OUTPUTS), designs + _PARAMETERS, -1)
    normals = normals.reshape(uniforms.shape)
    whole, time_draws = uniforms[0, :_PARAMETERS], uniforms[0, _PARAMETERS:]
    tightness, width, shift, unequal, kind, direction, tie, infeasible = uniforms[
        1 + index, :_PARAMETERS
    ]

    along = np.sqrt(tightness) * (1.0, -1.0, np.where(direction < 0.5, 1.0, -1.0))[index]
    place = (
        along * normals[0, _PARAMETERS:] + np.sqrt(1 - tightness) * normals[1 + index, _PARAMETERS:]
    )
    place += 1.6 * shift - 1.0  # from about 30% to 85% are under the limit
    if index == 1:
        lifted = place - place.min(axis=0) + 0.1 + 0.4 * shift
        place = np.where(infeasible < _NONE_FEASIBLE, lifted, place)
    spread = 4 * 6**width / math.sqrt(replications)  # in standard deviations

    known = (kind < _KNOWN) & (index == 0)
    events = (kind < _EVENTS) & (index > 0)
    rate = np.clip(LIMIT * np.exp(np.minimum(spread, 1.2) * place), 1e-4, 0.9)
    std = np.exp(unequal**1.5 * (2 * uniforms[1 + index, _PARAMETERS:] - 1))  # up to 7-fold
    mean_time = np.exp(1.8 * whole[0] ** 1.5 * (2 * time_draws - 1))  # up to 36-fold
    law = OutputLaw(
        index,
        mean=np.where(events, rate, LIMIT + spread * place),
        std=np.where(known, 0.0, std),
        threshold=np.where(events, -ndtri(rate), np.nan),
        mean_time=mean_time / (mean_time.cumsum(axis=0)[-1] / designs),
        time_shape=1.1 * whole[1],
        with_outputs=np.where(whole[2] < 0.6, 1.9 * tie - 0.95, 0.0),
        with_designs=np.sqrt(1 - 0.02 ** whole[3]) * common,
    )
    return law, known
