"""Fitting a table and its sentences to one screen.

rich draws them, but it would fit a wide table by cutting digits from numbers and the distinguishing
parts from names. This module drops the least important columns instead.
"""

import shutil
from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table

from ocbas_gym.support.display.tables import line, table
from ocbas_gym.support.display.text import printable, shortened, told_apart

LINES = 58  # a command adds two, which say what it wrote
_NO_TERMINAL = 100, 24  # columns and lines
_LONGEST_HEADING = 16  # that is not wrapped, where room is short
_SHORTEST_TEXT = 12
_ENOUGH_TEXT = 32  # to which names are cut, before any column is left out
_LONGEST_SENTENCE = 12  # lines


class TableColumn(NamedTuple):
    heading: str
    cells: list[str]
    is_text: bool = False  # text is aligned left, and may be shortened
    spare: int = 0  # if the table is too wide, the column with the highest value is dropped first
    brief: str = ""  # a shorter heading, for a table that is too wide


def terminal_width() -> int:
    return shutil.get_terminal_size(_NO_TERMINAL).columns


def height(*parts: RenderableType, width: int) -> int:
    console = Console(width=width, force_jupyter=False)
    return sum(len(console.render_lines(part, pad=False)) for part in parts)


def as_table(columns: Sequence[TableColumn]) -> Table:
    cells = zip(*(column.cells for column in columns), strict=True)
    result = table([printable(column.heading) for column in columns], cells)
    for own, column in zip(result.columns, columns, strict=True):
        own.justify = "left" if column.is_text else "right"
    return result


def fitted(columns: Sequence[TableColumn], width: int) -> tuple[Table, list[TableColumn]]:
    """Return a table with one line for each row, and the columns that had to be left out."""
    is_tight = _excess(columns, width, is_tight=False) > 0
    if is_tight:
        columns = [column._replace(heading=column.brief or column.heading) for column in columns]
    kept = list(columns)
    left_out: list[TableColumn] = []
    if _excess(kept, width, is_tight) > 0:
        kept = [_cut(column, _ENOUGH_TEXT) for column in kept]
    while _excess(kept, width, is_tight) > 0 and len(kept) > 1:
        last = max(reversed(range(len(kept))), key=lambda at: kept[at].spare)
        widest = max(range(len(kept)), key=lambda at: kept[at].is_text * _width(kept[at], is_tight))
        room = _width(kept[widest], is_tight) - _excess(kept, width, is_tight)
        shorter = _cut(kept[widest], max(room, _SHORTEST_TEXT))
        if not kept[last].spare and _width(shorter, is_tight) < _width(kept[widest], is_tight):
            kept[widest] = shorter
        else:
            left_out.insert(0, kept.pop(last))
    result = as_table(kept)
    result.padding = (0, 0, 0, 1) if is_tight else (0, 1)
    for own, column in zip(result.columns, kept, strict=True):
        own.width = min(_width(column, is_tight), width)
    return result, left_out


def _cut(column: TableColumn, longest: int) -> TableColumn:
    if not column.is_text:
        return column
    cells = [printable(cell) for cell in column.cells]
    return column._replace(cells=told_apart(cells, longest))


def _width(column: TableColumn, is_tight: bool) -> int:
    heading = printable(column.heading)
    needed = cell_len(heading)
    if is_tight:
        needed = max(min(max(map(cell_len, heading.split(" "))), _LONGEST_HEADING), needed // 3)
    return max(needed, 1, *(cell_len(printable(cell)) for cell in column.cells))


def _excess(columns: Sequence[TableColumn], width: int, is_tight: bool) -> int:
    gap = 2 if is_tight else 3  # between columns
    return sum(_width(column, is_tight) + gap for column in columns) - gap - width


def within_lines(
    sentences: Sequence[str], spare: Sequence[int], lines: int, width: int, the_rest: str
) -> list[RenderableType]:
    """Return as many sentences as fit. The most `spare` are dropped first, and `the_rest` says
    so."""
    parts = [line(shortened(text, _LONGEST_SENTENCE * width)) for text in sentences]
    heights = {at: height(part, width=width) for at, part in enumerate(parts)}
    if sum(heights.values()) <= lines:
        return list(parts)
    lines -= height(line(the_rest), width=width)
    while sum(heights.values()) > lines and len(heights) > 1:
        del heights[max(reversed(heights), key=spare.__getitem__)]
    return [*(parts[at] for at in heights), line(the_rest)]
