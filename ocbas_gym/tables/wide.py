"""Reading a wide log, which has a column for each design and a row for each replication."""

import math
import re

import numpy as np

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.tables.cells.free_headers import free_header
from ocbas_gym.tables.cells.grid import Header, key, read_rows
from ocbas_gym.tables.cells.numbers import Cells, Number, looks_numeric, rough_number
from ocbas_gym.tables.cells.sources import Source
from ocbas_gym.tables.cells.units import begin_with_units
from ocbas_gym.tables.log import REPLICATION

_SURE_INDEX_HEADINGS = {"", "#", "unnamed: 0", "index", REPLICATION}
_INDEX_HEADINGS = _SURE_INDEX_HEADINGS | {"rep", "run", "seed", "trial", "iteration"}
_SAMPLE = 200  # rows and columns, to compare a first line with those below it
_DIGITS_OF_A_NAME = 5  # a number with more is a result


def _warn(message: str) -> None:
    warn(message, DataWarning)


def wide_cells(source: Source, has_header: bool | None) -> tuple[Header, dict[str, Cells]]:
    """Return the header, and the cells by their role, as a long log would have them."""
    header = free_header(source)
    texts, lines = read_rows(source, header, range(len(header.cells)))
    if has_header is None:
        has_header = _is_header(source, header, texts)
    headings = header.cells
    if not has_header:
        texts = [[first, *rest] for first, rest in zip(header.cells, texts, strict=True)]
        lines = [header.first_line, *lines]
        headings = _numbered_headings(source, texts)
    filled = [position for position, column in enumerate(texts) if "".join(column).strip()]
    index = None
    while filled and _is_index(source, headings[filled[0]], texts[filled[0]], index is None):
        index = texts[filled.pop(0)]
    for position in [
        each for each in filled if _is_later_index(source, headings[each], texts[each])
    ]:
        filled.remove(position)
        index = index or texts[position]
    positions = _with_numbers(source, headings, texts, filled)
    if len({headings[position].strip() for position in positions}) < len(positions):
        raise InputError(
            f"{source.name}, line {header.line}: two columns have the same heading. If the file "
            "has no header, give --no-header (header=False)."
        )

    def column(position: int) -> Cells:
        return Cells(texts[position], lambda row: f"{source.name}, line {lines[row]}")

    first = int(begin_with_units(list(map(column, positions))))
    spots = [
        (row, position)
        for row in range(first, len(lines))
        for position in positions
        if texts[position][row].strip()
    ]

    def where(spot: int) -> str:
        row, position = spots[spot]
        return f"{source.name}, line {lines[row]}, column {position + 1}"

    numbers = index or [str(row + 1 - first) for row in range(len(lines))]
    return header, {
        "design": Cells([headings[position] for _, position in spots], where),
        "value": Cells([texts[position][row] for row, position in spots], where),
        REPLICATION: Cells([numbers[row] for row, _ in spots], where),
    }


def _counts_rows(column: list[str]) -> bool:
    """Return whether the column is 0, 1, 2, ... or 1, 2, 3, ..., for too long to be chance."""
    numbers = [text.strip() for text in column]
    counting = ([str(n) for n in range(start, start + len(numbers))] for start in (0, 1))
    return len(numbers) > 4 and numbers in counting


def _is_index(source: Source, heading: str, column: list[str], first: bool) -> bool:
    if key(heading) in _SURE_INDEX_HEADINGS:
        return True
    if key(heading) in _INDEX_HEADINGS:
        return _labels_rows(source, heading, column)
    if first and _counts_rows(column):
        _warn(f"{source.name}: column {heading!r} only counts the rows, so it is not a design.")
        return True
    return False


def _labels_rows(source: Source, heading: str, column: list[str]) -> bool:
    """Judge a first column such as "trial" by its contents, since a design may have that name
    too."""
    numbers = np.array([rough_number(text) for text in column if looks_numeric(text)])
    if 2 * len(numbers) <= sum(bool(text.strip()) for text in column):
        return True  # they are names
    if (numbers % 1 != 0).any():
        return False
    steps = np.diff(numbers)
    counts_up = (steps == 1).all() and (numbers[0] in (0, 1) or len(numbers) > 4)
    if not (counts_up or key(heading) == "seed"):
        _warn(
            f"{source.name}: column {heading!r} is taken for the replications' numbers, and not "
            "for a design. Head it 'replication' to say so, or give it another name if it is one."
        )
    return True


def _is_later_index(source: Source, heading: str, column: list[str]) -> bool:
    """Judge a later column by its contents, since a design may be named "run"."""
    numbers = [text.strip() for text in column]
    distinct = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
    if distinct and key(heading) in _INDEX_HEADINGS:
        _warn(f"{source.name}: column {heading!r} only numbers the rows, so it is not a design.")
        return True
    return False


def _numbered_headings(source: Source, texts: list[list[str]]) -> list[str]:
    if _counts_rows(texts[0]):
        _warn(f"{source.name}: the first column only counts the rows, so it is not a design.")
        return ["", *map(str, range(1, len(texts)))]
    return list(map(str, range(1, len(texts) + 1)))


def _with_numbers(
    source: Source, headings: list[str], texts: list[list[str]], filled: list[int]
) -> list[int]:
    positions = [position for position in filled if any(map(looks_numeric, texts[position]))]
    named = {
        position for position, heading in enumerate(headings) if key(heading) not in _INDEX_HEADINGS
    }
    for position in sorted((named - set(filled)) | (set(filled) - set(positions)))[:3]:
        _warn(
            f"{source.name}: column {headings[position]!r} has no numbers, so it is not a design."
        )
    return positions


def _digits(text: str) -> int:
    return len(re.sub(r"\D", "", re.split("[eE]", text)[0]).strip("0"))


def _is_header(source: Source, header: Header, texts: list[list[str]]) -> bool:
    """Compare a first line of numbers with those below it, since designs may be named by
    numbers."""
    positions = [p for p, column in enumerate(texts) if "".join(column[:_SAMPLE]).strip()][:_SAMPLE]
    cells = [header.cells[position] for position in positions]
    if not cells or (source.sheet and not all(isinstance(cell, Number) for cell in cells)):
        return True
    if any(cell.strip() and key(cell) in _INDEX_HEADINGS for cell in cells):
        return True
    # One failed run, or an empty cell, does not make a row of results a header.
    numeric = [position for position in positions if looks_numeric(header.cells[position])]
    if 2 * len(numeric) <= len(positions):
        return True
    positions = numeric
    cells = [header.cells[position] for position in positions]
    first = np.array(list(map(rough_number, cells)))
    below = [
        [text for text in texts[position][:_SAMPLE] if looks_numeric(text)]
        for position in positions
    ]
    in_range = np.mean([_lies_among(*each) for each in zip(first, below, strict=True)]) > 0.5
    digits = np.median(list(map(_digits, cells)))
    rounder = np.median([_digits(text) for column in below for text in column] or [0]) > digits + 1
    steps = np.diff(first)
    in_order = (steps > 0).all() or (steps < 0).all()
    if digits > _DIGITS_OF_A_NAME or (in_range and not in_order and not rounder):
        _warn(
            f"{source.name}: line {header.line} holds results, so the file has no header, and the "
            "designs are numbered from 1. Say so with --no-header (header=False), or give --header."
        )
        return False
    if not rounder and (in_range or not in_order):
        _warn(
            f"{source.name}: the numbers in line {header.line} are taken for the designs' names. "
            "Say so with --header (header=True), or give --no-header if they are results."
        )
    return True


def _lies_among(number: float, texts: list[str]) -> bool:
    """Return whether the number is within the others' range, widened to three times its size."""
    others = list(map(rough_number, texts)) or [math.nan]
    span = max(others) - min(others)
    return min(others) - span <= number <= max(others) + span
