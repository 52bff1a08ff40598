"""Reading a log as people really save it. No row is dropped, and no fault goes unnamed."""

import csv
import io
import itertools
import operator
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import from_cell
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.logs.decoding import decode
from ocbas_gym.logs.numbers import Cells, decimal_mark, parse_numbers
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.files import read_bytes

REPLICATION = "replication"
_DELIMITERS = ",;\t|"
_TITLE_LINES = 200


class Columns(NamedTuple):
    design: str = "design"
    value: str = "value"
    time: str = "time"


class Layout(NamedTuple):
    """How a file is written, so that rows can be appended in the same way."""

    encoding: str
    delimiter: str
    decimal: str
    width: int
    places: tuple[int, ...]  # of design, value, time and, if there is one, the replication's number


class Log(NamedTuple):
    names: list[str]
    design: Ints  # each row's index into `names`
    value: Floats
    time: Floats
    replication: list[str]  # as typed; empty with no such column
    layout: Layout


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    places: tuple[int, ...]


def read_log(path: Path, columns: Columns, encoding: str | None, decimal: str | None) -> Log:
    """A log with results in it. Warns of names that look like a slip."""
    log = parse_log(path, read_bytes(path, limits.LOG_BYTES), columns, encoding, decimal)
    if len(log.names) < 2:
        raise InputError(f"{path} must hold at least two designs, but has {len(log.names)}.")
    folded = Counter(_key(name) for name in log.names)
    if alike := [name for name in log.names if folded[_key(name)] > 1]:
        warnings.warn(
            f"{path}: {alike[:4]} differ only in case or spacing, and are separate designs.",
            stacklevel=3,
        )
    rows = np.bincount(log.design)
    if rows.min() == 1 < rows.max():
        warnings.warn(
            f"{path}: design {log.names[rows.argmin()]!r} has a single row. "
            "If that row is a total or a slip, delete it.",
            stacklevel=3,
        )
    return log


def check_times(names: Sequence[str], mean_times: Floats) -> None:
    if not mean_times.all():
        name = names[int(mean_times.argmin())]
        raise InputError(
            f"Every replication of design {name!r} has a time of zero, so no "
            "budget could be spent on it. Log the times in a finer unit."
        )


def parse_log(
    path: Path,
    data: bytes,
    columns: Columns,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Log:
    if csv.field_size_limit() < len(data):  # a name may be long. The limit is only ever raised
        csv.field_size_limit(min(len(data), limits.LOG_BYTES))
    text, encoding = decode(path, data, encoding)
    header = _find_header(path, text, columns)
    design, value, time, *replication = _read_columns(path, text, header)
    if decimal is None:
        decimal = decimal_mark([value, time], header.delimiter)
    one_of("decimal mark", decimal, (".", ","))
    return Log(
        *_index_names(design),
        parse_numbers(value, decimal, -limits.MAGNITUDE),
        parse_numbers(time, decimal, 0),
        replication[0].texts if replication else [],
        Layout(encoding, header.delimiter, decimal, len(header.cells), header.places),
    )


def _key(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).strip("\ufeff").split()).casefold()


def _find_header(path: Path, text: str, columns: Columns) -> _Header:
    wanted = [_key(name) for name in columns]
    if wanted[0] in wanted[1:]:
        raise InputError(f"The design column, {columns.design!r}, cannot also hold numbers.")
    nearest: tuple[tuple[int, int], int, list[str]] | None = None
    lines = list(itertools.islice(io.StringIO(text[:2_000_000], newline=""), _TITLE_LINES))
    for first, delimiter in itertools.product(range(len(lines)), _DELIMITERS):
        reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader, [])
            number = first + reader.line_num  # a quoted cell may run over several lines
        except csv.Error:
            continue
        keys = [_key(cell) for cell in cells]
        if keys and keys[0] not in wanted:
            keys[0] = keys[0].lstrip("# ")  # as numpy.savetxt writes a header
        if all(name in keys for name in wanted):
            for name in wanted:
                if keys.count(name) > 1:
                    column = keys.index(name, keys.index(name) + 1) + 1
                    raise InputError(
                        f"{path}, line {number}, column {column}: a second column is headed "
                        f"{name!r}. Rename one of them."
                    )
            found = wanted + [REPLICATION] * (REPLICATION in keys and REPLICATION not in wanted)
            return _Header(number, delimiter, cells, tuple(map(keys.index, found)))
        likeness = sum(name in keys for name in wanted), min(sum(map(bool, keys)), 3)
        if any(keys) and (nearest is None or likeness > nearest[0]):
            nearest = likeness, number, cells
    if nearest is None:
        raise InputError(
            f"{path} is empty. It needs a header with {', '.join(columns)}, then rows."
        )
    _, number, cells = nearest
    absent = {
        role: name for role, name in columns._asdict().items() if _key(name) not in map(_key, cells)
    }
    raise InputError(
        f"{path}, line {number}: no column is headed {' or '.join(map(repr, absent.values()))}; "
        f"the line has {cells!r:.200}. Name the columns with "
        + ", ".join(f"--{role}-column ({role}_column=)" for role in absent)
        + "."
    )


def _read_columns(path: Path, text: str, header: _Header) -> list[Cells]:
    body = itertools.islice(io.StringIO(text, newline=""), header.line, None)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    pick, width = operator.itemgetter(*header.places), len(header.cells)
    heading, named = (
        header.cells[header.places[1]],
        max(i for i, c in enumerate(header.cells) if c) + 1,
    )
    picked: list[str] = []
    lines: list[int] = []
    line, given = header.line, width
    try:
        for row in reader:
            start, line = line + 1, header.line + reader.line_num
            given = len(row)
            if given != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}, line {start}, column {width + 1}: the row has {given} cells and "
                        f"the header {width}. Quote a cell that holds {header.delimiter!r}."
                    )
                row += [""] * (width - given)
            value = row[header.places[1]]
            if value == heading or not value.strip():
                blank = not "".join(row).strip()
                if blank or list(map(_key, row)) == list(map(_key, header.cells)):
                    given = width
                    continue  # an empty row, or the header again where two logs were joined
            picked += pick(row)
            lines.append(start)
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line + 1}: a quote is not closed properly ({error})."
        ) from None
    if given < named and not text.endswith(("\n", "\r")):
        raise InputError(
            f"{path}, line {line}, column {given}: the file ends in the middle of this row. "
            "Delete the row, or resume the run that was writing it."
        )

    def cells(index: int, place: int) -> Cells:
        column = f"column {place + 1} ({header.cells[place].strip()})"
        return Cells(
            picked[index :: len(header.places)], lambda row: f"{path}, line {lines[row]}, {column}"
        )

    return [cells(index, place) for index, place in enumerate(header.places)]


def _index_names(cells: Cells) -> tuple[list[str], Ints]:
    """Names in order of appearance: as typed, but trimmed and in Unicode's composed form."""
    names: dict[str, int] = {}
    index_of = {}
    for text in dict.fromkeys(cells.texts):
        if not text.strip() or "\0" in text:
            fault = "the name holds a NUL byte" if "\0" in text else "the design has no name"
            raise InputError(f"{cells.where(cells.texts.index(text))}: {fault}.")
        name = unicodedata.normalize("NFC", from_cell(text))
        index_of[text] = names.setdefault(name, len(names))
    return list(names), np.fromiter(
        map(index_of.__getitem__, cells.texts), np.int64, len(cells.texts)
    )
