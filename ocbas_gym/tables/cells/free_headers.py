"""Finding the header of a table whose headings are not known: a table of designs, or a wide log."""

from collections import Counter

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.tables.cells.grid import Header, key, possible_headers
from ocbas_gym.tables.cells.numbers import looks_numeric
from ocbas_gym.tables.cells.sources import Source

ONE_COLUMN = "\x1f"  # as a delimiter: the unit separator, which no text holds
_BY_PREFERENCE = "\t;,|"  # a comma may be a decimal mark, and a bar is often only text
_SAMPLE = 50  # cells of a row, which is enough to tell words from numbers


def free_header(source: Source) -> Header:
    """Return the first line that is not a title, split by the separator that fits the most
    lines."""
    if source.sheet:
        rows = list(possible_headers(source))
    else:
        rows = max((_split_by(source, each) for each in _BY_PREFERENCE), key=_regular_rows)
        if rows and (not _regular_rows(rows) or _is_one_column(source, rows)):
            rows = _split_by(source, ",")
            if _regular_rows(rows):  # if instead every comma is quoted, it is a separator
                rows = _split_by(source, ONE_COLUMN)
    if not rows:
        raise InputError(f"{source.name} is empty. It needs a header, then rows.")
    while _is_comment(rows):
        warn(
            f"{source.name}: line {rows[0].line} begins with '#', so it is taken for a comment. "
            "If it is the heading, take the '#' off.",
            DataWarning,
        )
        rows = rows[1:]
    return rows[_titles(rows)]


def _is_comment(rows: list[Header]) -> bool:
    """Return whether a table of one column begins with a comment, and has another line as its
    header."""
    if len(rows) < 4 or any(len(_filled(row)) > 1 for row in rows if row.cells[0][:1] != "#"):
        return False
    return rows[0].cells[0].startswith("# ") and not _has_numbers(rows[1])


def _split_by(source: Source, delimiter: str) -> list[Header]:
    rows: list[Header] = []
    for row in possible_headers(source, delimiter):
        # A title's quote may never close, and then it seems to hold all the other lines.
        inside_a_cell = rows and row.first_line <= rows[-1].line and len(rows[-1].cells) > 1
        if not inside_a_cell and not (key(row.cells[0]).startswith("sep=") and len(row.cells) < 3):
            rows.append(row)
    return rows


def _regular_rows(rows: list[Header]) -> int:
    """Score a split by how many rows have the same number of cells. Other split rows count half."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths.values(), default=0) + widths.total()


def _has_numbers(row: Header) -> bool:
    return any(map(looks_numeric, row.cells[:_SAMPLE]))


def _is_one_column(source: Source, rows: list[Header]) -> bool:
    """Return whether a first line with no separator is the heading of one column, and not a
    title."""
    if len(rows[0].cells) > 1 or rows[0].cells[0].startswith("#"):
        return False
    split = [row for row in rows if len(row.cells) > 1]
    first = split[0]
    if len(split) < 2 or len(rows[-1].cells) == 1 < len(rows) - len(split) > len(split):
        return True
    if first.first_line > rows[rows.index(first) - 1].line + 1:  # an empty line ends a title
        return False
    if first.delimiter == "|":
        return True
    if _has_numbers(first):  # 0,5 under a heading, or a wide log's first run under a title
        return first.delimiter == ";" or max(len(row.cells) for row in split) == 2
    if first.delimiter != ";" or any(map(_has_numbers, split)):
        return False
    is_heading = " " not in rows[0].cells[0].strip()
    warn(
        f"{source.name}: line {rows[0].line} is taken for "
        + ("the heading of a single column" if is_heading else "a title")
        + ". Put an empty line under a title, and quote a cell that holds ';'.",
        DataWarning,
    )
    return is_heading


def _filled(row: Header) -> set[int]:
    return {position for position, cell in enumerate(row.cells) if cell.strip()}


def _titles(rows: list[Header]) -> int:
    """Return how many rows come before the header."""
    filled = list(map(_filled, rows))
    if max(map(len, filled)) == 1 and len(set().union(*filled)) == 1:
        # One column. Only an empty line near the top can show where a title ends.
        apart = len(rows) > 3 and rows[1].first_line > rows[0].line + 1
        return int(apart and rows[2].first_line == rows[1].line + 1 and not _has_numbers(rows[1]))
    counts = Counter(position for each in filled[1:] for position in each)
    usual = {position for position, count in counts.items() if 2 * count > len(filled) - 1}
    first_column = min(min(each) for each in filled)
    for index, positions in enumerate(filled):
        over_text = index + 1 < len(rows) and not _has_numbers(rows[index + 1])
        # An index that pandas saved has no heading.
        unheaded = {position for position in usual if position < min(positions)}
        if len(positions) == 1 and (
            positions == {first_column} or (len(unheaded) > 1 and over_text)
        ):
            continue
        if usual - unheaded <= positions:
            # A row of numbers under a fuller line is data, of which some has no heading.
            above = filled[index - 1] if index else set()
            if _has_numbers(rows[index]) and 2 * len(above) > len(positions) > 1 < len(above):
                return index if _has_numbers(rows[index - 1]) else index - 1
            return index
    return 0
