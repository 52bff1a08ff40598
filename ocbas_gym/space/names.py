"""Giving each design a name that is the same in every run."""

import hashlib
import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.display.text import distinct, printable


class ListNames(list[str]):
    """The names of a list's designs, made from their `printed` forms, which may repeat."""

    def __init__(self, designs: Sequence[Any], printed: Iterable[str]) -> None:
        self._designs = designs
        self._printed = tidy(printed)
        alike = Counter(self._printed)
        self._groups: dict[str, list[int]] = {name: [] for name in alike if alike[name] > 1}
        for index, name in enumerate(self._printed):
            self._groups.get(name, []).append(index)
        names = list(self._printed)
        for name, members in self._groups.items():
            details = [_details(designs[index]) for index in members]
            if len(set(details)) > 1:
                for index, detail in zip(members, tidy(details), strict=True):
                    names[index] = f"{name}({detail})"
        super().__init__(distinct(names))

    def by_order(self, logged: Sequence[str]) -> dict[int, str]:
        """Return the names under which a log knows any designs that print alike.

        They may be logged by their order, as "x" and "x #2". That is valid only while there are as
        many of them.
        """
        names: dict[int, str] = {}
        by_place = distinct(self._printed) if self._groups else []
        known = set(logged)
        for name, members in self._groups.items():
            if name not in known or _all_the_same([self._designs[index] for index in members]):
                continue
            if any(by_place[index] not in known for index in members):
                raise InputError(
                    f"{len(members)} designs print as {name!r}, and the log has fewer of them, so "
                    "their rows cannot be told apart. Give names= with the log's name for each."
                )
            warn(
                f"{len(members)} designs print as {name!r}, so they are matched to the log by "
                "their order. If that has changed, their rows are mixed up. Give names= to be "
                "sure.",
                DataWarning,
            )
            names |= {index: by_place[index] for index in members}
        return names


class GridNames(Sequence[str]):
    """The names of a grid's designs, built on demand. They are those of a list of the same
    dicts."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._settings = [
            tidy(f"{factor!r}: {spelled(level)}" for level in levels)
            for factor, levels in grid.levels.items()
        ]
        for own in self._settings:
            if repeated := [text for text, count in Counter(own).items() if count > 1]:
                raise InputError(
                    f"The Grid has {repeated[0]:.80} twice, or two levels that print so. Give each "
                    "level once, and have the simulator look up any that cannot be told by name."
                )

    def __len__(self) -> int:
        return len(self._grid)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        each = zip(self._settings, self._grid.codes_at(index), strict=True)
        return "{" + ", ".join(own[code] for own, code in each) + "}"

    def __iter__(self) -> Iterator[str]:
        each = zip(self._settings, self._grid.levels, strict=True)
        columns = [np.array(own, object)[self._grid.codes(factor)] for own, factor in each]
        return ("{" + ", ".join(row) + "}" for row in zip(*columns, strict=True))


def row_name(row: dict[Any, Any]) -> str:
    return ", ".join(f"{k}={v if isinstance(v, str) else spelled(v)}" for k, v in row.items())


def tidy(names: Iterable[str]) -> list[str]:
    return [unicodedata.normalize("NFC", printable(name)) for name in names]


def given_names(names: Any, designs: int) -> list[str]:
    if isinstance(names, str | bytes | set | frozenset) or not hasattr(names, "__iter__"):
        raise InputError(f"names must be a list with a name for each design, not {names!r}.")
    listed = tidy(map(str, itertools.islice(names, designs + 1)))
    if len(listed) != designs:
        raise InputError(f"names must have one name for each of the {designs} designs.")
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise InputError(f"Two designs are named {repeated[0]!r}. Each needs a name of its own.")
    return listed


def _details(design: Any) -> str:
    """Describe what may tell apart designs that print alike: a closure and its code, or
    attributes."""
    code = getattr(design, "__code__", None)
    if hasattr(design, "to_frame"):  # a row of a DataFrame, whose attributes are pandas' own
        return ""
    if not isinstance(code, CodeType):
        return row_name(getattr(design, "__dict__", {}))
    cells = (cell.cell_contents for cell in getattr(design, "__closure__", None) or ())
    held = dict(zip(code.co_freevars, cells, strict=True))
    defaults = design.__defaults__ or ()
    held |= dict(zip(code.co_varnames[code.co_argcount - len(defaults) :], defaults, strict=False))
    if hasattr(design, "__self__"):
        held["self"] = design.__self__
    if code.co_name == "<lambda>":
        body = code.co_code + spelled((code.co_names, code.co_consts)).encode()
        held["code"] = hashlib.sha256(body).hexdigest()[:6]
    return row_name(held)


def _all_the_same(designs: list[Any]) -> bool:
    if all(hasattr(design, "to_frame") for design in designs):
        return True
    try:
        return len(set(map(cloudpickle.dumps, designs))) == 1
    except Exception:
        return False
