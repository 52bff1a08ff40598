"""The designs' settings as table columns, and short labels that still tell the designs apart."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.space.designs import WithOneMore
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.settings import settings_by_name
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.display.text import told_apart
from ocbas_gym.tables.settings import settings_in

_LONG_NUMBER = re.compile(r"(?<=: )-?\d+\.\d{10,}(?:e[-+]\d+)?(?=[,}])")


class Short(NamedTuple):
    labels: list[str]
    key: str = "design"  # what a label gives


class Naming:
    def __init__(self, designs: Sequence[Any], names: Sequence[str]) -> None:
        self._designs = designs
        self._names = names

    def settings(self, rows: Iterable[int]) -> dict[str, list[Any]]:
        """Return each setting of these designs, with None where a design lacks it. A position in a
        tuple is headed "factor 0" and so on."""
        rows = list(rows)
        each = [self._settings_of(row) for row in rows]
        keys = {key: None for own in each for key in own}
        columns = {heading_of(key): [own.get(key) for own in each] for key in keys}
        names = [self._names[row] for row in rows]
        return {heading: own for heading, own in columns.items() if own != names}

    def _settings_of(self, row: int) -> dict[str, Any]:
        own = settings_by_name(self._designs[row])
        if self._names[row] == "{}":
            return {}
        if list(own) == ["design"]:  # it has no fields, but may print some
            own = settings_in(self._names[row])
        return {key: _plain(setting) for key, setting in own.items()}

    def columns(self) -> dict[str, Any]:
        """Return the columns for a file: every setting that varies, unless there are too many of
        them."""
        if isinstance(self._designs, WithOneMore):
            columns = Naming(self._designs.first, self._names[:-1]).columns()
            last = self.settings([len(self._names) - 1])
            return {key: [*own, *last.get(key, [None])] for key, own in columns.items()}
        if isinstance(grid := self._designs, Grid):
            return {
                heading_of(name): np.array(list(map(_plain, levels)), object)[grid.codes(name)]
                for name, levels in grid.levels.items()
                if len(levels) > 1
            }
        if len(self._settings_of(0)) > limits.OUTPUTS:  # such as a network's weights
            return {}
        varying = varying_in(self.settings(range(len(self._names))))
        return varying if len(varying) <= limits.FACTORS else {}

    def are_settings(self, rows: Ints) -> bool:
        """Return whether these designs' names only spell out their settings."""
        names = [self._names[row] for row in rows]
        distinct = set(zip(*self.settings(rows).values(), strict=True))
        return len(distinct) == len(rows) and all(
            name.startswith("{") or settings_in(name) for name in names
        )

    def in_words(self, row: int) -> str:
        """Return a design's name as "s=1, q=2", if it is a dict."""
        name = self._names[row]
        if name == "{}":
            return "the defaults"
        if not (name.startswith("{") and name.endswith("}") and (own := self._settings_of(row))):
            return name
        return ", ".join(
            f"{key}={text_of(setting)}" for key, setting in own.items() if setting != ""
        )

    def readable(self, row: int) -> str:
        """Return a design's name. If it is a dict, its numbers are rounded as in a table."""
        name = self._names[row]
        return _LONG_NUMBER.sub(lambda x: text_of(float(x[0])), name) if name[:1] == "{" else name

    def short(self, rows: Ints, longest: int) -> Short:
        """Label designs by the settings in which they differ, and drop the keys if that is too
        long."""
        labels = list(map(self.in_words, rows))
        differing = varying_in(self.settings(rows)) if self.are_settings(rows) else {}
        if not differing or max(map(len, labels)) <= longest:
            return Short(told_apart(labels, longest))
        texts = zip(*(map(text_of, own) for own in differing.values()), strict=True)
        pairs = (zip(differing, own, strict=True) for own in texts)
        labels = [", ".join(f"{key}={text}" for key, text in own if text) for own in pairs]
        if max(map(len, labels)) <= longest:
            return Short(labels, "design, by the settings that differ")
        labels, key = self.by_settings_alone(rows)
        return Short(told_apart(labels, longest), key)

    def by_settings_alone(self, rows: Ints) -> Short:
        """Label designs by the values of the settings in which they differ, such as "1, 2"."""
        differing = varying_in(self.settings(rows))
        each = zip(*differing.values(), strict=True)
        return Short(
            [", ".join(text_of(x) or "-" for x in own) for own in each], ", ".join(differing)
        )


class Labels(Sequence[str]):
    """A label for every design, built on demand."""

    def __init__(self, label: Callable[[int], str], size: int) -> None:
        self._label = label
        self._size = size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        return self._label(index)


def heading_of(key: str) -> str:
    return f"factor {key}" if key.isdecimal() else key or "kind"


def varying_in(settings: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {heading: own for heading, own in settings.items() if len(set(own)) > 1}


def text_of(setting: Any) -> str:
    setting = "" if setting is None else _plain(setting)
    if not isinstance(setting, float):
        return str(setting)
    is_typed = math.isclose(float(f"{setting:.10g}"), setting, rel_tol=1e-13)  # and not computed
    return f"{setting:.10g}" if is_typed else f"{setting:.6g}"


def _plain(setting: Any) -> int | float | str:
    """Convert a setting to a plain number or text. Text that spells a number exactly becomes that
    number."""
    if isinstance(setting, np.generic):
        setting = setting.item()
    if type(setting) in (int, float, bool):
        return setting
    if not isinstance(setting, str):
        return spelled(setting)
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if str(number := kind(setting)) == setting and abs(number) < limits.MAGNITUDE:
                return number
    return setting
