"""The columns of a log that has several outputs. docs/reference/formats.md describes them."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, matching, no_output
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.display.text import from_cell
from ocbas_gym.tables.cells.grid import key
from ocbas_gym.tables.cells.numbers import Cells, is_not_available, looks_numeric, parse_numbers
from ocbas_gym.tables.columns import Columns, Found
from ocbas_gym.tables.log import FAILED, KNOWN, ROLES, TIME, Log, LogLayout

# The outputs to read, or a function that picks them once it is told which there are.
Wanted: TypeAlias = Sequence[str] | Callable[[Sequence[str]], Sequence[str]]

_SAMPLE = 20  # cells, by which a column that nobody asked for is judged to hold numbers


class Headings(NamedTuple):
    """The positions of the columns, by the name that a goal would use."""

    simulated: dict[str, int]
    known: dict[str, int]
    spelled: Mapping[str, str]  # the heading of each that is wanted. The run time's is `TIME`


def headings_of(name: str, found: Found, columns: Columns, wanted: Wanted) -> Headings:
    """Find the outputs' columns. Refuse the log, which has this `name`, if it lacks a `wanted`
    one."""
    taken = {found.positions.get(role) for role in ROLES} | set(found.settings.values())
    simulated: dict[str, int] = {}
    known: dict[str, int] = {}
    repeated = []
    for position, cell in enumerate(found.header.cells):
        heading = from_cell(cell.strip("\ufeff"))
        if heading.lower().endswith(KNOWN):
            known.setdefault(heading[: -len(KNOWN)], position)
        elif position in found.design:
            known.setdefault(found.heading(position), position)
        elif heading and position not in taken:
            repeated += [heading] if heading in simulated else []
            simulated.setdefault(heading, position)
    times = [TIME] if TIME in found.positions else []
    names = [*simulated, *known, *times]
    spelled = {}
    for output in wanted(names) if callable(wanted) else wanted:
        if times and key(output) in (TIME, key(columns.time)):
            spelled[output] = TIME
        elif own := matching(columns.value if output == "value" else output, names):
            spelled[output] = own
        else:
            raise no_output(output, [each for each in names if key(each) != "design"], name)
    if twice := [heading for heading in repeated if heading in spelled.values()]:
        raise InputError(f"{name}: a second column is headed {twice[0]!r}. Rename one.")
    return Headings(simulated, known, spelled)


def holds_numbers(cells: Cells) -> bool:
    filled = (text for text in cells.texts if not _lacks_value(text))
    return all(map(looks_numeric, map(_stand_in, itertools.islice(filled, _SAMPLE))))


def _lacks_value(text: str) -> bool:
    return text.strip().lower() in ("", "nan", FAILED) or is_not_available(text)


def _stand_in(text: str) -> str:
    """Return a failure's stand-in value. The cell keeps its type, since a typed number has no
    decimal mark."""
    return type(text)(text.partition("=")[2]) if text.lstrip().startswith(f"{FAILED}=") else text


class OutputColumn(NamedTuple):
    cells: Cells  # with a number in every one
    failed: Bools
    lacking: Bools  # the rows that have no value, whether or not they failed

    @classmethod
    def of(cls, cells: Cells) -> "OutputColumn":
        odd = {text for text in set(cells.texts) if FAILED in text or _lacks_value(text)}
        texts = list(cells.texts)
        failed = np.zeros(len(texts), bool)
        lacking = np.zeros(len(texts), bool)
        for row, text in enumerate(texts if odd else ()):
            if text in odd:
                failed[row] = text.strip().partition("=")[0] == FAILED
                lacking[row] = _lacks_value(text)
                texts[row] = "0" if lacking[row] else _stand_in(text)
        return cls(cells._replace(texts=texts), failed, lacking)

    def values(self, decimal: str) -> Floats:
        """Parse the column, including any stand-in values of failures."""
        numbers = parse_numbers(self.cells, decimal, -limits.MAGNITUDE, is_result=True)
        return np.where(self.lacking, np.nan, numbers)


def parsed_outputs(
    columns: dict[str, OutputColumn], wanted: Sequence[str], decimal: str
) -> dict[str, Floats]:
    """Parse the columns. A fault in one that is not `wanted` only leaves that column out."""
    outputs = {}
    for heading, column in columns.items():
        with contextlib.suppress(*(() if heading in wanted else (InputError,))):
            outputs[heading] = column.values(decimal)
    return outputs


def parsed_known(
    columns: dict[str, Cells], wanted: Sequence[str], log: Log
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return each design's first and last value in each column. They may differ only in one of our
    logs, in which a design has been corrected."""
    first = {}
    last = {}
    for heading, cells in columns.items():
        with contextlib.suppress(*(() if heading in wanted else (InputError,))):
            values = known_by_row(cells, log.layout)
            rows = np.flatnonzero(~np.isnan(values))
            own = _first_of_each(log.design[rows], values[rows], len(log.names))
            differs = values != own[log.design]
            if differs.any() and not log.layout.is_ours:
                raise InputError(
                    f"{cells.where(int(differs.argmax()))}: a known value must be the same in "
                    "every row of its design."
                )
            first[heading] = own
            last[heading] = _first_of_each(log.design[rows][::-1], values[rows][::-1], len(own))
    return first, last


def known_by_row(cells: Cells, layout: LogLayout) -> Floats:
    """Parse a column of known values. Our logs leave a cell empty if no goal needed it, which gives
    NaN."""
    if layout.is_ours:
        return OutputColumn.of(cells).values(layout.decimal)
    return parse_numbers(cells, layout.decimal, -limits.MAGNITUDE)


def _first_of_each(design: Ints, values: Floats, designs: int) -> Floats:
    first = np.full(designs, np.nan)
    present, rows = np.unique(design, return_index=True)
    first[present] = values[rows]
    return first


def both_kinds(output: str) -> InputError:
    return InputError(
        f"{output!r} is both a known value of the designs and an output of their runs, and the "
        "two differ. Rename one of them."
    )
