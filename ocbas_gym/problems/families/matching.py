"""Finding which designs of a family's tasks are the same."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.problems.base import Problem
from ocbas_gym.space.factors import Factors, factor_from
from ocbas_gym.space.levels import written
from ocbas_gym.space.settings import columns_of
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.text import distinct

ABSENT = -1


class Matched(NamedTuple):
    """The designs of all the tasks together, in order of appearance."""

    names: list[str]
    factors: Factors | None
    places: Ints  # [task, design]: its index among the task's own designs, or ABSENT

    def spread(self, each: Sequence[Floats]) -> Floats:
        """Return [task, design] from each task's values of its own designs, with NaN if absent."""
        padded = [np.append(own, np.nan)[at] for own, at in zip(each, self.places, strict=True)]
        return np.array(padded)


def matched(tasks: Sequence[Problem]) -> Matched:
    """Match designs by their settings if they have factors, and otherwise by their names."""
    first = tasks[0]
    for place, task in enumerate(tasks):
        shared = _shared_by(first)
        if differing := [key for key, own in _shared_by(task).items() if own != shared[key]]:
            raise InputError(
                f"The problems of a family must have the same {differing[0]}, but problem "
                f"{place} differs from problem 0."
            )
    found: dict[Hashable, tuple[Problem, int]] = {}
    keys = [_keys(task) for task in tasks]
    for task, own in zip(tasks, keys, strict=True):
        for design, key in enumerate(own):
            found.setdefault(key, (task, design))
    places = np.array([[own.get(key, ABSENT) for key in found] for own in keys])
    names = distinct(task.names[design] for task, design in found.values())
    is_as_the_first = len(found) == first.size or not first.factors
    return Matched(names, first.factors if is_as_the_first else _factors(found), places)


def _shared_by(task: Problem) -> dict[str, object]:
    return {
        "outputs": list(task.output_means),
        "maximize": task.maximize,
        "factors": task.factors and sorted(task.factors.names),
        "known values": sorted(task.known),
    }


def _keys(task: Problem) -> dict[Hashable, int]:
    """Return each design's index by its identity. Designs that are alike are counted off."""
    identities: Sequence[str] = task.names
    if task.factors:
        each = sorted(task.factors.each, key=lambda factor: factor.name)
        columns = [np.array([*map(written, own.levels)])[own.codes].tolist() for own in each]
        identities = list(map(repr, zip(*columns, strict=True)))
    return {key: design for design, key in enumerate(distinct(identities))}


def _factors(found: dict[Hashable, tuple[Problem, int]]) -> Factors:
    settings = [
        {own.name: own.levels[own.codes[design]] for own in task.factors.each}
        for task, design in found.values()
        if task.factors
    ]
    return Factors(
        [
            factor_from(name, column, np.array([own[name] is None for own in settings]))
            for name, column in columns_of(settings).items()
        ]
    )
