"""Tables whose cells have types: a workbook's sheet, or a DataFrame."""

import csv
import datetime
import functools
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
from ocbas_gym.tables.cells.numbers import Number, looks_numeric

_Cells = dict[int, dict[int, str]]  # by row and then column, each from 1. None is empty
_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits


class NoValue(str):
    """A cell that holds an error, or a formula that was never calculated. The text says which."""

    __slots__ = ()


class Sheet(NamedTuple):
    rows: dict[int, list[str]]  # by their line, and all of one width. None is empty
    hidden_rows: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()  # from 0


def sheet_of_frame(frame: Any) -> Sheet:
    """Convert a DataFrame. Its index is included only if it has a name."""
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
    """Return the title and cells of the sheet that was open when the workbook was saved.

    If that sheet has no numbers, use the longest one that has.
    """
    import openpyxl

    try:
        features = _features_of(path, data)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that it skips
            load = functools.partial(openpyxl.load_workbook, io.BytesIO(data))
            book = load(read_only=True, data_only=True)
            formulas = load(read_only=True) if features.has_formulas else None
            parsed = {
                each.title: _Parsed(path, each, formulas and formulas[each.title], features)
                for each in book.worksheets
            }
            active = getattr(book.active, "title", "")
            layouts = load(data_only=True) if features.has_layout else None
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
    return title, parsed[title].sheet(layouts and layouts[title])


class _Features(NamedTuple):
    """What a workbook contains beyond values. Each costs openpyxl another pass over the file."""

    has_formulas: bool = False
    has_layout: bool = False  # merged cells, or hidden rows or columns
    needs_calculating: bool = False  # as a library's output does. openpyxl reports it by default


def _features_of(path: Path, data: bytes) -> _Features:
    """Scan the workbook's XML, and refuse one that would take too much memory to load."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
        xml = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    merged = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml)
    areas = (range_boundaries(area.decode()) for area in merged)
    cells = sum((right - left + 1) * (bottom - top + 1) for left, top, right, bottom in areas)
    if cells > limits.MERGED_CELLS:
        raise InputError(
            f"{path} has {cells:,} merged cells; the limit is {limits.MERGED_CELLS:,}. "
            "Unmerge them, or save the table as CSV."
        )
    return _Features(
        has_formulas=bool(re.search(rb"<(\w+:)?f[\s>/]", xml)),
        has_layout=bool(merged or re.search(rb"""\shidden=["'](1|true)""", xml)),
        needs_calculating=bool(re.search(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""", xml)),
    )


def _check_size(path: Path, size: int) -> None:
    if size > limits.LOG_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.LOG_BYTES:,} bytes. Save only the "
            "rows and columns that are needed."
        )


def _filled_cells(worksheet: Any) -> Iterator[Any]:
    """Yield the cells that a read-only worksheet stores, whatever size it claims to have."""
    from openpyxl.cell.read_only import EMPTY_CELL

    worksheet.reset_dimensions()
    return (cell for row in worksheet.iter_rows() for cell in row if cell is not EMPTY_CELL)


class _Parsed:
    """The filled cells of a worksheet. `formulas` is the same sheet, loaded with its formulas."""

    def __init__(self, path: Path, worksheet: Any, formulas: Any, features: _Features) -> None:
        self._path = path
        self.cells: _Cells = {}
        cells = _filled_cells(formulas) if formulas else ()
        with_formula = {(cell.row, cell.column) for cell in cells if cell.data_type == "f"}
        characters = 0  # any number of cells may refer to one long string
        for cell in _filled_cells(worksheet):
            if text := _text_of(cell, (cell.row, cell.column) in with_formula):
                self.cells.setdefault(cell.row, {})[cell.column] = text
                characters += len(text)
                _check_size(path, characters)
        results = {self.cells.get(row, {}).get(column) for row, column in with_formula}
        if results == {"0"} and features.needs_calculating:
            for row, column in with_formula:  # XlsxWriter stores 0 for every result
                self.cells[row][column] = _UNCALCULATED

    def has_numbers(self) -> bool:
        rows = itertools.islice(self.cells.values(), 99)
        return sum(any(map(looks_numeric, row.values())) for row in rows) > 1

    def sheet(self, layout: Any) -> Sheet:
        """`layout` is the fully loaded worksheet, if anything is merged or hidden."""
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
        if not layout:
            return Sheet(rows)
        self._spread_merged(rows, layout.merged_cells.ranges)
        hidden_rows = (line for line, each in layout.row_dimensions.items() if each.hidden)
        spans = (each for each in layout.column_dimensions.values() if each.hidden)
        hidden_columns = (at for each in spans for at in range(each.min - 1, min(each.max, width)))
        return Sheet(rows, frozenset(hidden_rows), frozenset(hidden_columns))

    def _spread_merged(self, rows: dict[int, list[str]], areas: Any) -> None:
        """Give a merged cell's value to all that it covers. A title stays one cell."""
        lines = list(rows)
        table_begins = next((line for line in lines if sum(map(bool, rows[line])) > 1), 0)
        work = 0
        for area in areas:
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


_UNCALCULATED = NoValue(
    "a formula with no stored result. Open the workbook in a spreadsheet program and save it, or "
    "write values in place of the formulas"
)


def _text_of(cell: Any, has_formula: bool) -> str:
    value = cell.value
    if value is None:  # a formula whose result is empty text has the type "str"
        return _UNCALCULATED if has_formula and cell.data_type != "str" else ""
    if cell.data_type == "e" and value != "#N/A":
        return NoValue(f"the error {value}. Correct it")
    if isinstance(value, datetime.timedelta):
        return Number(value.total_seconds())
    if isinstance(value, float) and value.is_integer() and abs(value) < _EXACT_BELOW:
        return Number(int(value))
    return Number(value) if type(value) in (int, float) else str(value)
