"""Finding a table's header and rows in its text, whatever its separator and title."""

import csv
import io
import itertools
import operator
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ocbas_gym.errors import InputError
from ocbas_gym.logs.sources import Source

_DELIMITERS = ",;\t|"
_TITLE_LINES = 200


class Header(NamedTuple):
    line: int  # its last, counted from 1
    delimiter: str
    cells: list[str]

    @property
    def keys(self) -> list[str]:
        return [key(cell) for cell in self.cells]


def key(cell: str) -> str:
    """A heading, without its case or spacing."""
    return " ".join(unicodedata.normalize("NFKC", cell).strip("\ufeff").split()).casefold()


def possible_headers(source: Source) -> Iterator[Header]:
    """Each of the first lines, split in each way."""
    lines = list(itertools.islice(io.StringIO(source.text[:2_000_000], newline=""), _TITLE_LINES))
    for first, delimiter in itertools.product(range(len(lines)), _DELIMITERS):
        reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader, [])
        except csv.Error:
            continue
        if any(map(str.strip, cells)):  # a quoted cell may run over several lines
            yield Header(first + reader.line_num, delimiter, cells)


def free_header(source: Source) -> Header:
    """The header of a table whose headings are not known: the first line that fills it.

    The separator is the one that splits the most lines, and a decimal comma gives way to another.
    """
    split: dict[str, list[Header]] = {delimiter: [] for delimiter in _DELIMITERS}
    for header in possible_headers(source):
        if key(header.cells[0]).startswith("sep=") and len(header.cells) < 3:
            continue
        split[header.delimiter].append(header)
    lines = max(reversed(split.values()), key=lambda each: sum(len(h.cells) > 1 for h in each))
    if not any(len(header.cells) > 1 for header in lines):
        lines = split[";"]  # one column
    if not lines:
        raise InputError(f"{source.name} is empty. It needs a header, then rows.")
    filled = [sum(bool(cell.strip()) for cell in header.cells) for header in lines]
    usual = max(filled[1:] or filled, key=filled.count)
    for header, count in zip(lines, filled, strict=True):
        if count >= usual - (usual > 2 and not header.cells[0].strip()):  # an index has no heading
            return header
    return lines[0]


def read_rows(
    source: Source, header: Header, places: Sequence[int]
) -> tuple[list[list[str]], list[int]]:
    """These columns' cells, and each row's line. Empty rows and repeated headers are passed
    over."""
    body = itertools.islice(io.StringIO(source.text, newline=""), header.line, None)
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width, named = len(header.cells), max(i for i, cell in enumerate(header.cells) if cell) + 1
    probe, pick = places[0], operator.itemgetter(*places, places[0])  # always a tuple
    heading, keys = header.cells[probe], header.keys
    cells: list[str] = []
    lines: list[int] = []
    line, given = header.line, width
    try:
        for row in reader:
            start, line, given = line + 1, header.line + reader.line_num, len(row)
            if given != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{source.name}, line {start}, column {width + 1}: the row has {given} "
                        f"cells and the header {width}. Quote a cell that holds "
                        f"{header.delimiter!r}."
                    )
                row = (row + [""] * width)[:width]
            odd = row[probe] == heading or not row[probe].strip()
            if odd and (not "".join(row).strip() or list(map(key, row)) == keys):
                given = width
                continue  # an empty row, or the header again where two logs were joined
            cells += pick(row)
            lines.append(start)
    except csv.Error as error:
        raise InputError(
            f"{source.name}, line {line + 1}: a quote is not closed properly ({error})."
        ) from None
    if given < named and not source.text.endswith(("\n", "\r")):
        raise InputError(
            f"{source.name}, line {line}, column {given}: the file ends in the middle of this row. "
            "Delete the row, or resume the run that was writing it."
        )
    return [cells[index :: len(places) + 1] for index in range(len(places))], lines
