"""Finding the designs that have some given settings, however those are spelled."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ocbas_gym.errors import matching
from ocbas_gym.space.factors import Factors
from ocbas_gym.space.levels import ABSENT, Levels, number_of, written
from ocbas_gym.space.settings import WHOLE, SettingColumn
from ocbas_gym.space.space import Space
from ocbas_gym.support.arrays import Floats, Ints

Settings: TypeAlias = Mapping[str, Any]
KIND = ""  # the key of a design's class, as in "Rule(s=1)"
_REMARK = re.compile(r"(remark|note|comment)s?|description|label|name", re.IGNORECASE)
_FARTHEST = 2.0  # ranges outside a factor's own, at which a run still informs the model


class Match(NamedTuple):
    """What some settings turn out to be."""

    designs: Sequence[int] = ()  # that have them. If there are several, those are alike
    why: str = ""  # there is none, as a clause
    has_other_keys: bool = False  # whether the reason lies in the settings' names, not their values
    positions: Floats | None = None  # [factor], if a model can still learn from their runs


def match_to_columns(
    given: Sequence[Settings],
    columns: Mapping[str, SettingColumn],
    factors: Factors | None,
    may_lack_columns: bool,
    ignoring: Collection[str] = (),
) -> list[Match]:
    """Match settings to listed designs. A remark is compared only to tell designs apart."""
    given = _rekeyed(given, columns)
    shared = [key for key in columns if any(key in own for own in given)]
    compared = [key for key in shared if key not in ignoring and not _REMARK.fullmatch(key)]
    compared = compared or [key for key in shared if key not in ignoring]
    levels = {key: Levels(columns[key].levels) for key in shared}
    codes = {key: np.array(levels[key].codes_of(_column(given, key))) for key in shared}
    lacking = [key for key in columns if key not in (*shared, *ignoring, KIND)]
    absent = {key: _is_absent(columns[key]) for key in lacking}
    needed = [key for key in lacking if not (may_lack_columns or _REMARK.fullmatch(key))]
    telling = factors.names if factors else [key for key in columns if not _REMARK.fullmatch(key)]
    positions = _positions(given, factors)

    def match(at: int, designs: Ints) -> Match:
        own = given[at]
        for key, setting in own.items():
            if key not in (*columns, KIND) and written(setting) != ABSENT:
                return Match(why=f"the designs have no setting {key!r}", has_other_keys=True)
        for key in needed:
            if not (absent[key][designs].any() if designs.size else absent[key].any()):
                return _lacks(key)
        if not designs.size:
            off = [key for key in compared if codes[key][at] < 0]
            if off and written(own.get(off[0], ABSENT)) == ABSENT:
                return _lacks(off[0])
            why = "no design has its settings together"
            if off:
                why = _no_such_level(off[0], own[off[0]], levels[off[0]].nearest(own[off[0]]))
            is_placed = set(off) <= set(telling) and not np.isnan(positions[at]).any()
            return Match(why=why, positions=positions[at] if factors and is_placed else None)
        for key in [*lacking, *shared] if len(designs) > 1 else ():
            fits = (
                absent[key][designs]
                if key in absent
                else columns[key].codes[designs] == codes[key][at]
            )
            designs = designs[fits] if fits.any() else designs
        if differing := [key for key in telling if np.ptp(columns[key].codes[designs])]:
            why = (
                f"it has no setting for {differing[0]!r}, in which {len(designs):,} designs differ"
            )
            return Match(why=why, has_other_keys=True)
        return Match(designs.tolist())

    if not set(compared) - {KIND}:
        return [_unrelated(own, columns) for own in given]
    groups = _equal_in([columns[key].codes for key in compared], [codes[key] for key in compared])
    return [match(at, designs) for at, designs in enumerate(groups)]


def _rekeyed(given: Sequence[Settings], keys: Collection[str]) -> list[Settings]:
    """Respell the names of the settings as the designs have them. A lone setting needs no name."""
    named = {key for own in given for key in own}
    if len(keys) == len(named) == 1 and WHOLE in (*keys, *named):
        return [dict(zip(keys, own.values(), strict=False)) for own in given]
    spelled = {key: matching(key, keys) or key for key in named}
    return [{spelled[key]: setting for key, setting in own.items()} for own in given]


def _column(given: Sequence[Settings], key: str) -> list[Any]:
    return [own.get(key, ABSENT) for own in given]


def _is_absent(column: SettingColumn) -> np.ndarray:
    return np.array([written(level) == ABSENT for level in column.levels])[column.codes]


def _equal_in(listed: Sequence[Ints], given: Sequence[Ints]) -> list[Ints]:
    """Return for each given row the listed rows that equal it. Both come as columns of codes."""
    size = len(listed[0])
    label = np.zeros(size + len(given[0]), np.int64)
    for columns in zip(listed, given, strict=True):
        codes = np.concatenate(columns) + 1
        label = np.unique(label * (codes.max() + 1) + codes, return_inverse=True)[1]
    order = np.argsort(label[:size], kind="stable")
    starts, ends = (np.searchsorted(label[order], label[size:], side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def _positions(given: Sequence[Settings], factors: Factors | None) -> Floats:
    """Return [design, factor], with NaN for a setting that is too far from the factor's levels."""
    each = factors.each if factors else []
    positions = np.empty((len(given), len(each)))
    for column, factor in zip(positions.T, each, strict=True):
        column[:] = factor.positions_of(_column(given, factor.name))
        column[factor.ordered & (np.abs(column - 0.5) > _FARTHEST + 0.5)] = np.nan
    return positions


def _lacks(key: str) -> Match:
    return Match(why=f"it has no setting for {key!r}", has_other_keys=True)


def _unrelated(own: Settings, keys: Collection[str]) -> Match:
    if WHOLE in own or WHOLE in keys:
        return Match(why="no design has that name", has_other_keys=True)
    return Match(why=f"the designs' settings are {list(keys)!r:.200}", has_other_keys=True)


def _no_such_level(key: str, setting: Any, nearest: str) -> str:
    if key in (WHOLE, KIND):
        return f"no design has that name, and the nearest is {nearest!r:.80}"
    shown = [x if number_of(x) == number_of(x) else repr(x) for x in (written(setting), nearest)]
    return f"its {key!r} is {shown[0]:.80}, and the nearest level is {shown[1]:.80}"


def match_to_space(given: Sequence[Settings], space: Space) -> tuple[Floats, list[Match]]:
    """Return the row of each design, and a `Match` that has no `why` if it is in the space."""
    given = _rekeyed(given, space.dimensions)
    faults: dict[int, Match] = {}
    for at, own in enumerate(given):
        for key, setting in own.items():
            if key not in (*space.dimensions, KIND) and written(setting) != ABSENT:
                faults[at] = _unrelated(own, space.dimensions)
                if key != WHOLE:
                    faults[at] = faults[at]._replace(why=f"the Space has no factor {key!r}")
    rows = np.full((len(given), len(space.dimensions)), np.nan)
    is_placed = ~np.isin(np.arange(len(given)), list(faults))
    for column in space.order:
        key, dimension = list(space.dimensions.items())[column]
        applying = np.flatnonzero(space.applies(rows, column))
        settings = _column([given[at] for at in applying], key)
        if dimension.size == 1:  # a constant need not be given
            (only,) = dimension.settings(dimension.every())
            settings = [only if written(each) == ABSENT else each for each in settings]
        rows[applying, column] = values = dimension.values_of(settings) + 0.0
        for place in np.flatnonzero(~dimension.contains(values)).tolist():
            at, setting = int(applying[place]), settings[place]
            is_placed[at] &= dimension.size > 1 and _is_near(dimension.scale, values[place])
            if at not in faults and written(setting) == ABSENT:
                faults[at] = _lacks(key)
            elif at not in faults:
                faults[at] = Match(why=_no_such_level(key, setting, dimension.nearest(setting)))
    inside = np.setdiff1d(np.arange(len(given)), list(faults))
    for at in inside[~space.allows(rows[inside])].tolist():
        faults[at] = Match(why="where is false of it")
    table = space.table(rows)
    for at in faults:
        faults[at] = faults[at]._replace(positions=table[at] if is_placed[at] else None)
    return rows, [faults.get(at, Match()) for at in range(len(given))]


def _is_near(scale: Any, value: float) -> bool:
    return bool(scale and abs(scale.positions(np.array([value])).item() - 0.5) <= _FARTHEST + 0.5)
