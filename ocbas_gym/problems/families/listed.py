"""A family of the user's own: a list of problems, of which each episode draws one."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.errors import InputError
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.problems.replay import ReplayLaw
from ocbas_gym.support.arrays import Floats, Ints, Words

# The fields of a law that do not have a row for each design.
_OF_ALL_DESIGNS = "most", "weights", "noise_shape", "time_shape", "correlation"


class JoinedLaw(NamedTuple):
    """The laws of all the members, concatenated along the designs into a law of one episode."""

    joined: Law
    designs: int  # of each member
    member: Ints  # [episode]

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        place = self.member[episode] * self.designs + np.int64(design)
        return draw(self.joined, place, 0, stream, number)


class _EachOwnLaw:
    """An uncompiled law for members whose laws cannot be concatenated."""

    def __init__(self, laws: Sequence[Law], member: Ints) -> None:
        self._laws = laws
        self._member = member

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        law = self._laws[self._member[episode]]
        with np.errstate(over="ignore" if isinstance(law, tuple) else None):  # hashes overflow
            return law.draw(design, episode, stream, number)


class _UnlikeError(Exception):
    """The members' laws differ in more than their designs' numbers."""


def _joined(parts: Sequence[Any], name: str = "") -> Any:
    """Concatenate the members' laws, or the same field of each."""
    first = parts[0]
    if any(type(part) is not type(first) for part in parts):
        raise _UnlikeError
    if isinstance(first, ReplayLaw):
        starts = np.cumsum([0, *(len(law.runs) for law in parts)])
        parts = [
            law._replace(first=law.first + start) for law, start in zip(parts, starts, strict=False)
        ]
    if hasattr(first, "_fields"):
        return first._make(map(_joined, zip(*parts, strict=True), first._fields))
    if name in _OF_ALL_DESIGNS and all(np.array_equal(part, first) for part in parts):
        return first
    if name in _OF_ALL_DESIGNS or any(np.shape(part)[1:] != first.shape[1:] for part in parts):
        raise _UnlikeError
    return np.concatenate(parts)


def _shared_by(problem: Problem) -> dict[str, Any]:
    """Return what an agent can see of a problem before any run."""
    return {
        "number of designs": problem.size,
        "outputs": list(problem.output_means),
        "maximize": problem.maximize,
        "factors": problem.factors and problem.factors.table().tobytes(),
        "known values": {name: values.tobytes() for name, values in problem.known.items()},
    }


def _average(each: Sequence[Floats | None]) -> Floats | None:
    return None if any(own is None for own in each) else np.mean(np.array(each), axis=0)


class Listed(Problem):
    drawn = True

    def __init__(self, members: Sequence[Problem]) -> None:
        first = members[0]
        shared = _shared_by(first)
        for place, member in enumerate(members):
            if differing := [key for key, own in _shared_by(member).items() if own != shared[key]]:
                raise InputError(
                    f"The problems of a family must have the same {differing[0]}, but problem "
                    f"{place} differs from problem 0."
                )
        self._members = list(members)
        means = {
            output: _average([member.output_means[output] for member in members])
            for output in first.output_means
        }
        times = _average([member.mean_times for member in members])
        super().__init__(first.names, next(iter(means.values())), times, first.maximize)
        self.output_means = means
        self.known = first.known
        self.factors = first.factors
        self._joined: dict[str, Law] = {}  # by output
        self.compiled = all(member.compiled for member in members) and self._join()

    def _join(self) -> bool:
        """Concatenate the members' laws, and return whether that was possible."""
        each = [member.draws(self.outputs, 1, 0.0) for member in self._members]
        try:
            for output, draws in zip(self.outputs, zip(*each, strict=True), strict=True):
                self._joined[output] = _joined([own.law for own in draws])
        except _UnlikeError:
            return False
        return True

    @property
    def outputs(self) -> list[str]:
        return self._members[0].outputs

    def true_means_of(self, output: str) -> Floats | None:
        return _average([member.true_means_of(output) for member in self._members])

    def in_common(self) -> Problem:
        return self._in_common

    @functools.cached_property
    def _in_common(self) -> "Listed":
        paired = Listed([member.in_common() for member in self._members])
        paired._in_common = paired
        return paired

    def law(self, episodes: int) -> Law:
        return self.draws(self.outputs[:1], episodes, 0.0)[0].law

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        member = np.zeros(episodes, np.int64)
        laws: list[Law]
        if self.compiled:
            named = [self.output_named(output) for output in outputs]
            laws = [JoinedLaw(self._joined[output], self.size, member) for output in named]
        else:
            each = [own.draws(outputs, episodes, budget) for own in self._members]
            laws = [
                _EachOwnLaw([own[at].law for own in each], member) for at in range(len(outputs))
            ]
        firsts = self._members[0].draws(outputs, episodes, budget)
        return [
            Draws(law, functools.partial(self._draw_members, member, output), first.exact)
            for law, output, first in zip(laws, outputs, firsts, strict=True)
        ]

    def _draw_members(
        self, member: Ints, output: str, episodes: Ints, keys: Words
    ) -> Floats | None:
        member[episodes] = instance_draws(keys, 1)[0][0] * len(self._members)
        truths = [self._members[own].true_means_of(output) for own in member[episodes]]
        return None if any(own is None for own in truths) else np.array(truths).T

    def describe(self) -> dict[str, Any]:
        return {"kind": "family", "members": [member.describe() for member in self._members]}
