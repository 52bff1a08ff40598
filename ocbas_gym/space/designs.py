"""The designs of a study: a list, a table or a grid, with its factors and its baseline."""

import dataclasses
import functools
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, design_count, is_misspelt, unknown, whole
from ocbas_gym.space.factors import Factors, checked_factors
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.levels import ABSENT, written
from ocbas_gym.space.matching import KIND, Match, Settings, match_to_columns
from ocbas_gym.space.names import GridNames, ListNames, given_names, row_name, tidy
from ocbas_gym.space.settings import (
    WHOLE,
    SettingColumn,
    TableRows,
    columns_of,
    known_values,
    setting_columns,
    settings_by_name,
)
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.text import distinct
from ocbas_gym.tables.settings import settings_in

_LONGEST_SETTING = 200  # characters, for a column in the log


class Designs:
    """The designs and their names. `items` are what the simulator is given: the rows of a table,
    the keys of a dict, or the entries of a list.

    A baseline that is not among the designs is added after them. With factors it is an *outsider*:
    it runs for comparison, but the model does not see it and it is never chosen.
    """

    is_open = False  # whether more designs are created as the study goes
    factors: Factors | None = None
    start: Sequence[int] = ()
    baseline: int | None = None
    outsider: int | None = None
    _has_added_the_baseline = False

    def __init__(self, designs: Any, names: Iterable[Any] | None = None) -> None:
        self.keys_of_a_dict = isinstance(designs, Mapping)
        self.has_own_names = names is not None
        self.items: Sequence[Any]
        self.names: Sequence[str]
        if isinstance(designs, Grid):
            whole("The number of designs", len(designs), 2, limits.GRID_DESIGNS)
            self.items = designs
            self.names = GridNames(designs) if names is None else given_names(names, len(designs))
        else:
            self.items, printed = _listed(designs)
            printed = printed if names is None else given_names(names, len(printed))
            self.names = ListNames(self.items, printed)
        self.given = self.items  # without a baseline that has been added
        self._given_names = self.names
        self.known: dict[str, Floats] = {}

    def __len__(self) -> int:
        return len(self.items)

    # Setting up, in this order

    def find_factors(self, option: Any) -> None:
        self.factors = checked_factors(self.items, self.names, option)

    def find_known_values(self) -> None:
        self.known = known_values(self.items)

    def mark(self, start: Any, baseline: Any) -> None:
        """Find the designs that are to run first, and the baseline."""
        if isinstance(start, str | Mapping) or not (start is None or np.iterable(start)):
            start = [start]
        first = [] if start is None else _listed(start, is_a_study=False)[0]
        self.start = list(dict.fromkeys(map(self._start_at, first)))
        if baseline is not None:
            found = self._find(baseline)
            if not found.designs and self.setting_names and spelled(baseline) == "'defaults'":
                found = self._find(baseline := {})
            self._has_added_the_baseline = not found.designs
            if not found.designs:
                self._check_baseline(baseline)
            self.baseline = found.designs[0] if found.designs else self._add_baseline(baseline)

    def _start_at(self, design: Any) -> int:
        found = self._find(design)
        if not found.designs:
            raise InputError(
                f"start has {spelled(design):.200}, which is not one of the designs: {found.why}."
            )
        return found.designs[0]

    def _find(self, design: Any) -> Match:
        """Find a design that the user gives as itself, by its name or by its settings."""
        if not isinstance(self.given, Grid):
            own = spelled(design)
            for is_it in (lambda x: x is design, lambda x: spelled(x) == own):
                if found := [at for at, each in enumerate(self.given) if is_it(each)]:
                    return Match(found)
        if isinstance(design, str) and (name := tidy([design])[0]) in self.names:
            return Match([self.names.index(name)])
        return self.match([_settings_and_kind(design, spelled(design))], may_lack_columns=True)[0]

    def _add_baseline(self, design: Any) -> int:
        name = design if isinstance(design, str) else spelled(design)
        self.items = WithOneMore(self.items, design)
        self.names = WithOneMore(self.names, distinct([*self.names, *tidy([name])])[-1])
        self.known = {
            key: np.append(x, self._known_of(design, key)) for key, x in self.known.items()
        }
        if self.factors:
            self.outsider = len(self.items) - 1
            each = [x._replace(codes=np.append(x.codes, x.codes[0])) for x in self.factors.each]
            self.factors = Factors(each)
        return len(self.items) - 1

    def _check_baseline(self, design: Any) -> None:
        """Refuse a baseline that looks like a slip."""
        keys = self.setting_names
        own = settings_by_name(design)
        if keys and WHOLE in own and not isinstance(design, Mapping):
            raise InputError(
                f"The baseline {spelled(design):.80} is not the name of a design. Give its "
                f"settings, which are {', '.join(keys):.200}."
            )
        for key in own:
            if is_misspelt(key, keys) and key != WHOLE:
                raise unknown("setting of the baseline,", key, keys)

    def _known_of(self, design: Any, key: str) -> float:
        return known_values([design]).get(key, np.full(1, np.nan)).item()

    # In a study

    def fresh(self) -> Self:
        """Return the designs as they are before a study has met any."""
        return self

    def stream_of(self, design: int) -> int | None:
        """Return the number of a design's random stream, or None if that goes by its position."""
        return None

    def packed(self, design: int) -> bytes:
        """Return what a worker needs, beside `for_workers` and the index, to build a design."""
        return b""

    @property
    def for_workers(self) -> Any:
        return self.items

    def examples(self) -> Sequence[Any]:
        """Return enough of the designs to check a program's command with."""
        return self.given.telling() if isinstance(self.given, Grid) else self.given

    @property
    def conditional(self) -> list[str]:
        """The settings that some designs rightly lack."""
        return [x.name for x in self.factors.each if x.is_conditional] if self.factors else []

    @property
    def optional(self) -> set[str]:
        """The settings that are conditional, or that the baseline leaves at their defaults."""
        if self.baseline is None:
            return set(self.conditional)
        lacking = set(self.setting_names) - settings_by_name(self.items[self.baseline]).keys()
        return {*self.conditional, *lacking}

    # In a log

    @functools.cached_property
    def setting_names(self) -> list[str]:
        """The settings that get a column in the log. None does if they are too many."""
        if isinstance(self.given, Grid):
            first = self.given[0]
            keys = list(first)
        else:
            first = settings_by_name(self.given[0])
            few = self.given if len(first) <= limits.FACTORS else ()
            keys = list({key: None for design in few for key in settings_by_name(design)})
        keys = [key for key in keys if len(written(first.get(key, ABSENT))) <= _LONGEST_SETTING]
        return [] if len(keys) > limits.FACTORS else [x for x in keys if x not in (WHOLE, KIND)]

    def cells_of(self, design: int) -> dict[str, str]:
        own = settings_by_name(self.items[design])
        return {key: written(own[key]) for key in self.setting_names if key in own}

    def by_name(self, logged: Sequence[str]) -> dict[str, int]:
        """Return the index of each design, by the name that it would have in this log."""
        names = self._given_names
        if not logged:
            return {}
        renamed = names.by_order(logged) if isinstance(names, ListNames) else {}
        return {renamed.get(at, name): at for at, name in enumerate(self.names)}

    def match(
        self, given: Sequence[Settings], may_lack_columns: bool, ignoring: Collection[str] = ()
    ) -> list[Match]:
        """Find the designs that have these settings."""
        found = match_to_columns(given, self._columns, self.factors, may_lack_columns, ignoring)
        return self._or_the_baseline(given, found)

    def _or_the_baseline(self, given: Sequence[Settings], found: list[Match]) -> list[Match]:
        if self.baseline is None or not self._has_added_the_baseline:
            return found
        own = columns_of([settings_by_name(self.items[self.baseline])])
        each = zip(found, match_to_columns(given, own, None, False), strict=True)
        return [Match([self.baseline]) if it.designs and not x.designs else x for x, it in each]

    @functools.cached_property
    def _columns(self) -> dict[str, SettingColumn]:
        if isinstance(self.given, Grid):
            return setting_columns(self.given)
        return columns_of(list(map(_settings_and_kind, self.given, self._given_names)))


class LoggedDesigns(Designs):
    """The designs of a log, when no others are given. Each is its name."""

    def __init__(self, names: Sequence[str], settings: Sequence[Settings]) -> None:
        self.keys_of_a_dict = self.has_own_names = False
        self.given = self.items = self._given_names = self.names = list(names)
        self.known = {}
        self._settings = settings

    def find_factors(self, option: Any) -> None:
        self.factors = checked_factors(self._settings, self.names, option)

    @functools.cached_property
    def _columns(self) -> dict[str, SettingColumn]:
        return columns_of(self._settings)


class WithOneMore(Sequence[Any]):
    """A sequence and one further entry, which spares listing a large grid."""

    def __init__(self, first: Sequence[Any], last: Any) -> None:
        self.first = first
        self.last = last

    def __len__(self) -> int:
        return len(self.first) + 1

    def __iter__(self) -> Iterator[Any]:
        return itertools.chain(self.first, [self.last])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        return self.last if index == len(self.first) else self.first[index]


def _settings_and_kind(design: Any, name: str) -> dict[str, Any]:
    """Return the settings that a log may know a design by. Its name may show some that it hides."""
    own = settings_by_name(design)
    if WHOLE in own and not isinstance(design, str):
        return settings_in(name) or own
    has_a_kind = dataclasses.is_dataclass(design) or hasattr(design, "_asdict")
    return {KIND: type(design).__qualname__} | own if has_a_kind else own


def _listed(designs: Any, is_a_study: bool = True) -> tuple[list[Any], list[str]]:
    if isinstance(designs, str | bytes | set | frozenset) or not hasattr(designs, "__iter__"):
        raise InputError(f"designs must be a list, or another ordered series, not {designs!r}.")
    if hasattr(designs, "__len__") and is_a_study:
        design_count(len(designs))
    if hasattr(designs, "iterrows"):  # pandas, which would turn mixed numbers into floats
        table = designs if designs.dtypes.nunique() == 1 else designs.astype(object)
        rows = [row for _, row in table.iterrows()]
        if all(isinstance(label, str) for label in designs.index):
            return rows, list(designs.index)
        return rows, [row_name(dict(row)) for row in rows]
    if hasattr(designs, "to_dicts"):  # polars
        return TableRows(designs.to_dicts()), list(map(row_name, designs.to_dicts()))
    listed = list(itertools.islice(designs, limits.DESIGNS + 1))
    if is_a_study:
        design_count(len(listed))
    return listed, [str(each) if isinstance(each, str) else spelled(each) for each in listed]
