"""A table of designs: a row for each, and a column for each of their settings."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.display.text import from_cell
from ocbas_gym.errors import InputError
from ocbas_gym.logs.grid import free_header, read_rows
from ocbas_gym.logs.numbers import Cells, decimal_mark, looks_numeric, parse_numbers
from ocbas_gym.logs.reader import factor_name
from ocbas_gym.logs.sources import source_of

_NUMBER = re.compile(r"[-+−]?(?!0\d)[0-9.,\s'’]+([eE][-+]?\d+)?")  # 007 stays text


class DesignTable(NamedTuple):
    names: list[str]
    rows: list[dict[str, Any]]


def read_designs(
    path: Path, as_text: bool, encoding: str | None = None, decimal: str | None = None
) -> DesignTable:
    """A column of numbers or truth values gives those, unless `as_text`: a program then gets
    each cell as typed, but for a decimal comma or thousands separators. A column headed "name"
    names the designs."""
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
    if _begins_with_units(cells):
        cells = [each.only(list(range(1, len(lines)))) for each in cells]
    numeric = [each for each in cells if all(map(_is_number, each.texts))]
    for each in cells:
        if each not in numeric and 2 * sum(map(_is_number, each.texts)) > len(each.texts):
            row = list(map(_is_number, each.texts)).index(False)
            warnings.warn(
                f"{each.where(row)}: {each.texts[row]!r} is not a number, so the whole column is "
                "text.",
                stacklevel=2,
            )
    mark = decimal or decimal_mark(numeric, header.delimiter)
    shown = [_plainly(each, mark) if each in numeric else each.texts for each in cells]
    columns = (
        shown
        if as_text
        else [_typed(texts, each in numeric) for texts, each in zip(shown, cells, strict=True)]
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


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and looks_numeric(text)


def _begins_with_units(cells: list[Cells]) -> bool:
    """A first row of units, such as "-" or "(m/s)", over columns that are otherwise numbers."""
    below = [each for each in cells if len(each.texts) > 2 and all(map(_is_number, each.texts[1:]))]
    words = (each.texts[0] for each in cells if each not in below)
    bare = not any(_is_number(each.texts[0]) for each in below)
    marked = any(re.fullmatch(r"|-|[(\[].*[)\]]", each.texts[0]) for each in cells if each.texts)
    return bool(below) and bare and marked and not any(word[:1].isalnum() for word in words)


def _plainly(cells: Cells, decimal: str) -> list[str]:
    """Each number as typed, but with a decimal point and no thousands separators."""
    parse_numbers(cells, decimal, -limits.MAGNITUDE)  # to refuse one that has the other mark
    kept = (re.sub(rf"[^-+−\deE{decimal}]", "", text) for text in cells.texts)
    return [text.replace(decimal, ".").replace("−", "-") for text in kept]


def _typed(texts: list[str], numeric: bool) -> list[Any]:
    if numeric:
        return list(
            map(int if all(text.lstrip("+-").isdecimal() for text in texts) else float, texts)
        )
    if {text.lower() for text in texts} <= {"true", "false"}:
        return [text.lower() == "true" for text in texts]
    return texts
