"""Reading a table of designs, which has a row for each design and a column for each setting.

These are a user's settings, so a cell is converted only if the file or the user shows what it is.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym.errors import DataWarning, InputError, one_of, warn
from ocbas_gym.support.display.text import distinct, from_cell
from ocbas_gym.tables.cells.free_headers import ONE_COLUMN, free_header
from ocbas_gym.tables.cells.grid import Header, key, read_rows
from ocbas_gym.tables.cells.numbers import (
    SURE_SEPARATORS,
    Cells,
    Number,
    decimal_mark,
    looks_numeric,
    plain_form,
)
from ocbas_gym.tables.cells.sources import Source, source_of
from ocbas_gym.tables.cells.units import are_known_units
from ocbas_gym.tables.setting_columns import name_from
from ocbas_gym.tables.settings import is_number_like, parse_setting

_TOTALS = "total", "totals", "grand total", "subtotal"


class DesignTable(NamedTuple):
    names: list[str]
    rows: list[dict[str, Any]]


def read_designs(
    path: Path,
    as_text: bool,
    encoding: str | None = None,
    decimal: str | None = None,
    verbatim: bool = False,
) -> DesignTable:
    """Read the designs. A column headed "name" names them.

    Columns of numbers or truth values are converted, unless `as_text`. Numbers are then written
    with a decimal point and no thousands separators. With `verbatim`, every row is a design and
    every cell is kept as it is.
    """
    source = source_of(path, encoding)
    header = free_header(source)
    columns = _columns(source, header)
    numbers: dict[str, list[str]] = {}
    if not verbatim:
        if _begins_with_units(list(columns.values())):
            columns = {h: each.only(list(range(1, len(each.texts)))) for h, each in columns.items()}
        _check_last_row(list(columns.values()))
        numbers = _numeric_columns(source, header, columns, decimal)
    shown = {h: numbers.get(h) or list(map(from_cell, each.texts)) for h, each in columns.items()}
    given = shown
    if not (as_text or verbatim):
        given = {heading: _typed(texts, heading in numbers) for heading, texts in shown.items()}
    headings = list(columns)
    naming = [heading for heading in headings if heading.lower() == "name" or len(headings) == 1]
    if naming:
        names = shown[naming[0]]
    else:
        names = distinct(name_from(headings, row) for row in zip(*shown.values(), strict=True))
    rows = [dict(zip(headings, row, strict=True)) for row in zip(*given.values(), strict=True)]
    return DesignTable(names, rows)


def _warn(message: str) -> None:
    warn(message, DataWarning)


def _columns(source: Source, header: Header) -> dict[str, Cells]:
    headings = [cell.strip() for cell in header.cells]
    named = list(filter(None, headings))
    if len(set(named)) < len(named):
        raise InputError(f"{source.name}, line {header.line}: two columns have the same heading.")
    counts_columns = len(named) > 1 and named == list(map(str, range(len(named))))
    if all(map(_is_number, named)) and not counts_columns:
        raise InputError(
            f"{source.name}, line {header.line} holds numbers, where the header should be. Put a "
            "line above it that names each setting."
        )
    texts, lines = read_rows(source, header, range(len(headings)))
    for position in range(headings.index(named[0]), len(headings)):
        if not headings[position] and "".join(texts[position]).strip():
            _warn(f"{source.name}: column {position + 1} has no heading, so it is left out.")

    def cells(heading: str, texts: list[str]) -> Cells:
        return Cells(texts, lambda row: f"{source.name}, line {lines[row]}, column {heading!r}")

    return {h: cells(h, each) for h, each in zip(headings, texts, strict=True) if h}


def _is_number(text: str) -> bool:
    return is_number_like(text) and looks_numeric(text)


def _begins_with_units(columns: list[Cells]) -> bool:
    """Return whether the first row has known units above numbers, and nothing above other
    columns."""
    if any(len(texts) < 3 for texts, _ in columns):
        return False
    headed = [texts for texts, _ in columns if are_known_units(texts[:1])]
    over_numbers = all(not _is_number(t[0]) and all(map(_is_number, t[1:])) for t in headed)
    return over_numbers and are_known_units([texts[0] for texts, _ in columns])


def _check_last_row(columns: list[Cells]) -> None:
    for texts, where in columns:
        if len(texts) > 2 and key(texts[-1]).rstrip(":") in _TOTALS:
            _warn(
                f"{where(len(texts) - 1)}: the last row is headed {texts[-1].strip()!r}, but is "
                "taken for a design. Delete it if it is a total, or else give --verbatim."
            )
            return


def _numeric_columns(
    source: Source, header: Header, columns: dict[str, Cells], decimal: str | None
) -> dict[str, list[str]]:
    """Return the columns that hold numbers, written as Python would write them."""
    numeric = {}
    for heading, each in columns.items():
        filled = list(filter(str.strip, each.texts))
        if filled and all(map(_is_number, filled)):
            numeric[heading] = each
        else:
            _check_strays(each)
    if decimal is not None:
        mark: str | None = one_of("decimal mark", decimal, (".", ","))
    elif source.sheet:  # whose text is text
        numeric = {h: each for h, each in numeric.items() if Number in map(type, each.texts)}
        mark = None
    elif header.delimiter == ",":  # then a comma in a cell may well separate, too
        mark = None
    else:
        mark = decimal_mark(list(numeric.values()), header.delimiter)
    found = {}
    for heading, each in numeric.items():
        plain = [_plainly(text, mark, each.texts, decimal is not None) for text in each.texts]
        if None in plain:
            _check_kept(each, plain.index(None))
            continue
        found[heading] = [text for text in plain if text is not None]
        commas = [row for row, text in enumerate(each.texts) if "," in text]
        if commas and decimal is None and mark == "," and header.delimiter in ("\t|" + ONE_COLUMN):
            _warn(
                f"{each.where(commas[0])}: {each.texts[commas[0]]!r} is read as the number "
                f"{plain[commas[0]]}. Say so with --decimal ',', or keep it with --verbatim."
            )
    return found


def _check_strays(column: Cells) -> None:
    numbers = sum(map(_is_number, column.texts))
    if numbers and 2 * numbers > sum(bool(text.strip()) for text in column.texts):
        row = [_is_number(text) or not text.strip() for text in column.texts].index(False)
        text = column.texts[row].strip()
        _warn(f"{column.where(row)}: {text!r} is not a number, so the whole column is text.")


def _check_kept(column: Cells, row: int) -> None:
    _warn(
        f"{column.where(row)}: {column.texts[row]!r} could be one number or several, so the "
        "column is kept as text. Say so with --verbatim, or name its decimal mark with --decimal."
    )


def _plainly(text: str, mark: str | None, column: list[str], asked: bool) -> str | None:
    """Rewrite a number with a decimal point and no separators. Return None if it may not be one
    number.

    `mark` is the decimal mark, if the file shows it or the user has `asked` for it.
    """
    if isinstance(text, Number) or not text.strip():
        return str(text).strip()
    decimal, other = (",", ".") if mark == "," else (".", ",")
    separators = SURE_SEPARATORS + ("." if mark == "," else "")
    if plain := plain_form(text, decimal, separators):
        return plain
    # 1,200 and 1 200 may be lists, unless some cell has decimals after its thousands.
    if asked or any(re.search(rf"[ {other}]\d{{3}}[{decimal}]\d", each) for each in column[:200]):
        return plain_form(text, decimal, f"{SURE_SEPARATORS} {other}")
    return None


def _typed(texts: list[str], is_numeric: bool) -> list[Any]:
    """Convert a column of numbers or of truth values. Its empty cells stay empty."""
    settings = list(map(parse_setting, texts))
    kinds = {type(setting) for setting in settings if setting != ""}
    if is_numeric and float in kinds:
        return [float(setting) if type(setting) is int else setting for setting in settings]
    return settings if is_numeric or kinds == {bool} else texts
