"""One law for the tasks of a user's family."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.problems.replay import ReplayLaw
from ocbas_gym.support.arrays import Ints

# The fields of a law that do not have a row for each design.
_OF_ALL_DESIGNS = "most", "weights", "noise_shape", "time_shape", "correlation"


class JoinedLaw(NamedTuple):
    """The laws of all the tasks, concatenated along the designs into a law of one episode."""

    joined: Law
    rows: Ints  # [task, design]
    task: Ints  # [episode]

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        return draw(self.joined, self.rows[self.task[episode], design], 0, stream, number)


class EachOwnLaw:
    """An uncompiled law for tasks whose laws cannot be concatenated."""

    def __init__(self, laws: Sequence[Law], places: Ints, task: Ints) -> None:
        self._laws = laws
        self._places = places  # [task, design]
        self._task = task

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        task = self._task[episode]
        law = self._laws[task]
        with np.errstate(over="ignore" if isinstance(law, tuple) else None):  # hashes overflow
            return law.draw(self._places[task, design], episode, stream, number)


class UnlikeError(Exception):
    """The tasks' laws differ in more than their designs' numbers."""


def joined(parts: Sequence[Any], name: str = "") -> Any:
    """Concatenate the tasks' laws, or the same field of each."""
    first = parts[0]
    if any(type(part) is not type(first) for part in parts):
        raise UnlikeError
    if isinstance(first, ReplayLaw):
        starts = np.cumsum([0, *(len(law.runs) for law in parts)])
        parts = [
            law._replace(first=law.first + start) for law, start in zip(parts, starts, strict=False)
        ]
    if hasattr(first, "_fields"):
        return first._make(map(joined, zip(*parts, strict=True), first._fields))
    if name in _OF_ALL_DESIGNS and all(np.array_equal(part, first) for part in parts):
        return first
    if name in _OF_ALL_DESIGNS or any(np.shape(part)[1:] != first.shape[1:] for part in parts):
        raise UnlikeError
    return np.concatenate(parts)
