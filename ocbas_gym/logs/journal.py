"""The log that an experiment writes and carries on from. It is its whole state."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.display.text import csv_cell, from_cell, quoted
from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.logs.claims import Listed, claim
from ocbas_gym.logs.log import (
    BATCH,
    CLOCK,
    COMMON_SEED,
    FAILED,
    KNOWN,
    REPLICATION,
    ROLES,
    TIME,
    CommonSeed,
    Log,
    check_pairable,
)
from ocbas_gym.logs.log_file import LogFile
from ocbas_gym.logs.notes import AGAIN, ANY_NOTE, CORRECTED, WHY_FAILED, Note
from ocbas_gym.logs.reader import parse_journal
from ocbas_gym.logs.row_writer import Block, Constants, Row, RowWriter
from ocbas_gym.logs.tables.sources import text_source
from ocbas_gym.system.files import unicode_encoding

LONGEST_TAIL = 2_000  # rows, since every result writes them all again


class Owner(NamedTuple):
    """The study that a log must belong to."""

    designs: Listed
    common_seed: CommonSeed | None = None  # None for independent replications
    outputs: Sequence[str] = ()  # that it must have simulated, if its goal names any
    batch: int = 1
    runs_any_program: bool = False  # so that it takes the log's own `max_seed`


class Shape(NamedTuple):
    """What the first result shows."""

    outputs: Sequence[str]
    wanted: Sequence[str]  # those that the goal turns out to read
    clock: bool  # whether the clock's seconds are worth a column
    by_rng: bool  # false if the simulator ran a program


class Journal:
    """The rows of unfinished runs are kept in the file's tail, and each gives way to its result.
    One that is no longer in the tail stays where it is, and its result overrules it.

    Its file must be `held` for every call.
    """

    def __init__(self, file: LogFile, owner: Owner) -> None:
        self._file = file
        self._owner = owner
        self._tail: dict[tuple[int, int], bytes] = {}  # by design and number, from 1
        self._unwritten = b""
        data = file.read()
        header = self._header(self._expected_outputs(), clock=False)
        if header.startswith(data) and data != header:  # new, or killed as it began
            file.take_as_tail(len(data))
            file.write(header)
            data = header
        log, kept = self._recover(data)
        self.claim = claim(log, owner.designs, file.name)
        self.common_seed = _seed_to_write(owner, log)
        # Until a result shows which outputs there are, the header can still be changed.
        self.is_open_ended = not log.has_results and _is_as_we_write(log, data[:kept])
        self._check(log)
        past = self.past = self.claim.log
        if not (self.is_open_ended or log.spelled or "value" in log.layout.positions):
            raise self._refusal("was begun under another goal", "Resume it under that")
        self.rows_read = len(log.design)  # of results, with those of designs that were dropped
        self._layout = log.layout
        self.takes_notes = REPLICATION in log.layout.positions
        self._writer = self._new_writer()
        self._to_replace = _rows_to_replace(past)
        self._mend_the_end(data, kept)
        if self.is_open_ended and not (
            set(self._expected_outputs()) <= set(_headings(data))
            and (BATCH in log.layout.positions) == (owner.batch > 1)
        ):
            self._lay_out(self._expected_outputs(), clock=False)

    @property
    def has_clock(self) -> bool:
        return CLOCK in self._layout.positions

    # Opening

    def _expected_outputs(self) -> list[str]:
        return [name for name in self._owner.outputs if name.casefold() != TIME] or ["value"]

    def _header(self, outputs: Sequence[str], clock: bool) -> bytes:
        """The number comes last, so a row that has one was written whole up to it."""
        owner = self._owner
        known = [name + KNOWN for name in owner.designs.known if name != "design"]
        optional = {CLOCK: clock, BATCH: owner.batch > 1, COMMON_SEED: owner.common_seed}
        headings = ["design", *outputs, TIME, *known, *filter(optional.get, optional), REPLICATION]
        return f"{','.join(map(csv_cell, headings))}\n".encode()

    def _parse(self, data: bytes) -> Log:
        return parse_journal(text_source(self._file.name, data), self._owner.outputs)

    def _recover(self, data: bytes) -> tuple[Log, int]:
        """The whole rows, and how many bytes they fill."""
        ends = [end.encode(unicode_encoding(data)) for end in "\r\n"]
        kept = max(data.rfind(end) + len(end) if end in data else 0 for end in ends)
        if kept in (0, len(data)):
            return self._parse(data), len(data)
        before = self._parse(data[:kept])
        if REPLICATION not in before.layout.positions and len(before.design):  # so not torn by us
            return self._parse(data), len(data)
        with contextlib.suppress(InputError):  # an editor may have dropped only the last newline
            log = self._parse(data)
            is_note = ANY_NOTE.search(data[kept:].decode(log.layout.encoding, "replace"))
            if REPLICATION not in log.layout.positions or _is_whole(log, before, bool(is_note)):
                return log, len(data)
        return before, kept

    def _check(self, log: Log) -> None:
        seed = self.common_seed
        if log.common and seed is None:
            raise self._refusal(
                "is a log of common random numbers", "Resume it with common=True (--common)"
            )
        if seed is not None and not log.common:
            raise self._refusal("is a log of independent replications", "Resume it without common")
        if log.batch != self._owner.batch and (log.names or not self.is_open_ended):
            fix = f"with batch={log.batch}" if log.batch > 1 else "without batch"
            raise self._refusal("has calls of another size", f"Resume it {fix}")
        if seed is None:
            return
        if others := set(log.common_seeds) - {str(seed._replace(by_rng=False))}:
            logged = CommonSeed.of_cell(min(others))
            fix = f"Resume it with seed={logged.seed if logged else min(others)}"
            if logged and logged.max_seed != seed.max_seed:
                fix += f" and max_seed={logged.max_seed}"
            raise self._refusal("has common random numbers from another seed", fix)
        check_pairable(log.names, log.design, log.numbers())

    def _refusal(self, cause: str, fix: str) -> InputError:
        return InputError(
            f"{self._file.name} {cause}. It is unchanged. {fix}, or choose another file for the "
            "log."
        )

    def _new_writer(self) -> RowWriter:
        constants = Constants(
            self.past.names, self.past.known, str(self.common_seed), self._owner.batch
        )
        return RowWriter(self._file.name, self._layout, constants, self._owner.outputs)

    def _mend_the_end(self, data: bytes, kept: int) -> None:
        encoding = self._layout.encoding
        if kept < len(data):
            warn(
                f"{self._file.name} ends in a torn line, {data[kept:]!r:.80}. It is removed, and "
                "that replication runs again.",
                DataWarning,
            )
            self._file.take_as_tail(len(data) - kept)
            self._file.write(b"")
        elif not data.endswith(tuple(end.encode(encoding) for end in "\r\n")):
            self._file.write("\n".encode(encoding))
            return
        self._find_the_tail(data[:kept], [(run.design, run.note) for run in self.past.unfinished])

    def _find_the_tail(self, data: bytes, unfinished: Sequence[tuple[int, Note]]) -> None:
        """The last rows, as far as they are just those that we would write for these runs."""
        rows = []
        end = len(data)
        newline = "\n".encode(self._layout.encoding)
        for design, note in reversed(unfinished[-LONGEST_TAIL:]):
            row = self._writer.note(design, note)
            if not data.endswith(newline + row, 0, end):
                break
            end -= len(row)
            rows.append(((design, note.number), row))
        self._tail = dict(reversed(rows))
        self._file.take_as_tail(len(data) - end)

    # Writing

    def first_result_has(self, shape: Shape) -> None:
        """Call it before that is appended to a log that `is_open_ended`."""
        seed = self.common_seed
        self._owner = self._owner._replace(outputs=shape.wanted)
        self.common_seed = seed and seed._replace(by_rng=seed.by_rng and shape.by_rng)
        self._lay_out(shape.outputs, shape.clock)
        self.is_open_ended = False

    def _lay_out(self, outputs: Sequence[str], clock: bool) -> None:
        """Write the whole log again, under another header."""
        self.flush()
        old = self._file.read()
        header = self._header(outputs, clock)
        self._layout = self._parse(header).layout
        self._writer = self._new_writer()
        rows = _under(_headings(header), outputs, old, str(self.common_seed))
        settled = len(rows) - len(self._tail)
        self._tail = dict(zip(self._tail, rows[settled:], strict=True))
        self._file.take_as_tail(len(old))
        self._settle(header + b"".join(rows[:settled]))

    def correct(self) -> None:
        """Write down the designs' present names and known values, where the log has others."""
        for design, name in self.claim.corrected.items():
            renamed = name if name != self.past.names[design] else ""
            self.remark(design, Note(CORRECTED, text=renamed))

    def remark(self, design: int, note: Note) -> None:
        if self.takes_notes:
            self._settle(self._writer.note(design, note))

    def unfinished(self, design: int, number: int, cell: str) -> None:
        """The `cell` is a note that replaces any earlier one on that run."""
        if not self.takes_notes:
            return
        key = design, number
        is_new = key not in self._tail
        if is_new and len(self._tail) >= LONGEST_TAIL:
            self.flush()
            self._tail.clear()
            self._file.take_as_tail(0)
        row = self._tail[key] = self._writer.noted(design, cell)
        if is_new and not self._unwritten:
            self._file.extend_tail(row)
        else:
            self._settle(b"")

    def withdraw(self, design: int, number: int) -> bool:
        """Take out the row of an unfinished run. False if that can no longer be done."""
        if self._tail.pop((design, number), None) is None:
            return not self.takes_notes
        self._settle(b"")
        return True

    def append(self, row: Row, why_failed: str = "", may_wait: bool = False) -> None:
        """One that `may_wait` goes with the next write. Until then the log has it as pending."""
        self._tail.pop((row.design, row.number + 1), None)
        self._unwritten += self._result(row, why_failed)
        if not (may_wait and self.takes_notes):
            self._settle(b"")

    def flush(self) -> None:
        if self._unwritten:
            self._settle(b"")

    def append_block(self, block: Block, why_failed: str = "") -> None:
        self._tail.pop((block.design, block.number + 1), None)
        if why_failed or (block.design, block.number + 1) in self._to_replace:
            reasons = itertools.chain([why_failed], itertools.repeat(""))
            self._settle(b"".join(map(self._result, block.rows(), reasons)))
        else:
            self._settle(self._writer.block(block))

    def _result(self, row: Row, why_failed: str) -> bytes:
        if self._to_replace and (row.design, row.number + 1) in self._to_replace:
            return self._writer.row(row, Note(AGAIN, row.number + 1, text=why_failed))
        note = Note(WHY_FAILED, row.number + 1, text=why_failed) if why_failed else None
        return self._writer.row(row, note)

    def _settle(self, rows: bytes) -> None:
        rows = self._unwritten + rows
        self._unwritten = b""
        self._file.write(rows, b"".join(self._tail.values()))


def _seed_to_write(owner: Owner, log: Log) -> CommonSeed | None:
    own = owner.common_seed
    logged = log.common_seed
    if not (own and logged):
        return own
    if owner.runs_any_program:
        return logged._replace(seed=own.seed)
    return own._replace(by_rng=logged.by_rng) if log.has_results else own


def _is_whole(log: Log, before: Log, is_note: bool) -> bool:
    """Of the last line. A number that was torn short is one that its design has already, or none. A
    note that was torn short reads as a failure with no time."""
    if len(log.design) <= len(before.design):
        return is_note or not len(log.design)
    twins = (log.design == log.design[-1]) & (log.number == log.number[-1])
    has_ended = log.time[-1] > 0 or not log.failed[-1]
    return bool(log.number[-1] >= 0 and has_ended and not twins[:-1].any())


def _is_as_we_write(log: Log, data: bytes) -> bool:
    """Of a log with no results: whether it would lose nothing by being written again."""
    layout = log.layout
    is_plain = (layout.encoding, layout.delimiter, layout.decimal) == ("utf-8", ",", ".")
    if not (layout.is_ours and is_plain and data.startswith(b"design,")):
        return False
    others = [
        at
        for at, heading in enumerate(_headings(data))
        if at and heading not in ROLES and not heading.endswith(KNOWN)
    ]
    rows = itertools.islice(_rows_in(data), 1, None)
    cells = (row[at] for row in rows for at in others if at < len(row))
    return all(cell.partition("=")[0] in ("", FAILED) for cell in cells)


def _rows_to_replace(past: Log) -> set[tuple[int, int]]:
    """The failures that gave some outputs. Under another goal such a row is a success, so one that
    replaces it must say so."""
    partial = past.failed & np.any([~np.isnan(each) for each in past.outputs.values()], axis=0)
    rows = set(zip(past.design[partial].tolist(), past.number[partial].tolist(), strict=True))
    again = (run for run in past.unfinished if run.again and past.outputs)
    return rows | {(run.design, run.note.number + i) for run in again for i in range(past.batch)}


def _rows_in(data: bytes) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text_source("The log", data).text, newline=""))


def _headings(data: bytes) -> list[str]:
    return list(map(from_cell, next(_rows_in(data))))


def _under(
    headings: list[str], outputs: Iterable[str], data: bytes, common_seed: str
) -> list[bytes]:
    """The rows of a log that has only failures and notes, under other headings."""
    old_headings = _headings(data)
    lines = []
    for row in filter(any, itertools.islice(_rows_in(data), 1, None)):
        cells = dict(zip(old_headings, row, strict=False)) | {COMMON_SEED: common_seed}
        if cells.get(TIME):  # a failure, perhaps with a value that stands in
            cells = dict.fromkeys(outputs, FAILED) | cells
        lines.append(",".join(quoted(cells.get(heading, "")) for heading in headings) + "\n")
    return [line.encode() for line in lines]
