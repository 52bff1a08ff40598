"""A table of designs: a row for each, and a column for each of their settings."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.display.text import from_cell
from ocbas_gym.errors import InputError
from ocbas_gym.logs.grid import free_header, read_rows
from ocbas_gym.logs.numbers import Cells, decimal_mark, parse_numbers
from ocbas_gym.logs.reader import factor_name
from ocbas_gym.logs.sources import source_of

_WHOLE = re.compile(r"[-+]?(0|[1-9]\d*)")  # 007 stays text
_DECIMAL = re.compile(r"[-+]?((0|[1-9]\d*)([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")


class DesignTable(NamedTuple):
    names: list[str]
    rows: list[dict[str, Any]]


def read_designs(
    path: Path, as_text: bool, encoding: str | None = None, decimal: str | None = None
) -> DesignTable:
    """A column of numbers or truth values gives those, unless `as_text`: a program then gets each
    cell as typed, but for a decimal comma. A column headed "name" names the designs."""
    source = source_of(path, encoding)
    header = free_header(source)
    places = [place for place, cell in enumerate(header.cells) if cell.strip()]
    headings = [header.cells[place].strip() for place in places]
    if len(set(headings)) < len(headings):
        raise InputError(f"{source.name}, line {header.line}: two columns have the same heading.")
    texts, lines = read_rows(source, header, places)

    def where(heading: str) -> Callable[[int], str]:
        return lambda row: f"{source.name}, line {lines[row]}, column {heading!r}"

    cells = [
        Cells(list(map(from_cell, each)), where(h)) for h, each in zip(headings, texts, strict=True)
    ]
    numeric = [each for each in cells if all(map(_DECIMAL.fullmatch, each.texts))]
    mark = decimal or decimal_mark(numeric, header.delimiter)
    shown = [
        [t.replace(",", ".") for t in each.texts] if each in numeric and mark == "," else each.texts
        for each in cells
    ]
    columns = (
        shown if as_text else [_typed(each, mark if each in numeric else None) for each in cells]
    )
    naming = [
        i for i, heading in enumerate(headings) if heading.lower() == "name" or len(headings) == 1
    ]
    names = (
        shown[naming[0]]
        if naming
        else [factor_name(headings, row) for row in zip(*shown, strict=True)]
    )
    return DesignTable(
        names, [dict(zip(headings, row, strict=True)) for row in zip(*columns, strict=True)]
    )


def _typed(cells: Cells, decimal: str | None) -> list[Any]:
    if all(map(_WHOLE.fullmatch, cells.texts)):
        return list(map(int, cells.texts))
    if decimal:
        return parse_numbers(cells, decimal, -limits.MAGNITUDE).tolist()
    if {text.lower() for text in cells.texts} <= {"true", "false"}:
        return [text.lower() == "true" for text in cells.texts]
    return cells.texts
