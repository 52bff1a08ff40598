"""A table's text, from a CSV file, a workbook or a DataFrame."""

import csv
import datetime
import io
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.logs.decoding import decode
from ocbas_gym.logs.numbers import looks_numeric
from ocbas_gym.system.files import read_bytes


class Source(NamedTuple):
    name: str  # for messages
    text: str  # as CSV
    encoding: str


def source_of(given: Any, encoding: str | None = None) -> Source:
    if hasattr(given, "to_csv") and hasattr(given, "columns"):
        named = any(name is not None for name in given.index.names)
        return _checked(Source("The DataFrame", given.to_csv(index=named), "utf-8"))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected a file's path or a pandas DataFrame, not {given!r:.80}.")
    path = Path(given)
    data = read_bytes(path, limits.LOG_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _checked(_workbook(path, data))
    return text_source(path, data, encoding)


def text_source(path: Path, data: bytes, encoding: str | None = None) -> Source:
    return _checked(Source(str(path), *decode(path, data, encoding)))


def _checked(source: Source) -> Source:
    if csv.field_size_limit() < len(source.text):  # a name may be long. It is only ever raised
        csv.field_size_limit(len(source.text))
    return source


def _workbook(path: Path, data: bytes) -> Source:
    """The sheet that was open when it was saved or, if that has no numbers, the longest that
    has."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write them wrongly
                sheets[sheet.title] = [list(map(_text, row)) for row in sheet.values]
            active = getattr(book.active, "title", "")
    except Exception as error:
        raise InputError(
            f"{path} is an archive, but not an .xlsx workbook that opens ({error}). Save it as CSV."
        ) from None
    filled = [title for title, rows in sheets.items() if any(map(any, rows))]
    if not filled:
        return Source(str(path), "", "utf-8")
    numbered = [
        t for t in filled if sum(any(map(looks_numeric, row)) for row in sheets[t][:99]) > 1
    ]
    title = (
        active
        if active in (numbered or filled)
        else max(numbered or filled, key=lambda t: len(sheets[t]))
    )
    if len(filled) > 1:
        warnings.warn(
            f"{path} has the sheets {filled}, and only {title!r} is read. To read another, save "
            "the workbook with that one open.",
            stacklevel=2,
        )
    buffer, width = io.StringIO(), max(map(len, sheets[title]))
    rows = (row + [""] * (width - len(row)) for row in sheets[title])
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return Source(f"{path}, sheet {title!r}", buffer.getvalue(), "utf-8")


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return "" if cell is None else str(cell)
