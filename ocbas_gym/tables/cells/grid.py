"""Splitting a table's lines into cells, whatever its separator."""

import csv
import io
import itertools
import operator
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.tables.cells.numbers import looks_numeric
from ocbas_gym.tables.cells.sheets import NoValue, Sheet
from ocbas_gym.tables.cells.sources import Source

DELIMITERS = ",;\t|"
_TITLE_LINES = 200
_TITLE_CHARACTERS = 20_000_000  # room for a few lines of a table with a column for each design


class Header(NamedTuple):
    line: int  # its last, counted from 1
    delimiter: str
    cells: list[str]
    first_line: int  # which differs if a quoted cell runs over several

    @property
    def keys(self) -> list[str]:
        return [key(cell) for cell in self.cells]


def key(cell: str) -> str:
    """Normalise a heading's case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", cell).strip("\ufeff").split()).casefold()


def possible_headers(source: Source, delimiters: str = DELIMITERS) -> Iterator[Header]:
    """Yield each of the first lines, split by each delimiter."""
    if source.sheet:
        for line, cells in itertools.islice(source.sheet.rows.items(), _TITLE_LINES):
            yield Header(line, ",", cells, line)
        return
    start = io.StringIO(source.text[:_TITLE_CHARACTERS], newline="")
    lines = list(itertools.islice(start, _TITLE_LINES))
    for first, delimiter in itertools.product(range(len(lines)), delimiters):
        reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader, [])
        except csv.Error:
            continue
        if any(map(str.strip, cells)):
            yield Header(first + reader.line_num, delimiter, cells, first + 1)


def _records(source: Source, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row below the header, with the number of its first line."""
    if source.sheet:
        yield from (each for each in source.sheet.rows.items() if each[0] > header.line)
        return
    body = itertools.islice(io.StringIO(source.text, newline=""), header.line, None)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    first = line = header.line + 1
    try:
        for row in reader:
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source.name}, line {line}: a quote is not closed properly ({error})."
        ) from None


def read_rows(
    source: Source, header: Header, positions: Sequence[int]
) -> tuple[list[list[str]], list[int]]:
    """Return these columns' cells, and each row's line. Empty rows and repeated headers are
    skipped."""
    width = len(header.cells)
    probe = positions[0]
    pick = operator.itemgetter(*positions, probe)  # with two or more, it always gives a tuple
    heading = header.cells[probe]
    keys = header.keys
    cells: list[str] = []
    lines: list[int] = []
    given = width
    for line, row in _records(source, header):
        given = len(row)
        if given != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{source.name}, line {line}, column {width + 1}: the row has {given} cells "
                    f"and the header {width}. Quote a cell that holds {header.delimiter!r}."
                )
            row = (row + [""] * width)[:width]
        odd = row[probe] == heading or not row[probe].strip()
        if odd and (not "".join(row).strip() or _repeats_header(row, keys)):
            given = width
            continue
        cells += pick(row)
        lines.append(line)
    named = max(position for position, cell in enumerate(header.cells) if cell) + 1
    if given < named and not source.text.endswith(("\n", "\r")):
        raise InputError(
            f"{source.name}, line {lines[-1]}, column {given}: the file ends in the middle of this "
            "row. Delete the row, or resume the run that was writing it."
        )
    columns = [cells[index :: len(positions) + 1] for index in range(len(positions))]
    if source.sheet:
        _check_sheet(source.name, source.sheet, [header.line, *lines], positions)
    return columns, lines


def _repeats_header(row: list[str], keys: list[str]) -> bool:
    """Return whether a row repeats the header, as in joined logs. Numeric headings never count,
    since results may equal them by chance."""
    return list(map(key, row)) == keys and not all(map(looks_numeric, keys))


def _check_sheet(name: str, sheet: Sheet, lines: list[int], positions: Sequence[int]) -> None:
    for line in lines:
        row = sheet.rows.get(line, ())
        for position in positions if NoValue in map(type, row) else ():
            if isinstance(row[position], NoValue):
                raise InputError(
                    f"{name}, line {line}, column {position + 1} holds {row[position]}."
                )
    for kind, hidden in (
        ("row", sheet.hidden_rows.intersection(lines)),
        ("column", {position + 1 for position in sheet.hidden_columns.intersection(positions)}),
    ):
        if hidden:
            others = f", and so are {len(hidden) - 1:,} more" if len(hidden) > 1 else ""
            warn(
                f"{name}: {kind} {min(hidden)} is hidden{others}. Hidden {kind}s are read like any "
                "other. To leave them out, delete them.",
                DataWarning,
            )
