"""The designs of a study on a `Space`. A small one is listed, and a large one is searched."""

import contextlib
import copy
import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, design_count
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import Factor, Factors, factor_from
from ocbas_gym.space.levels import number_of, written
from ocbas_gym.space.matching import Match, Settings, match_to_space
from ocbas_gym.space.names import tidy
from ocbas_gym.space.open_space import OpenSpace, keys_of
from ocbas_gym.space.region import KnownLimit, Region
from ocbas_gym.space.registry import Registry
from ocbas_gym.space.settings import columns_of, settings_by_name
from ocbas_gym.space.space import Design, Space
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.arrays import Bools, Floats, Ints

_FEW = 2_000  # designs, which are listed even if the study does not need that
_DRAWN_LEVELS = 61  # of a number, that a report can draw
_EXAMPLES = 30


def designs_of(space: Space, why_listed: str = "") -> "SpaceDesigns":
    """Return the designs of a study. If it needs them all listed, `why_listed` is the refusal."""
    has_where = space.where is not None
    rows = space.every_row(limits.GRID_DESIGNS if why_listed and has_where else limits.DESIGNS)
    if rows is not None:
        probe = rows[np.random.default_rng(0).integers(len(rows), size=1_000)]
        expected = len(rows) * space.allows(probe).mean()
        if expected <= (2 * limits.DESIGNS if why_listed else _FEW):
            rows = rows[space.allows(rows)]
            if len(rows) < 2:
                raise InputError(
                    f"where is true of {len(rows)} of the Space's designs. It needs 2."
                )
            if len(rows) <= limits.DESIGNS:
                return ListedDesigns(space, rows)
    if why_listed:
        raise InputError(why_listed)
    return CreatedDesigns(space)


class SpaceDesigns(Designs):
    """Both kinds are matched by their rows, and get their random streams from their settings."""

    space: Space

    def _find(self, design: Any) -> Match:
        return self.match([settings_by_name(design)], may_lack_columns=True)[0]

    def _known_of(self, design: Any, key: str) -> float:
        if key not in self.space.known:
            return super()._known_of(design, key)
        with contextlib.suppress(KeyError):
            return float(self.space.known[key](design))
        return math.nan

    def stream_of(self, design: int) -> int:
        own = settings_by_name(self.items[design]).items()
        texts = sorted((key, f"{number_of(x):.15g}".replace("nan", written(x))) for key, x in own)
        return int.from_bytes(hashlib.blake2b(repr(texts).encode(), digest_size=7).digest())

    @property
    def conditional(self) -> list[str]:
        return [name for name, each in self.space.dimensions.items() if each.when]

    @property
    def setting_names(self) -> list[str]:
        return list(self.space.dimensions)

    def _check_factors(self, option: Any) -> None:
        if not (option is None or isinstance(option, bool | np.bool_)):
            raise InputError("A Space learns from all its factors, so factors cannot name some.")


class ListedDesigns(SpaceDesigns):
    def __init__(self, space: Space, rows: Floats) -> None:
        super().__init__(space.designs(rows))
        self.space = space
        self._rows = rows
        self._index = {key: at for at, key in enumerate(keys_of(rows).tolist())}

    def find_factors(self, option: Any) -> None:
        self._check_factors(option)
        if option is not None and not option:
            return
        each = []
        for name, column in columns_of(self.items).items():
            dimension = self.space.dimensions[name]
            lacks_it = np.isnan(self._rows[:, list(self.space.dimensions).index(name)])
            factor = factor_from(name, column, lacks_it, is_category=not dimension.scale)
            each += [factor._replace(given_scale=dimension.scale)] * (len(factor.levels) > 1)
        self.factors = Factors(each)

    def find_known_values(self) -> None:
        self.known = {x: self.space.known_values(x, self._rows) for x in self.space.known_names}

    def match(
        self, given: Sequence[Settings], may_lack_columns: bool, ignoring: Collection[str] = ()
    ) -> list[Match]:
        rows, found = match_to_space(given, self.space)
        by_columns = super().match(given, may_lack_columns)  # which places them among its factors
        for at, key in enumerate(keys_of(rows).tolist()):
            if not found[at].why:
                found[at] = Match([self._index[key]])
            else:
                found[at] = found[at]._replace(positions=by_columns[at].positions)
        return self._or_the_baseline(given, found)


class CreatedDesigns(SpaceDesigns):
    """The designs that a study has met so far. `items`, `names` and `known` grow in place."""

    is_open = True
    items: list[Any]
    names: list[str]

    def __init__(self, space: Space) -> None:
        self.space = space
        self.keys_of_a_dict = self.has_own_names = False
        self.given = self.items = []
        self._given_names = self.names = []
        self.known = {}
        self.registry = Registry()
        self._rows: dict[int, Floats] = {}  # by key
        self._regions: dict[tuple[KnownLimit, ...], Region] = {}  # which copies share
        self._marked = np.zeros((0, len(space.dimensions)))

    def find_factors(self, option: Any) -> None:
        self._check_factors(option)
        self.factors = self._factors()

    def find_known_values(self) -> None:
        self.known = dict.fromkeys(self.space.known_names, np.zeros(0))

    def mark(self, start: Any, baseline: Any) -> None:
        super().mark(start, baseline)
        inside = [at for at in range(len(self)) if at != self.outsider]
        self._marked = self._rows_at(np.array(inside, np.int64))

    def _add_baseline(self, design: Any) -> int:
        """An outsider's row is all NaN, which no design's is."""
        known = {key: np.array([self._known_of(design, key)]) for key in self.known}
        self._append(np.full((1, len(self.space.dimensions)), np.nan), [design], known)
        self.outsider = len(self) - 1
        return self.outsider

    def add(self, rows: Floats) -> list[int]:
        """Return the indices of these designs, which are added if they are new."""
        keys = keys_of(rows).tolist()
        if new := {key: at for at, key in enumerate(keys) if key not in self._rows}:
            rows = rows[list(new.values())]
            known = {key: self.space.known_values(key, rows) for key in self.known}
            self._append(rows, self.space.designs(rows), known)
        return list(map(self.registry.add, keys))

    def _append(self, rows: Floats, designs: list[Any], known: Mapping[str, Floats]) -> None:
        for key, row in zip(keys_of(rows).tolist(), rows, strict=True):
            self._rows[key] = row
            self.registry.add(key)
        self.items += designs
        self.names += tidy(map(spelled, designs))
        self.known |= {key: np.append(self.known[key], own) for key, own in known.items()}

    def _rows_at(self, designs: Ints) -> Floats:
        rows = [self._rows[key] for key in self.registry.keys(designs).tolist()]
        return np.reshape(rows, (len(rows), len(self.space.dimensions)))

    def fresh(self) -> Self:
        return self.only(np.arange(len(self)))

    def only(self, designs: Ints) -> Self:
        """Return a copy with these designs in this order. They must include any marked ones."""
        other = copy.copy(self)
        order = designs.tolist()
        other.given = other.items = [self.items[at] for at in order]
        other._given_names = other.names = [self.names[at] for at in order]
        other.known = {key: values[designs] for key, values in self.known.items()}
        other._rows = {key: self._rows[key] for key in self.registry.keys(designs).tolist()}
        other.registry = Registry(other._rows)
        place = {design: at for at, design in enumerate(order)}
        other.start = [place[design] for design in self.start]
        other.baseline, other.outsider = (place.get(x) for x in (self.baseline, self.outsider))
        other.factors = other._factors()
        return other

    def search_space(self, known_limits: tuple[KnownLimit, ...], seed: int) -> OpenSpace:
        if known_limits not in self._regions:
            self._regions[known_limits] = Region(self.space, known_limits, self._marked)
        return OpenSpace(self._regions[known_limits], self._rows, seed)

    def packed(self, design: int) -> bytes:
        return self._rows[self.registry.key(design)].tobytes()

    @property
    def for_workers(self) -> "Unpacker":
        bare = copy.copy(self.space)
        bare.where, bare.known = None, {}
        return Unpacker(bare, None if self.outsider is None else self.items[self.outsider])

    def examples(self) -> list[Design]:
        """Return some designs, and for each factor some that differ from them in that alone."""
        uniforms = np.random.default_rng(0).random((2, _EXAMPLES, len(self.space.dimensions)))
        each = np.eye(uniforms.shape[2] + 1, uniforms.shape[2], dtype=bool)[:, None]
        rows = self.space.drawn(np.vstack(np.where(each, *uniforms)))
        return self.space.designs(rows[np.unique(keys_of(rows), return_index=True)[1]])

    def match(
        self, given: Sequence[Settings], may_lack_columns: bool, ignoring: Collection[str] = ()
    ) -> list[Match]:
        rows, found = match_to_space(given, self.space)
        inside = [at for at, each in enumerate(found) if not each.why]
        design_count(max(len(inside), 2))
        for at, design in zip(inside, self.add(rows[inside]), strict=True):
            found[at] = Match([design])
        return self._or_the_baseline(given, found)

    def _factors(self) -> "OpenFactors":
        """Return the factors of the designs so far. A number has further levels, for charts."""
        rows = self._rows_at(np.arange(len(self)))
        each = []
        for column in self.space.varying:
            name, dimension = list(self.space.dimensions.items())[column]
            values = rows[:, column]
            evenly = dimension.drawn(np.linspace(0, 1, _DRAWN_LEVELS)) if dimension.scale else None
            levels = np.union1d(
                values[~np.isnan(values)], dimension.every() if evenly is None else evenly
            )
            is_conditional = bool(dimension.when)
            codes = np.minimum(np.searchsorted(levels, values), len(levels) - (not is_conditional))
            settings = dimension.settings(levels) + [None] * is_conditional
            is_ordered = dimension.scale is not None
            each.append(Factor(name, settings, codes, is_ordered, is_conditional, dimension.scale))
        return OpenFactors(each, self.space)


@dataclass(frozen=True)
class Unpacker:
    """Builds a design from its `packed` form."""

    space: Space
    outsider: Any

    def __call__(self, packed: bytes) -> Any:
        row = np.frombuffer(packed)
        return self.outsider if np.isnan(row).all() else self.space.designs(row[None])[0]


@dataclass(frozen=True, eq=False)
class OpenFactors(Factors):
    """Factors whose every combination is a design, once the conditions have been applied."""

    space: Space

    def _rows(self, codes: Ints) -> Floats:
        """A setting that comes to apply is put in the middle of its range."""
        rows = np.full((len(codes), len(self.space.dimensions)), np.nan)
        for column, factor, own in zip(self.space.varying, self.each, codes.T, strict=True):
            present = len(factor.levels) - factor.is_conditional
            values = factor.numbers if factor.ordered else np.arange(present)
            rows[:, column] = np.append(values, np.nan)[own]
        return self.space.completed(rows, np.full(rows.shape, 0.5))

    def table_of(self, codes: Ints) -> Floats:
        return self.space.table(self._rows(codes))

    def allows(self, codes: Ints) -> Bools:
        return self.space.allows(self._rows(codes))
