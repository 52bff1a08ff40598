"""Formatting runs and notes as lines of a log, with that log's delimiter and encoding."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import DataWarning, InputError, matching, warn
from ocbas_gym.space.designs import Designs
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.text import csv_cell
from ocbas_gym.tables.log import (
    BATCH,
    CLOCK,
    COMMON_SEED,
    FAILED,
    REPLICATION,
    TIME,
    Log,
    LogLayout,
)
from ocbas_gym.tables.notes import Note
from ocbas_gym.tables.rows import Block, Row
from ocbas_gym.tables.settings import parse_setting


def rows_in(log: Log) -> Iterator[Row]:
    """Yield the results of a log, as they would be written again."""
    columns = log.design, log.numbers() - 1, log.value, log.time, log.failed
    for at, cells in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        outputs = {name: column.item(at) for name, column in log.outputs.items()}
        yield Row(*cells)._replace(outputs=outputs or None, seconds=log.seconds.item(at))


class Constants(NamedTuple):
    """The cells that are the same in every row of a design."""

    designs: Designs
    names: Sequence[str]  # as the log has them
    known: Mapping[str, Floats]  # with any that only the log has
    common_seed: str
    batch: int


class RowWriter:
    """Formats rows. `wanted` names the outputs that the goal reads, or is empty for a plain
    value."""

    def __init__(
        self, where: str, layout: LogLayout, constants: Constants, wanted: Sequence[str]
    ) -> None:
        self._where = where
        self._layout = layout
        self._constants = constants
        at = layout.positions
        columns = {"value": at["value"]} if "value" in at else layout.outputs
        self._results = list(columns.values())
        # Where a value that stands in for a failure goes.
        self._value = columns.get(matching(wanted[0] if wanted else "value", columns) or "")
        self._time = at[TIME]
        self._number = at.get(REPLICATION)
        self._clock = at.get(CLOCK)
        self._text = repr if layout.decimal != "," else self._with_a_comma
        self._blank_rows: dict[int, list[str]] = {}
        self._around_a_note: dict[int, list[str]] = {}
        self._positions: dict[str, int | None] = {}  # by a result's label
        for name in constants.names if layout.encoding != "utf-8" else ():
            self._check_encodes(name)

    def _check_encodes(self, name: str) -> None:
        try:
            name.encode(self._layout.encoding)
        except UnicodeError:
            raise InputError(
                f"{self._where} is in {self._layout.encoding}, which cannot hold the name "
                f"{name!r}. Save it as UTF-8."
            ) from None

    def _with_a_comma(self, number: object, before: str = "") -> str:
        quote = '"' if self._layout.delimiter == "," else ""
        return quote + before + repr(number).replace(".", ",") + quote

    def _setting(self, text: str) -> str:
        is_a_fraction = "." in text and type(parse_setting(text)) is float
        return (
            csv_cell(text) if self._text is repr or not is_a_fraction else self._text(float(text))
        )

    def _blank(self, design: int) -> list[str]:
        if design not in self._blank_rows:
            designs, names, known, common_seed, batch = self._constants
            known = {**known, **designs.known}
            at = self._layout.positions
            cells = [""] * self._layout.width
            for name, position in self._layout.known.items():
                if design < len(known.get(name, ())) and not math.isnan(known[name][design]):
                    cells[position] = self._text(known[name].item(design))
            for name, text in designs.cells_of(design).items() if self._layout.settings else ():
                if text and (heading := matching(name, self._layout.settings)):
                    cells[self._layout.settings[heading]] = self._setting(text)
            own = {"design": csv_cell(names[design]), COMMON_SEED: common_seed, BATCH: str(batch)}
            for role in own.keys() & at.keys():
                cells[at[role]] = own[role]
            self._blank_rows[design] = cells
        return self._blank_rows[design].copy()

    def _line(self, cells: list[str]) -> bytes:
        return f"{self._layout.delimiter.join(cells)}\n".encode(self._layout.encoding, "replace")

    def note(self, design: int, note: Note) -> bytes:
        return self.noted(design, csv_cell(str(note)) if note.text else str(note))

    def noted(self, design: int, cell: str) -> bytes:
        """Return a row that holds only the note `cell`, which must already be quoted."""
        if design not in self._around_a_note:
            assert self._number is not None
            cells = self._blank(design)
            cells[self._number] = "\0"  # which no name holds
            self._around_a_note[design] = f"{self._layout.delimiter.join(cells)}\n".split("\0")
        return cell.join(self._around_a_note[design]).encode(self._layout.encoding, "replace")

    def row(self, row: Row, note: Note | None = None) -> bytes:
        design, number, value, time, failed, outputs, seconds = row
        text = self._text
        cells = self._blank(design)
        cells[self._time] = text(time)
        if self._number is not None:
            cells[self._number] = csv_cell(str(note)) if note else str(number + 1)
        if self._clock is not None and not math.isnan(seconds):
            cells[self._clock] = text(seconds)
        if failed and not (outputs and any(each == each for each in outputs.values())):
            for position in self._results:
                cells[position] = FAILED
        elif outputs is None:
            cells[self._results[0]] = text(value)
        else:
            for name, each in outputs.items():
                if each == each and (at := self._position_of(name)) is not None:
                    cells[at] = text(each)
        if failed and self._value is not None and not math.isnan(value):
            cells[self._value] = self._stand_in(value)
        return self._line(cells)

    def _stand_in(self, value: float) -> str:
        if self._text is repr:
            return f"{FAILED}={value!r}"
        return self._with_a_comma(value, f"{FAILED}=")

    def block(self, block: Block) -> bytes:
        """Return the lines of a batch. They equal those of its rows, but are built by column."""
        if block.failed.any() or np.isnan(list((block.outputs or {}).values())).any():
            return b"".join(map(self.row, block.rows()))
        numbers = {self._time: block.time}
        if block.outputs is None:
            numbers[self._results[0]] = block.value
        for name, each in (block.outputs or {}).items():
            if (position := self._position_of(name)) is not None:
                numbers[position] = each
        columns: list[Iterable[str]] = list(map(itertools.repeat, self._blank(block.design)))
        for position, each in numbers.items():
            if each.min() == each.max():
                columns[position] = [self._text(each.item(0))] * len(each)
            else:
                columns[position] = map(self._text, each.tolist())
        if self._number is not None:
            columns[self._number] = map(str, itertools.count(block.number + 1))
        lines = map(self._layout.delimiter.join, zip(*columns, strict=False))
        return ("\n".join(lines) + "\n").encode(self._layout.encoding)

    def _position_of(self, output: str) -> int | None:
        if output not in self._positions:
            heading = matching(output, self._layout.outputs)
            if heading is None and None not in self._positions.values():
                warn(
                    f"{self._where} has no column for the output {output!r}, so that is not "
                    "logged. A new log would have one, if its first result had it, even as None.",
                    DataWarning,
                )
            self._positions[output] = self._layout.outputs[heading] if heading else None
        return self._positions[output]
