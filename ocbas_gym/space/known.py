"""Known values: the numbers in the designs' settings, which may be used like outputs."""

import contextlib
import dataclasses
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.space.grid import Grid
from ocbas_gym.support.arrays import Floats, Ints


def known_values(designs: Sequence[Any]) -> dict[str, Floats]:
    """Return the settings that are numbers in every design. A bare number is named "design"."""
    known = {}
    for name, levels, codes in itertools.islice(_columns(designs), limits.OUTPUTS):
        with contextlib.suppress(KeyError, OverflowError, TypeError, ValueError):
            values = np.array([_number(level) for level in levels])[codes]
            if (np.abs(values) <= limits.MAGNITUDE).all():
                known[name] = values
    return known


def _columns(designs: Sequence[Any]) -> Iterator[tuple[str, Iterable[Any], Ints | slice]]:
    """Yield each setting's name, its values, and which of those values each design has."""
    if isinstance(designs, Grid):
        for name, levels in designs.levels.items():
            yield name, levels, designs.codes(name)
        return
    settings = [settings_of(fields_of(design)) for design in designs]
    for name in settings[0]:
        yield name, map(operator.itemgetter(name), settings), slice(None)


def settings_of(design: Any) -> dict[str, Any]:
    """Return a design's settings by name. A design with no named parts is its own setting."""
    items = design._asdict() if hasattr(design, "_asdict") else design
    own = {str(key): value for key, value in items.items()} if hasattr(items, "items") else {}
    return own or {"design": design}


def fields_of(design: Any) -> Any:
    if dataclasses.is_dataclass(design) and not isinstance(design, type):
        return {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}
    return design


def _number(setting: Any) -> float:
    """Convert a setting to a float. A program's settings are text."""
    if getattr(setting, "ndim", 0) or isinstance(setting, np.complexfloating):
        raise TypeError(setting)
    return float(setting)
