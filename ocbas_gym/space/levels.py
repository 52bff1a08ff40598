"""The levels of one setting: how each is written, which one a logged value is, and their scale."""

import enum
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.space.spelling import spelled
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.text import printable
from ocbas_gym.tables.cells.numbers import rough_number

ABSENT = ""  # how a setting is written in a design that does not have it
ABSENT_POSITION = 0.5  # on its scale, of a number that a design does not have
_MISSING = re.compile(r"nan|NaN|NaT|<NA>|#N/A|#[A-Z/0]+[!?]")
_SIX_DIGITS = 5e-6  # the relative error of a float32, or of a number that a spreadsheet has rounded
_OF_THE_GAP = 1e-3  # to the next level, by which a logged number may differ from its level at most
_CLEARLY = 0.8


def plain_value(setting: Any) -> Any:
    """Convert a NumPy scalar to Python's type. A time stays a time, even in nanoseconds."""
    if isinstance(setting, np.datetime64 | np.timedelta64) and type(setting.item()) is int:
        coarser = setting.astype(f"{setting.dtype.kind}8[us]")
        return coarser.item() if coarser == setting else setting
    return setting.item() if isinstance(setting, np.generic) else setting


def written(setting: Any) -> str:
    """Return a setting as a log's cell has it. Any mark of a missing value becomes `ABSENT`."""
    if type(setting) in (int, float) and setting == setting:
        return repr(setting)
    setting = plain_value(setting)
    if isinstance(setting, enum.Enum):
        setting = setting.value if isinstance(setting, str | int) else setting.name
    text = str(setting) if isinstance(setting, str) else spelled(setting)
    return ABSENT if _MISSING.fullmatch(text) else unicodedata.normalize("NFC", printable(text))


def number_of(setting: Any) -> float:
    """Convert a setting to a float, or to NaN if it is not a number. Text may spell a number."""
    is_no_number = bool | np.bool_ | np.complexfloating | np.datetime64 | np.timedelta64
    if isinstance(setting, is_no_number) or getattr(setting, "shape", None):
        return math.nan
    try:
        return float(setting) if abs(float(setting)) <= limits.MAGNITUDE else math.nan
    except (OverflowError, TypeError, ValueError):
        return math.nan


def logged_number(text: str) -> float:
    """Return the number that a logged setting stands for, or NaN. A code such as 007 is none."""
    number = math.nan if re.match(r"0\d", text) else rough_number(text)
    return number if abs(number) <= limits.MAGNITUDE else math.nan


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


class Levels:
    """Finds the level that a logged setting stands for, however another tool has spelled it."""

    def __init__(self, levels: Sequence[Any]) -> None:
        self._levels = levels
        self._texts = list(map(written, levels))
        self._exact = {text: code for code, text in reversed(list(enumerate(self._texts)))}

    def codes_of(self, settings: Iterable[Any]) -> list[int]:
        """Return the index of each setting's level, or -1.

        A level that is text may have a namesake in a log, as version "3.1" has "3.10". So where the
        log has the exact text, other spellings are taken for other levels.
        """
        texts = list(map(written, settings))
        codes = {text: self._code_of(text) for text in set(texts)}
        for text, code in codes.items():
            is_text = code >= 0 and type(self._levels[code]) is str
            if is_text and text != self._texts[code] and self._texts[code] in codes:
                codes[text] = -1
        return [codes[text] for text in texts]

    def _code_of(self, text: str) -> int:
        if text in self._exact:
            return self._exact[text]
        return self._aliases.get(_folded(text), self._by_number(logged_number(_folded(text))))

    def nearest(self, setting: Any) -> str:
        """Return the level that is most like a setting, as text."""
        text = written(setting)
        numbers, codes = self._numbers
        if numbers.size and not math.isnan(number := logged_number(text)):
            return self._texts[codes[np.abs(numbers - number).argmin()]]
        return get_close_matches(text, self._texts[:1_000], n=1, cutoff=0)[0]

    @cached_property
    def _aliases(self) -> dict[str, int]:
        """The other spellings that belong to only one level."""
        pairs = set()
        for code, (level, text) in enumerate(zip(self._levels, self._texts, strict=True)):
            if type(level) in (int, float):
                continue
            others = [level.name, str(level.value)] if isinstance(level, enum.Enum) else []
            others += [ABSENT, "null"] if level is None else ["None"] if text == ABSENT else []
            pairs |= {(_folded(alias), code) for alias in (text, str(level), *others)}
        counts = Counter(alias for alias, _ in pairs)
        return {alias: code for alias, code in pairs if counts[alias] == 1}

    @cached_property
    def _numbers(self) -> tuple[Floats, list[int]]:
        """The levels that are numbers, in increasing order, and their indices."""
        numbers = np.array(list(map(logged_number, self._texts)))
        order = np.argsort(numbers, kind="stable")[: np.count_nonzero(~np.isnan(numbers))]
        return numbers[order], order.tolist()

    def _by_number(self, number: float) -> int:
        numbers, codes = self._numbers
        if math.isnan(number) or not numbers.size:
            return -1
        first = max(int(np.searchsorted(numbers, number)) - 2, 0)
        near = numbers[first : first + 4]
        place = int(np.abs(near - number).argmin())
        level = float(near[place])
        gap = np.abs(near[near != level] - level).min(initial=np.inf)
        allowed = min(_SIX_DIGITS * abs(level), _OF_THE_GAP * gap)
        if number == 0 or level == 0:  # a sum of steps may just miss zero
            allowed = 1e-9 * gap if gap < np.inf else 0.0
        if number.is_integer() and level.is_integer():
            allowed = 0.0
        return codes[first + place] if abs(number - level) <= allowed else -1


class Scale(NamedTuple):
    """Maps the numbers from `low` to `high` onto 0 to 1."""

    low: float
    high: float
    is_log: bool = False
    shift: float = 0.0  # added before taking logarithms, if `low` is 0

    @classmethod
    def most_even(cls, levels: Floats) -> "Scale":
        """Return a logarithmic scale if that spaces the increasing levels clearly more evenly."""
        plain = cls(float(levels[0]), float(levels[-1]))
        if levels[0] < 0 or len(levels) < 2:
            return plain
        logs = plain._replace(is_log=True, shift=0.0 if levels[0] else float(levels[1]))
        widest = [np.diff(scale.positions(levels)).max() for scale in (logs, plain)]
        return logs if widest[0] < _CLEARLY * widest[1] else plain

    def positions(self, numbers: Floats) -> Floats:
        """Return the positions. They are NaN for numbers that have no logarithm."""
        if not self.is_log:
            return (numbers - self.low) / (self.high - self.low or 1.0)
        values = np.append(numbers, (self.low, self.high)) + self.shift
        values = np.log(np.where(values > 0, values, np.nan))
        return (values[:-2] - values[-2]) / (values[-1] - values[-2] or 1.0)

    def numbers(self, positions: Floats) -> Floats:
        if not self.is_log:
            return self.low + positions * (self.high - self.low)
        low, high = np.log([self.low + self.shift, self.high + self.shift])
        return np.exp(low + positions * (high - low)) - self.shift
