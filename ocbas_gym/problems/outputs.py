"""One output of a problem, as an environment draws it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.support.arrays import Bools, Floats, Ints, Words


class Draws(NamedTuple):
    """The source of one output. All of a problem's outputs give the same time for a replication."""

    law: Law
    # Gives some episodes their instances, and returns their true means [design, episode or 1].
    new_instances: Callable[[Ints, Words], Floats | None]
    exact: Bools  # [episode]: whether it is a known value of the designs


def fixed_draws(law: Law, means: Floats | None, episodes: int, exact: bool = False) -> Draws:
    """Return the source of an output whose distribution is the same in every episode."""
    truth = None if means is None else means[:, None]
    return Draws(law, functools.partial(_always, truth), np.full(episodes, exact))


def _always(truth: Floats | None, episodes: Ints, keys: Words) -> Floats | None:
    return truth


class TimeLaw(NamedTuple):
    """The run time as the value."""

    runs: Law

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        time = draw(self.runs, design, episode, stream, number)[1]
        return time, time


class KnownLaw(NamedTuple):
    """A known value of the design, with the run's time."""

    runs: Law
    values: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        return self.values[design], draw(self.runs, design, episode, stream, number)[1]


class Uncompiled:
    """Wraps a law that calls Python, so that it is not compiled."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        return self._law.draw(design, episode, stream, number)
