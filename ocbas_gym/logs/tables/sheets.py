"""Tables whose cells have types: a workbook's sheet, or a DataFrame."""

import csv
import datetime
import io
import itertools
import numbers
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.logs.tables.numbers import Number, looks_numeric

_Cells = dict[int, dict[int, str]]  # by row and then column, each from 1. None is empty
_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits


class NoValue(str):
    """A cell that holds an error, or a formula that was never worked out. The text says which."""

    __slots__ = ()


class Sheet(NamedTuple):
    rows: dict[int, list[str]]  # by their line, and all of one width. None is empty
    hidden_rows: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()  # from 0


def sheet_of_frame(frame: Any) -> Sheet:
    """Its index is among the columns only if it has a name."""
    indexed = any(name is not None for name in frame.index.names)
    text = frame.to_csv(index=indexed, lineterminator="\r\n")
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    rows = list(csv.reader(io.StringIO(text, newline="")))
    levels = range(frame.index.nlevels) if indexed else ()
    columns = [*map(frame.index.get_level_values, levels), *(each for _, each in frame.items())]
    body = rows[len(rows) - len(frame) :]
    for position, column in enumerate(columns):
        for row, value in zip(body, column.tolist(), strict=True):
            if type(value) is not bool and isinstance(value, float | int | numbers.Real):
                row[position] = Number(row[position]) if row[position] else ""
    return Sheet({line: row for line, row in enumerate(rows, 1) if any(row)})


def sheet_of_workbook(path: Path, data: bytes) -> tuple[str, Sheet]:
    """The title and cells of the sheet that was open when the workbook was saved.

    If that one has no numbers, it is the longest that has.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
            unworked = _asks_to_be_worked_out(archive)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            parsed = {each.title: _Parsed(path, each, unworked) for each in book.worksheets}
            active = getattr(book.active, "title", "")
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is an archive, but not an .xlsx workbook that opens ({error}). Save it as CSV."
        ) from None
    filled = [title for title, each in parsed.items() if each.cells]
    if not filled:
        return active, Sheet({})
    eligible = [title for title in filled if parsed[title].has_numbers()] or filled
    title = active if active in eligible else max(eligible, key=lambda t: len(parsed[t].cells))
    if len(filled) > 1:
        warn(
            f"{path} has the sheets {filled}, and only {title!r} is read. To read another, save "
            "the workbook with that one open.",
            DataWarning,
        )
    return title, parsed[title].sheet()


def _asks_to_be_worked_out(archive: zipfile.ZipFile) -> bool:
    """As a library's workbook does, and a spreadsheet program's does not. openpyxl cannot tell,
    since it takes the attribute as true where it is absent."""
    parts = [name for name in archive.namelist() if name.lower().endswith("workbook.xml")]
    asks = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
    return any(asks.search(archive.read(name)) for name in parts)


def _check_size(path: Path, size: int) -> None:
    if size > limits.LOG_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.LOG_BYTES:,} bytes. Save only the "
            "rows and columns that are needed."
        )


class _Parsed:
    """A sheet's filled cells.

    openpyxl's public readers either fill in every empty cell up to the furthest, or leave out what
    is merged, hidden or a formula. The parser beneath them does neither.
    """

    def __init__(self, path: Path, worksheet: Any, unworked: bool) -> None:
        self._path = path
        self.cells: _Cells = {}
        self._formulas: list[tuple[int, int]] = []
        with worksheet._get_source() as source:
            self._parser = _parser_of(worksheet, source)
            self._read()
        results = {self.cells.get(row, {}).get(column) for row, column in self._formulas}
        if results == {"0"} and unworked:
            for row, column in self._formulas:  # XlsxWriter stores 0 for every result
                self.cells[row][column] = _UNCALCULATED

    def _read(self) -> None:
        characters = 0  # one long string may be named by any number of cells
        for line, cells in self._parser.parse():
            row = {cell["column"]: text for cell in cells if (text := _text_of(cell))}
            self._formulas += [(line, cell["column"]) for cell in cells if cell["formula"]]
            if row:
                self.cells[line] = row
                characters += sum(map(len, row.values()))
                _check_size(self._path, characters)

    def has_numbers(self) -> bool:
        rows = itertools.islice(self.cells.values(), 99)
        return sum(any(map(looks_numeric, row.values())) for row in rows) > 1

    def sheet(self) -> Sheet:
        width = max(map(max, self.cells.values()))
        if width * len(self.cells) > limits.SHEET_CELLS:
            raise InputError(
                f"{self._path} has {len(self.cells):,} rows that reach to column {width:,}; the "
                f"limit is {limits.SHEET_CELLS:,} cells. Delete what lies far from the table."
            )
        rows = {}
        for line in sorted(self.cells):
            rows[line] = [""] * width
            for column, text in self.cells.pop(line).items():
                rows[line][column - 1] = text
        self._spread_merged(rows)
        return Sheet(rows, frozenset(self._hidden_rows()), frozenset(self._hidden_columns(width)))

    def _spread_merged(self, rows: dict[int, list[str]]) -> None:
        """Give a merged cell's value to all that it covers. A title stays one cell."""
        lines = list(rows)
        table_begins = next((line for line in lines if sum(map(bool, rows[line])) > 1), 0)
        work = 0
        for area in getattr(self._parser.merged_cells, "mergeCell", ()):
            first = rows.get(area.min_row, [])
            if area.min_col > len(first) or not (text := first[area.min_col - 1]):
                continue
            is_title = area.min_row < table_begins or not table_begins
            columns = range(area.min_col - 1, area.min_col if is_title else area.max_col)
            covered = lines[bisect_left(lines, area.min_row) : bisect_right(lines, area.max_row)]
            work += len(covered) * len(columns[: len(first)]) * len(text)
            _check_size(self._path, work)
            for line, column in itertools.product(covered, columns):
                if column < len(first):
                    rows[line][column] = text

    def _hidden_rows(self) -> Iterator[int]:
        return (int(line) for line, each in self._parser.row_dimensions.items() if _hidden(each))

    def _hidden_columns(self, width: int) -> Iterator[int]:
        for each in filter(_hidden, self._parser.column_dimensions.values()):
            yield from range(int(each["min"]) - 1, min(int(each["max"]), width))


_UNCALCULATED = NoValue(
    "a formula with no stored result. Open the workbook in a spreadsheet program and save it, or "
    "write values in place of the formulas"
)


def _parser_of(worksheet: Any, source: Any) -> Any:
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            cell["formula"] = element.find(FORMULA_TAG) is not None
            return cell

    book = worksheet.parent
    return Parser(
        source,
        worksheet._shared_strings,
        data_only=True,
        epoch=book.epoch,
        date_formats=book._date_formats,
        timedelta_formats=book._timedelta_formats,
    )


def _hidden(attributes: dict[str, str]) -> bool:
    return attributes.get("hidden") in ("1", "true")


def _text_of(cell: dict[str, Any]) -> str:
    value = cell["value"]
    if value is None:  # a formula whose result is empty text has the type "str"
        return _UNCALCULATED if cell["formula"] and cell["data_type"] != "str" else ""
    if cell["data_type"] == "e" and value != "#N/A":
        return NoValue(f"the error {value}. Correct it")
    if isinstance(value, datetime.timedelta):
        return Number(value.total_seconds())
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_BELOW:
        return Number(int(value))
    return Number(value) if type(value) in (int, float) else str(value)
