"""The designs' own numbers, which may stand wherever an output may."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.simulators.programs.templates import settings_of
from ocbas_gym.system.arrays import Floats


def known_values(designs: Sequence[Any]) -> dict[str, Floats]:
    """The keys under which every design has a number. Designs that are numbers are "design"."""
    settings = [settings_of(_fields(design)) for design in designs]
    known = {}
    for name in list(settings[0])[: limits.OUTPUTS]:
        with contextlib.suppress(KeyError, OverflowError, TypeError, ValueError):
            values = np.array([_number(each[name]) for each in settings])
            if (np.abs(values) <= limits.MAGNITUDE).all():
                known[name] = values
    return known


def _fields(design: Any) -> Any:
    if dataclasses.is_dataclass(design) and not isinstance(design, type):
        return {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}
    return design


def _number(setting: Any) -> float:
    """A program's settings are text."""
    if getattr(setting, "ndim", 0) or isinstance(setting, np.complexfloating):
        raise TypeError(setting)
    return float(setting)
