"""The designs' factors: their settings, encoded as numbers that say which designs are alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, matching, unknown
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.levels import (
    ABSENT,
    ABSENT_POSITION,
    Levels,
    Scale,
    logged_number,
    number_of,
    written,
)
from ocbas_gym.space.settings import SettingColumn, TableRows, setting_columns
from ocbas_gym.support.arrays import Bools, Floats, Ints

_NAME_THEM = "Name the ones that matter, as in factors=['s', 'q'] (--factor s --factor q)."


class Factor(NamedTuple):
    name: str
    levels: list[Any]  # rising, if it is ordered
    codes: Ints  # [design]: where its setting stands among the levels
    ordered: bool  # or else it is a category
    is_conditional: bool = False  # whether its last level is None, for the designs that lack it
    given_scale: Scale | None = None

    @property
    def numbers(self) -> Floats:
        """The levels of an ordered factor, apart from that of the designs that lack it."""
        return np.array(list(map(float, self.levels[: len(self.levels) - self.is_conditional])))

    @property
    def scale(self) -> Scale:
        return self.given_scale or Scale.most_even(self.numbers)

    def applies_to(self, designs: int | Ints) -> Any:
        return self.codes[designs] < len(self.levels) - self.is_conditional

    def positions(self) -> Floats:
        """Return each level's position: from 0 to 1 for a number, and -1, -2 and so on for a
        category."""
        if not self.ordered:
            return -np.arange(1.0, len(self.levels) + 1)
        return np.append(
            self.scale.positions(self.numbers), [ABSENT_POSITION] * self.is_conditional
        )

    def positions_of(self, settings: Sequence[Any]) -> Floats:
        """Return the positions of logged settings. A number need not be a level to have one. Any
        other setting that is not a level gets NaN."""
        codes = np.array(Levels(self.levels).codes_of(settings), np.int64)
        numbers = np.array([logged_number(written(setting)) for setting in settings])
        between = self.scale.positions(numbers) if self.ordered else np.nan
        return np.where(codes < 0, between, self.positions()[codes])


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors that take at least two levels among the designs."""

    each: list[Factor]

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.each]

    def table(self) -> Floats:
        """Return each design's `positions`, as [design, factor]."""
        return self.table_of(np.column_stack([factor.codes for factor in self.each]))

    def table_of(self, codes: Ints) -> Floats:
        """Return the positions of any combinations of levels, given as [row, factor]."""
        each = zip(self.each, codes.T, strict=True)
        return np.column_stack([factor.positions()[own] for factor, own in each])

    @property
    def categories(self) -> list[int]:
        """The number of levels of each factor, or 0 if it is ordered."""
        return [0 if factor.ordered else len(factor.levels) for factor in self.each]

    def allows(self, codes: Ints) -> Bools | None:
        """Return whether each combination could run, or None if only the listed designs could."""
        return None


def factors_of(
    designs: Sequence[Any], names: Sequence[str], wanted: Sequence[Any] | None = None
) -> Factors:
    """Find the factors among all the designs' settings, or only among the `wanted` ones."""
    columns = setting_columns(designs)
    found = []
    for key in _checked_keys(list(columns), wanted):
        levels, codes = columns[key]
        is_missing = np.array([written(level) == ABSENT for level in levels])
        is_none = np.array([level is None for level in levels])
        lacks_it = (is_missing | is_none)[codes]
        is_conditional = _follows_another(lacks_it, [columns[x] for x in columns if x != key])
        is_refused = (is_missing | is_none & isinstance(designs, TableRows))[codes]
        if is_refused.any() and not (is_conditional or isinstance(designs, Grid)):
            raise InputError(
                f"Design {names[int(is_refused.argmax())]!r:.80} has no setting for the factor "
                f"{key!r}. Give it one, or name the other factors with factors= (--factor)."
            )
        found.append(factor_from(key, columns[key], lacks_it & is_conditional))
    # A category that gives each design a level of its own is only a name.
    telling = [
        factor
        for factor in found
        if len(factor.levels) > 1 and (factor.ordered or len(factor.levels) < len(designs))
    ]
    if not telling and not (isinstance(designs, Grid) and len(designs) > 1):
        raise InputError(
            f"The designs have no factors to learn from: {names[0]!r:.80} has no setting that is a "
            "number that varies, or a category that some designs share. Give them as dicts, "
            "tuples, a table or a Grid, or leave factors out."
        )
    return _within_limits(telling or [factor for factor in found if len(factor.levels) > 1])


def checked_factors(designs: Sequence[Any], names: Sequence[str], factors: Any) -> Factors | None:
    """Interpret the `factors` option. It is on by default only for a Grid."""
    if factors is None:
        factors = isinstance(designs, Grid)
    if isinstance(factors, bool | np.bool_):
        return factors_of(designs, names) if factors else None
    wanted = (
        [factors] if isinstance(factors, str) else list(factors) if np.iterable(factors) else []
    )
    if not wanted:
        raise InputError(f"factors must be True, False or a list of names, not {factors!r:.80}.")
    return factors_of(designs, names, wanted)


def factors_from(columns: Any, names: Sequence[str]) -> Factors:
    """Build factors from an array [design, factor], or from a mapping of names to columns."""
    if isinstance(columns, Mapping):
        lengths = {len(own) if hasattr(own, "__len__") else 0 for own in columns.values()}
        rows = zip(*columns.values(), strict=True) if lengths == {len(names)} else ()
        designs: list[Any] = [dict(zip(columns, row, strict=True)) for row in rows]
    elif hasattr(columns, "to_dicts"):  # polars
        designs = TableRows(columns.to_dicts())
    elif hasattr(columns, "to_dict"):  # pandas
        designs = columns.to_dict("records")
    else:
        designs = list(columns) if np.iterable(columns) else []
    if len(designs) != len(names):
        raise InputError(f"factors must give the settings of each of the {len(names):,} designs.")
    return factors_of(designs, names)


def whole_factors(names: Sequence[str], settings: Sequence[Sequence[int]]) -> Factors:
    """Build factors from integer settings [design, factor]."""
    found = (np.unique(column, return_inverse=True) for column in np.transpose(settings))
    each = zip(names, found, strict=True)
    return Factors([Factor(name, levels.tolist(), codes, True) for name, (levels, codes) in each])


def _checked_keys(there_are: list[str], wanted: Sequence[Any] | None) -> list[str]:
    keys = there_are if wanted is None else [matching(str(x), there_are) or str(x) for x in wanted]
    for key in keys:
        if key not in there_are:
            raise unknown("factor", key, there_are)
    return list(dict.fromkeys(keys))


def _follows_another(lacks_it: Bools, others: Sequence[SettingColumn]) -> bool:
    """Return whether some designs lack a setting, and the level of one other setting says which.

    A setting that only tells the designs apart, such as a name, says nothing.
    """
    return bool(lacks_it.any() and not lacks_it.all()) and any(
        len(levels) < len(codes) and not np.isin(codes[lacks_it], codes[~lacks_it]).any()
        for levels, codes in others
    )


def factor_from(
    name: str, column: SettingColumn, lacks_it: Bools, is_category: bool = False
) -> Factor:
    """Build a factor with only the levels that some design has."""
    levels, codes = column
    used = np.flatnonzero(np.bincount(codes[~lacks_it]))
    numbers = np.array([number_of(levels[level]) for level in used.tolist()])
    ordered = bool(used.size and np.isfinite(numbers).all()) and not is_category
    _, first, place = np.unique(numbers if ordered else used, True, True)
    renumbered = np.full(len(levels), len(first))
    renumbered[used] = place
    is_conditional = bool(lacks_it.any())
    kept = [levels[level] for level in used[first]] + [None] * is_conditional
    return Factor(name, kept, renumbered[codes], ordered, is_conditional)


def _within_limits(factors: list[Factor]) -> Factors:
    if len(factors) > limits.FACTORS:
        raise InputError(
            f"There are {len(factors):,} factors; the limit is {limits.FACTORS}. {_NAME_THEM}"
        )
    for factor in factors:
        if not factor.ordered and len(factor.levels) > limits.CATEGORIES:
            text = next(level for level in factor.levels if math.isnan(number_of(level)))
            raise InputError(
                f"The factor {factor.name!r} is a category, since {text!r:.80} is not a number. "
                f"It has {len(factor.levels):,} levels; the limit is {limits.CATEGORIES}. Fix "
                f"that setting, or leave the factor out. {_NAME_THEM}"
            )
    return Factors(factors)
