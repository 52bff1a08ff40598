"""A user's designs: checking the list, and giving each a name that is the same in every run."""

import functools
import hashlib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import DataWarning, InputError, design_count, warn, whole
from ocbas_gym.space.grid import Grid
from ocbas_gym.support.display.text import distinct, printable

_DEEPEST = 100


class Designs:
    """The designs and their names. `items` are what the simulator is given: the rows of a table,
    the keys of a dict, or the entries of a list."""

    def __init__(self, designs: Any, names: Iterable[Any] | None = None) -> None:
        self.keys_of_a_dict = isinstance(designs, Mapping)
        self._groups: dict[str, list[int]] = {}  # of the designs that print alike
        self.items: Sequence[Any]
        self.names: Sequence[str]
        if isinstance(designs, Grid):
            whole("The number of designs", len(designs), 2, limits.GRID_DESIGNS)
            self.items = designs
            self.names = _GridNames(designs) if names is None else _given_names(names, len(designs))
        else:
            self._name(*_listed(designs), names)

    def _name(self, items: list[Any], labels: list[str], names: Iterable[Any] | None) -> None:
        self.items = items
        self._printed = _given_names(names, len(self.items)) if names is not None else _tidy(labels)
        alike = Counter(self._printed)
        self._groups = {name: [] for name in alike if alike[name] > 1}
        for index, name in enumerate(self._printed):
            self._groups.get(name, []).append(index)
        names = list(self._printed)
        for name, members in self._groups.items():
            details = [_details(self.items[index]) for index in members]
            if len(set(details)) > 1:
                for index, detail in zip(members, _tidy(details), strict=True):
                    names[index] = f"{name}({detail})"
        self.names = distinct(names)

    def names_in(self, logged: Sequence[str]) -> list[str]:
        """Return the names under which a log with the `logged` names knows the designs.

        Designs that print alike may be logged by their order, as "x" and "x #2". That is valid only
        while there are as many of them.
        """
        names = list(self.names)
        if not self._groups:
            return names
        by_place = distinct(self._printed)
        known = set(logged)
        for name, members in self._groups.items():
            if name not in known:
                continue
            if _all_the_same([self.items[index] for index in members]):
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
            for index in members:
                names[index] = by_place[index]
        return names


class _GridNames(Sequence[str]):
    """The names of a grid's designs, built on demand. They are those of a list of the same
    dicts."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._settings = [
            _tidy(f"{factor!r}: {spelled(level)}" for level in levels)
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


def _listed(designs: Any) -> tuple[list[Any], list[str]]:
    if isinstance(designs, str | bytes | set | frozenset) or not hasattr(designs, "__iter__"):
        raise InputError(f"designs must be a list, or another ordered series, not {designs!r}.")
    if hasattr(designs, "__len__"):
        design_count(len(designs))
    if hasattr(designs, "iterrows"):  # pandas, which would turn mixed numbers into floats
        table = designs if designs.dtypes.nunique() == 1 else designs.astype(object)
        rows = [row for _, row in table.iterrows()]
        if all(isinstance(label, str) for label in designs.index):
            return rows, list(designs.index)
        return rows, [_row_name(dict(row)) for row in rows]
    if hasattr(designs, "to_dicts"):  # polars
        return designs.to_dicts(), list(map(_row_name, designs.to_dicts()))
    listed = list(itertools.islice(designs, limits.DESIGNS + 1))
    design_count(len(listed))
    return listed, [str(each) if isinstance(each, str) else spelled(each) for each in listed]


def _row_name(row: dict[Any, Any]) -> str:
    return ", ".join(f"{k}={v if isinstance(v, str) else spelled(v)}" for k, v in row.items())


def _tidy(names: Iterable[str]) -> list[str]:
    return [unicodedata.normalize("NFC", printable(name)) for name in names]


def _given_names(names: Any, designs: int) -> list[str]:
    if isinstance(names, str | bytes | set | frozenset) or not hasattr(names, "__iter__"):
        raise InputError(f"names must be a list with a name for each design, not {names!r}.")
    listed = _tidy(map(str, itertools.islice(names, designs + 1)))
    if len(listed) != designs:
        raise InputError(f"names must have one name for each of the {designs} designs.")
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise InputError(f"Two designs are named {repeated[0]!r}. Each needs a name of its own.")
    return listed


def spelled(design: Any, within: tuple[int, ...] = (), circular: set[int] | None = None) -> str:
    """Return a stable repr: without memory addresses, the order of a set, or NumPy's elision.

    A part that refers back to its container is written as "...".
    """
    if type(design) in (int, float):
        return repr(design)
    circular = set() if circular is None else circular
    if id(design) in within or id(design) in circular or len(within) > _DEEPEST:
        circular.update(within)  # or agents that know each other would be spelled in every order
        return "..."
    spell = functools.partial(spelled, within=(*within, id(design)), circular=circular)
    if isinstance(design, np.generic | np.ndarray):
        return spell(design.tolist())
    if type(design) is dict:
        return "{" + ", ".join(f"{spell(k)}: {spell(v)}" for k, v in design.items()) + "}"
    if isinstance(design, set | frozenset):
        return "{" + ", ".join(sorted(map(spell, design))) + "}"
    if type(design) in (list, tuple):
        inside = ", ".join(map(spell, design))
        if type(design) is list:
            return f"[{inside}]"
        return f"({inside},)" if len(design) == 1 else f"({inside})"
    try:
        printed = repr(design)
    except RecursionError:
        printed = object.__repr__(design)
    if object.__repr__(design) == printed:
        if any("__str__" in vars(kind) for kind in type(design).__mro__[:-1]):
            return str(design)
        return type(design).__name__ + spell(getattr(design, "__dict__", {}))
    if callable(design) and hasattr(design, "__name__"):
        return str(design.__name__)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", printed)


def _details(design: Any) -> str:
    """Describe what may tell apart designs that print alike: a closure and its code, or
    attributes."""
    code = getattr(design, "__code__", None)
    if not isinstance(code, CodeType):
        return _row_name(getattr(design, "__dict__", {}))
    cells = (cell.cell_contents for cell in getattr(design, "__closure__", None) or ())
    held = dict(zip(code.co_freevars, cells, strict=True))
    defaults = design.__defaults__ or ()
    held |= dict(zip(code.co_varnames[code.co_argcount - len(defaults) :], defaults, strict=False))
    if hasattr(design, "__self__"):
        held["self"] = design.__self__
    if code.co_name == "<lambda>":
        body = code.co_code + spelled((code.co_names, code.co_consts)).encode()
        held["code"] = hashlib.sha256(body).hexdigest()[:6]
    return _row_name(held)


def _all_the_same(designs: list[Any]) -> bool:
    try:
        return len(set(map(cloudpickle.dumps, designs))) == 1
    except Exception:
        return False
