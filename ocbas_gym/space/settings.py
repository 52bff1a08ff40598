"""The settings of a user's designs, and the known values among them."""

import ast
import contextlib
import dataclasses
import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.levels import ABSENT, written
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.tables.settings import settings_in

WHOLE = "design"  # the key of a design that has no named parts, and so is its own setting


class TableRows(list[dict[str, Any]]):
    """The rows of a table, in which None marks a missing value."""


class SettingColumn(NamedTuple):
    levels: Sequence[Any]  # `ABSENT` is one, if some design lacks the setting
    codes: Ints  # [design]: the index of its level


def settings_of(design: Any) -> dict[str, Any]:
    """Return a design's named parts, or else the design itself under the key `WHOLE`."""
    items = design._asdict() if hasattr(design, "_asdict") else design
    own = {str(key): value for key, value in items.items()} if hasattr(items, "items") else {}
    return own or {WHOLE: design}


def settings_by_name(design: Any) -> dict[str, Any]:
    """Return a design's settings. A tuple's are named by position, and text is parsed as a name."""
    if isinstance(design, str):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            if design.startswith(("(", "[")):
                return settings_by_name(ast.literal_eval(design))
        return settings_in(design) or {WHOLE: design}
    is_a_row = isinstance(design, tuple | list) or getattr(design, "shape", None)
    if is_a_row and not (hasattr(design, "_asdict") or hasattr(design, "items")):
        return {str(place): setting for place, setting in enumerate(design)}
    return settings_of(_fields_of(design))


def setting_columns(designs: Sequence[Any]) -> dict[str, SettingColumn]:
    if isinstance(designs, Grid):
        return {key: SettingColumn(own, designs.codes(key)) for key, own in designs.levels.items()}
    return columns_of([settings_by_name(design) for design in designs])


def columns_of(settings: Sequence[Mapping[str, Any]]) -> dict[str, SettingColumn]:
    """Return each setting's levels in order of appearance, and each design's index among them."""
    columns = {}
    for key in {key: None for own in settings for key in own}:
        levels: list[Any] = []
        places: dict[str, int] = {}
        codes = np.empty(len(settings), np.int64)
        for design, own in enumerate(settings):
            setting = own.get(key, ABSENT)
            codes[design] = code = places.setdefault(written(setting), len(levels))
            if code == len(levels):
                levels.append(setting)
        columns[key] = SettingColumn(levels, codes)
    return columns


def known_values(designs: Sequence[Any]) -> dict[str, Floats]:
    """Return the settings that are numbers in every design."""
    known = {}
    for name, levels, codes in itertools.islice(_each_setting(designs), limits.OUTPUTS):
        with contextlib.suppress(KeyError, OverflowError, TypeError, ValueError):
            values = np.array([_number(level) for level in levels])[codes]
            if (np.abs(values) <= limits.MAGNITUDE).all():
                known[name] = values
    return known


def _each_setting(designs: Sequence[Any]) -> Iterator[tuple[str, Iterable[Any], Ints | slice]]:
    """Yield each setting's name, its values, and which of those values each design has."""
    if isinstance(designs, Grid):
        for name, column in setting_columns(designs).items():
            yield name, *column
        return
    settings = [settings_of(_fields_of(design)) for design in designs]
    for name in settings[0]:
        yield name, map(operator.itemgetter(name), settings), slice(None)


def _fields_of(design: Any) -> Any:
    if dataclasses.is_dataclass(design) and not isinstance(design, type):
        return {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}
    return design


def _number(setting: Any) -> float:
    """Convert a setting to a float. A program's settings are text."""
    if getattr(setting, "ndim", 0) or isinstance(setting, np.complexfloating):
        raise TypeError(setting)
    return float(setting)
