"""Changing the header of a log that has no result yet, once its outputs are known."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator

from ocbas_gym.support.display.text import from_cell, quoted
from ocbas_gym.tables.cells.sources import text_source
from ocbas_gym.tables.log import COMMON_SEED, FAILED, KNOWN, ROLES, SETTING, TIME, Log


def can_be_rewritten(log: Log, data: bytes) -> bool:
    """Return whether a log with no results would lose nothing by being written again."""
    layout = log.layout
    is_plain = (layout.encoding, layout.delimiter, layout.decimal) == ("utf-8", ",", ".")
    if not (layout.is_ours and is_plain and data.startswith(b"design,")):
        return False
    others = [
        at
        for at, heading in enumerate(headings_in(data))
        if at and heading not in ROLES and not heading.endswith((KNOWN, SETTING))
    ]
    rows = itertools.islice(_cells_in(data), 1, None)
    cells = (row[at] for row in rows for at in others if at < len(row))
    return all(cell.partition("=")[0] in ("", FAILED) for cell in cells)


def _cells_in(data: bytes) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text_source("The log", data).text, newline=""))


def headings_in(data: bytes) -> list[str]:
    return list(map(from_cell, next(_cells_in(data))))


def rows_under(
    headings: list[str], outputs: Iterable[str], data: bytes, common_seed: str
) -> list[bytes]:
    """Rewrite under new headings the rows of a log that has only failures and notes."""
    old_headings = headings_in(data)
    lines = []
    for row in filter(any, itertools.islice(_cells_in(data), 1, None)):
        cells = dict(zip(old_headings, row, strict=False)) | {COMMON_SEED: common_seed}
        if cells.get(TIME):  # a failure, perhaps with a value that stands in
            cells = dict.fromkeys(outputs, FAILED) | cells
        lines.append(",".join(quoted(cells.get(heading, "")) for heading in headings) + "\n")
    return [line.encode() for line in lines]
