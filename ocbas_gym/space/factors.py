"""The designs' factors: their settings, encoded as numbers that say which designs are alike."""

import ast
import contextlib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, unknown
from ocbas_gym.space.designs import spelled
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.known import fields_of, settings_of
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.tables.claims import settings_in

_CLEARLY = 0.8
# A setting as it is spelled: empty, a missing value, or text that is NaN or a spreadsheet's error.
_MISSING = re.compile(r"''|nan|<NA>|'(nan|NaN|#N/A|#[A-Z/0]+[!?])'")
_NAME_THEM = "Name the ones that matter, as in factors=['s', 'q'] (--factor s --factor q)."


class Factor(NamedTuple):
    name: str
    levels: list[Any]  # rising, if it is ordered
    codes: Ints  # [design]: where its setting stands among the levels
    ordered: bool  # or else it is a category

    def positions(self) -> Floats:
        """Return each level's position: from 0 to 1 for a number, and -1, -2 and so on for a
        category."""
        if not self.ordered:
            return -np.arange(1.0, len(self.levels) + 1)
        return _most_even(np.array([float(level) for level in self.levels]))


class Factors(NamedTuple):
    """The factors that take at least two levels among the designs."""

    each: list[Factor]

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.each]

    def table(self) -> Floats:
        """Return each design's `positions`, as [design, factor]."""
        return np.column_stack([factor.positions()[factor.codes] for factor in self.each])


def factors_of(
    designs: Sequence[Any], names: Sequence[str], wanted: Sequence[Any] | None = None
) -> Factors:
    """Find the factors among all the designs' settings, or only among the `wanted` ones."""
    if isinstance(designs, Grid):
        keys = _checked_keys(list(designs.levels), wanted)
        found = [_factor(key, designs.levels[key], designs.codes(key)) for key in keys]
    else:
        settings = [settings_by_name(design) for design in designs]
        keys = _checked_keys(list({key: None for own in settings for key in own}), wanted)
        found = [_factor(key, *_coded(key, settings, names)) for key in keys]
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


def settings_by_name(design: Any) -> dict[str, Any]:
    """Return a design's settings. A tuple's are named by position, and text is parsed as a name."""
    if isinstance(design, str):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            if design.startswith(("(", "[")):
                return settings_by_name(ast.literal_eval(design))
        return settings_in(design) or {"design": design}
    is_a_row = isinstance(design, tuple | list) or getattr(design, "shape", None)
    if is_a_row and not (hasattr(design, "_asdict") or hasattr(design, "items")):
        return {str(place): setting for place, setting in enumerate(design)}
    return settings_of(fields_of(design))


def _checked_keys(there_are: list[str], wanted: Sequence[Any] | None) -> list[str]:
    keys = there_are if wanted is None else list(dict.fromkeys(map(str, wanted)))
    for key in keys:
        if key not in there_are:
            raise unknown("factor", key, there_are)
    return keys


def _coded(
    key: str, settings: Sequence[dict[str, Any]], names: Sequence[str]
) -> tuple[list[Any], Ints]:
    """Return the levels in order of appearance, and each design's index among them."""
    levels: list[Any] = []
    places: dict[str, int] = {}
    codes = np.empty(len(settings), np.int64)
    for design, own in enumerate(settings):
        setting = own.get(key, "")
        text = repr(setting) if type(setting) in (int, float, str) else spelled(setting)
        text = unicodedata.normalize("NFC", text)
        if _MISSING.fullmatch(text):
            raise InputError(
                f"Design {names[design]!r:.80} has no setting for the factor {key!r}. Give it one, "
                "or name the other factors with factors= (--factor)."
            )
        if text not in places:
            places[text] = len(levels)
            levels.append(setting)
        codes[design] = places[text]
    return levels, codes


def _factor(name: str, levels: Sequence[Any], codes: Ints) -> Factor:
    """Build a factor with only the levels that some design has."""
    used = np.flatnonzero(np.bincount(codes))
    numbers = np.array([_number(levels[level]) for level in used.tolist()])
    ordered = bool(np.isfinite(numbers).all())
    _, first, place = np.unique(numbers if ordered else used, True, True)
    renumbered = np.zeros(len(levels), np.int64)
    renumbered[used] = place
    return Factor(name, [levels[level] for level in used[first]], renumbered[codes], ordered)


def _number(setting: Any) -> float:
    """Convert a setting to a float, or to NaN if it is not a number. Text may spell a number."""
    if isinstance(setting, bool | np.bool_ | np.complexfloating) or getattr(setting, "shape", None):
        return math.nan
    try:
        return float(setting) if abs(float(setting)) <= limits.MAGNITUDE else math.nan
    except (OverflowError, TypeError, ValueError):
        return math.nan


def _most_even(levels: Floats) -> Floats:
    """Scale levels to run from 0 to 1, logarithmically if that spaces them clearly more evenly."""
    plain = (levels - levels[0]) / np.ptp(levels)
    if levels[0] < 0:
        return plain
    logs = np.log(levels + (0 if levels[0] else levels[1]))
    logs -= logs[0]
    is_geometric = np.diff(logs).max() < _CLEARLY * np.diff(plain).max() * logs[-1]
    return logs / logs[-1] if is_geometric else plain


def _within_limits(factors: list[Factor]) -> Factors:
    if len(factors) > limits.FACTORS:
        raise InputError(
            f"There are {len(factors):,} factors; the limit is {limits.FACTORS}. {_NAME_THEM}"
        )
    for factor in factors:
        if not factor.ordered and len(factor.levels) > limits.CATEGORIES:
            text = next(level for level in factor.levels if math.isnan(_number(level)))
            raise InputError(
                f"The factor {factor.name!r} is a category, since {text!r:.80} is not a number. "
                f"It has {len(factor.levels):,} levels; the limit is {limits.CATEGORIES}. Fix "
                f"that setting, or leave the factor out. {_NAME_THEM}"
            )
    return Factors(factors)
