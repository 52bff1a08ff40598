"""Parsing numbers as people and programs write them, singly and in columns."""

import functools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.support.arrays import Floats

_OTHER = {".": ",", ",": "."}
_TRUTHS = {"true": 1.0, "false": 0.0}
_NOT_AVAILABLE = "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "missing"
SURE_SEPARATORS = "\u00a0\u202f\u2009'’"  # of thousands. Nobody lists numbers with these
# As Python, pandas and spreadsheets write one. A lone 1:30 could be hours or minutes, and is not.
_DURATION = re.compile(
    r"(?:(\d+) days?,? )?(?:(\d+):(?=\d+:)|(?=\d+:\d\d[.,]))(\d+):(\d\d(?:[.,]\d*)?)"
)


class Number(str):
    """A cell that its workbook or DataFrame holds as a number. No decimal mark applies to it."""

    __slots__ = ()


class Percent(float):
    """A number that was written with a % sign, as a fraction."""

    __slots__ = ()


class Cells(NamedTuple):
    """The text of a column's cells."""

    texts: list[str]
    where: Callable[[int], str]  # a row's file, line and column

    def only(self, rows: list[int]) -> "Cells":
        return Cells([self.texts[row] for row in rows], lambda row: self.where(rows[row]))


def plain_form(text: str, decimal: str, separators: str) -> str | None:
    """Rewrite a number as Python would write it, given its decimal mark and possible thousands
    `separators`. Return None if it is not such a number. Every reader of numbers uses this."""
    text = text.strip().replace("−", "-")
    if not _grammar(decimal, separators).fullmatch(text):
        return None
    return text.translate(_tidying(decimal, separators))


@functools.cache
def _grammar(decimal: str, separators: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    exponent = r"(?:[eE][-+]?\d+)?"
    grouped = rf"{_grouped(f'[{separators}]')}(?:{mark}\d*{exponent})?"
    return re.compile(rf"[-+]?(?:\d+(?:{mark}\d*)?|{mark}\d+){exponent}|{grouped}")


@functools.cache
def _tidying(decimal: str, separators: str) -> dict[int, int | None]:
    return str.maketrans(decimal, ".", separators)


def is_not_available(text: str) -> bool:
    """Return whether the cell says explicitly that it has no value."""
    return text.strip().lower() in _NOT_AVAILABLE


def rough_number(text: str) -> float:
    """Parse a number with whichever decimal mark fits. Return NaN if neither does."""
    number = _cell_value(text, ".")
    return _cell_value(text, ",") if math.isnan(number) else number


def looks_numeric(text: str) -> bool:
    return not math.isnan(rough_number(text))


def _grouped(separator: str) -> str:
    """Return a pattern for the integer part of a number, with `separator` between its thousands."""
    return rf"[-+−]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"


def _could_group(mark: str) -> re.Pattern[str]:
    own = re.escape(mark)
    other = re.escape(_OTHER[mark])
    return re.compile(rf"\s*{_grouped(own)}(?:{other}\d*)?[\s%]*")


def _untyped(cells: Cells) -> Cells:
    if Number not in map(type, cells.texts):
        return cells
    return cells.only([row for row, text in enumerate(cells.texts) if type(text) is not Number])


def decimal_mark(columns: list[Cells], delimiter: str) -> str:
    """Return the mark that some cell can only be using for decimals. Refuse cells that are
    ambiguous."""
    columns = list(map(_untyped, columns))
    for mark in ".,":
        grouping = _could_group(mark)
        for texts, _ in columns:
            if any(mark in t and ":" not in t and not grouping.fullmatch(t) for t in texts):
                return mark
    usual = "," if delimiter == ";" else "."
    for texts, where in columns:
        odd = [row for row, text in enumerate(texts) if _OTHER[usual] in text and ":" not in text]
        # Semicolons with a point in every cell are decimals: thousands would leave some without.
        if odd and usual == "," and len(odd) == len(texts):
            usual = "."
        elif odd:
            raise InputError(
                f"{where(odd[0])}: {texts[odd[0]].strip()!r} is ambiguous, as {_OTHER[usual]!r} "
                "may mark decimals or thousands. Name the decimal mark with --decimal or decimal=."
            )
    return usual if any(usual in text for texts, _ in columns for text in texts) else "."


def parse_numbers(cells: Cells, decimal: str, low: float, is_result: bool = False) -> Floats:
    texts = cells.texts
    thousands = _OTHER[decimal]
    try:
        joined = "".join(texts)
        if thousands in joined or "_" in joined:
            raise ValueError
        plain = texts if decimal == "." else [text.replace(",", ".") for text in texts]
        numbers = np.fromiter(map(float, plain), np.float64, len(texts))
    except ValueError:
        numbers = np.fromiter((_cell_value(text, decimal) for text in texts), np.float64)
        _check_one_scale(cells, numbers)
    bad = np.flatnonzero(~((numbers >= low) & (numbers <= limits.MAGNITUDE)))
    if not bad.size:
        return numbers
    text = texts[bad[0]].strip()
    number = numbers[bad[0]]
    if not text:
        fault = "the cell is empty"
    elif math.isnan(number):
        hint = f" with {decimal!r} as the file's decimal mark" if thousands in text else ""
        fault = f"{text!r:.60} is not a number{hint}"
    elif abs(number) > limits.MAGNITUDE:
        fault = f"{text!r:.60} is infinite, or beyond {limits.MAGNITUDE:g}"
    else:
        fault = f"{text!r:.60} is negative"
    failure = " If the run failed, write N/A there." if is_result else ""
    raise InputError(f"{cells.where(bad[0])}: {fault}. Correct it, or delete the row.{failure}")


def in_percent(cells: Cells) -> bool:
    return "%" in "".join(cells.texts)


def _check_one_scale(cells: Cells, numbers: Floats) -> None:
    for row, text in enumerate(cells.texts if in_percent(cells) else ()):
        if "%" not in text and abs(numbers[row]) > 0:
            raise InputError(
                f"{cells.where(row)}: {text.strip()!r:.60} has no % sign, though others in its "
                "column have. Write them all in the same way."
            )


def _cell_value(text: str, decimal: str) -> float:
    """Parse a number, a truth value, a duration in seconds or a percentage. Anything else is
    NaN."""
    if type(text) is Number and "=" not in text:  # which marks a failure's stand-in
        return float(text)
    text = text.strip()
    if plain := plain_form(text.removesuffix("%"), decimal, f"{_OTHER[decimal]} {SURE_SEPARATORS}"):
        return float(plain) / 100 if text.endswith("%") else float(plain)
    if found := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(p.replace(",", ".")) for p in found.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    if text.lower().lstrip("+-−") in ("inf", "infinity"):
        return math.inf
    return _TRUTHS.get(text.lower(), math.nan)
