"""The log that a live study writes and resumes from. It holds the study's whole state."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import DataWarning, InputError, warn
from ocbas_gym.live.journal.claims import claim
from ocbas_gym.live.journal.log_file import LogFile, WriteError
from ocbas_gym.live.journal.row_writer import Constants, RowWriter, rows_in
from ocbas_gym.space.designs import Designs
from ocbas_gym.support.display.text import counted, csv_cell
from ocbas_gym.support.files import write_files
from ocbas_gym.tables.cells.sources import text_source
from ocbas_gym.tables.headers import can_be_rewritten, headings_in, rows_under
from ocbas_gym.tables.log import (
    BATCH,
    CLOCK,
    COMMON_SEED,
    KNOWN,
    REPLICATION,
    SETTING,
    TIME,
    CommonSeed,
    Log,
    check_pairable,
)
from ocbas_gym.tables.notes import AGAIN, CORRECTED, WHY_FAILED, Note
from ocbas_gym.tables.reader import parse_journal
from ocbas_gym.tables.rows import Block, Row
from ocbas_gym.tables.torn_writes import complete_length

_OUTDATED_PART = 0.25  # outdated notes per result, at which the file is rewritten
MANY_OUTDATED = 100_000  # this many outdated notes are removed without waiting for a pause


class Owner(NamedTuple):
    """The study that a log must belong to."""

    designs: Designs
    common_seed: CommonSeed | None = None  # None for independent replications
    outputs: Sequence[str] = ()  # the simulated outputs that its goal names
    batch: int = 1
    runs_any_program: bool = False  # if so, it adopts the log's `max_seed`
    known_read: Sequence[str] = ()  # the known values that its goal names


class ResultShape(NamedTuple):
    """The columns that the first result turns out to need."""

    outputs: Sequence[str]
    wanted: Sequence[str]  # those that the goal turns out to read
    clock: bool  # whether the clock's seconds are worth a column
    by_rng: bool  # false if the simulator ran a program


class Journal:
    """Appends a note when a run begins, and its result when it ends.

    A result overrules the notes above it. `tidy` removes those, by writing a new file. The file
    must be `held` for every call.
    """

    def __init__(self, file: LogFile, owner: Owner) -> None:
        self.name = file.name
        self._file = file
        self._owner = owner
        self._unwritten = b""
        self._is_buffering = False
        self._results_when_tidied = 0
        self._open()

    def _open(self) -> None:
        """Read the file. If it has lost rows that this process has seen, write them again."""
        file = self._file
        seen = bytes(file.contents)
        expected = seen + self._unwritten
        data = file.read()
        self._unwritten = b""
        if data.startswith(seen):
            self._load(data)
            if len(expected) > len(seen):
                file.append(expected[len(seen) :])
                self._load(bytes(file.contents))
        elif seen.startswith(data):  # an earlier copy of it, or a new and empty file
            file.append(expected[len(data) :])
            self._load(bytes(file.contents))
            self._warn_of_lost_rows("The rows")
        else:
            try:
                self._load(data)
                self._restore(expected)
            except InputError as error:
                file.contents = bytearray(seen)
                self._unwritten = expected[len(seen) :]
                raise self._with_a_copy(error, expected) from None

    def _load(self, data: bytes) -> None:
        owner = self._owner
        header = self._header(self._expected_outputs(), clock=False)
        if header.startswith(data) and data != header:  # new, or killed as it began
            self._file.append(header[len(data) :])
            data = header
        kept = complete_length(data, self._parse)
        log = self._parse(data[:kept])
        self.claim = claim(log, owner.designs, owner.known_read, self._file.name)
        self.common_seed = _seed_to_write(owner, log)
        # Until a result shows which outputs there are, the header can still be changed.
        self.is_open_ended = not log.has_results and can_be_rewritten(log, data[:kept])
        self._check(log)
        past = self.past = self.claim.log
        if not (self.is_open_ended or log.spelled or "value" in log.layout.positions):
            raise self._refusal("was begun under another goal", "Resume it with that goal")
        self.rows_read = len(log.design)  # of results, with those of designs that were dropped
        self._results = self.rows_read
        self._layout = log.layout
        self.takes_notes = REPLICATION in log.layout.positions
        self._writer = self._new_writer()
        self._to_replace = _rows_to_replace(past)
        # The rows of the notes on runs: those that still hold, by design and number, and the rest.
        self._unfinished = {
            (run.design, run.note.number): self._writer.note(run.design, run.note)
            for run in past.unfinished
        }
        self._outdated = {self._writer.note(run.design, run.note) for run in past.outdated}
        self._repair_last_line(data, kept)
        if self.is_open_ended and not (
            set(self._expected_outputs()) <= set(headings_in(data[:kept]))
            and set(owner.designs.setting_names) <= log.layout.settings.keys()
            and (BATCH in log.layout.positions) == (owner.batch > 1)
        ):
            self._lay_out(self._expected_outputs(), clock=False)

    def _restore(self, expected: bytes) -> None:
        """Append the results and unfinished runs that `expected` has, and the file lacks."""
        owner = self._owner
        earlier = claim(self._parse(expected), owner.designs, owner.known_read, self.name).log
        past = self.past
        logged = set(zip(past.design.tolist(), past.numbers().tolist(), strict=True))
        logged |= {  # with the failures that are being run again
            (run.design, run.note.number + offset)
            for run in past.unfinished
            for offset in range(past.batch * run.again)
        }
        rows = [row for row in rows_in(earlier) if (row.design, row.number + 1) not in logged]
        noted = logged | self._unfinished.keys()
        notes = [run for run in earlier.unfinished if (run.design, run.note.number) not in noted]
        if rows or notes:
            lines = [self._result(row, "") for row in rows]
            lines += [self._writer.note(run.design, run.note) for run in notes]
            self._file.append(b"".join(lines))
            self._load(bytes(self._file.contents))
            self._warn_of_lost_rows(f"The {counted(len(lines), 'row')}")

    def _warn_of_lost_rows(self, rows: str) -> None:
        warn(
            f"{self._file.name} was replaced or edited during the study. {rows} that it lacked "
            "had to be written again. To remove rows from a log, do so while no study has it open.",
            DataWarning,
        )

    def _with_a_copy(self, error: InputError, expected: bytes) -> InputError:
        copy = self._file.path.with_suffix(".recovered.csv")
        write_files({copy: expected})
        return InputError(
            f"{self._file.name} was replaced or edited during the study, and can no longer be "
            f"used. The log as it was is saved as {copy}. {error}"
        )

    @property
    def has_clock(self) -> bool:
        return CLOCK in self._layout.positions

    # Opening

    def _expected_outputs(self) -> list[str]:
        return [name for name in self._owner.outputs if name.casefold() != TIME] or ["value"]

    def _header(self, outputs: Sequence[str], clock: bool) -> bytes:
        """Return the header. The number comes last, so that a row that has one is complete."""
        owner = self._owner
        known = [x + KNOWN for x in owner.designs.known if x != "design" and x.casefold() != TIME]
        known += [name + SETTING for name in owner.designs.setting_names]
        optional = {CLOCK: clock, BATCH: owner.batch > 1, COMMON_SEED: owner.common_seed}
        headings = ["design", *outputs, TIME, *known, *filter(optional.get, optional), REPLICATION]
        return f"{','.join(map(csv_cell, headings))}\n".encode()

    def _parse(self, data: bytes) -> Log:
        return parse_journal(text_source(self._file.name, data), self._owner.outputs)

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
        owner = self._owner
        past = self.past
        constants = Constants(
            owner.designs, past.names, past.known, str(self.common_seed), owner.batch
        )
        return RowWriter(self._file.name, self._layout, constants, self._owner.outputs)

    def _repair_last_line(self, data: bytes, kept: int) -> None:
        encoding = self._layout.encoding
        if kept < len(data):
            warn(
                f"{self._file.name} ends in a torn line, {data[kept:]!r:.80}. It is removed, and "
                "that replication runs again.",
                DataWarning,
            )
            self._file.truncate(kept)
        elif not data.endswith(tuple(end.encode(encoding) for end in "\r\n")):
            self._file.append("\n".encode(encoding))

    # Writing

    def first_result_has(self, shape: ResultShape) -> None:
        """Set the columns. Call this before appending the first result to an open-ended log."""
        seed = self.common_seed
        self._owner = self._owner._replace(outputs=shape.wanted)
        self.common_seed = seed and seed._replace(by_rng=seed.by_rng and shape.by_rng)
        self._lay_out(shape.outputs, shape.clock)
        self.is_open_ended = False

    def _lay_out(self, outputs: Sequence[str], clock: bool) -> None:
        """Rewrite the whole log under a new header."""
        self.flush()
        old = bytes(self._file.contents)
        header = self._header(outputs, clock)
        seed = str(self.common_seed)
        new = header + b"".join(rows_under(headings_in(header), outputs, old, seed))
        if new != old:
            self._file.replace(new)

        def moved(rows: Iterable[bytes]) -> list[bytes]:
            first_line = old[: old.index(b"\n") + 1]
            return rows_under(headings_in(header), outputs, first_line + b"".join(rows), seed)

        self._outdated = set(moved(self._outdated))
        self._unfinished = dict(
            zip(self._unfinished, moved(self._unfinished.values()), strict=True)
        )
        self._layout = self._parse(header).layout
        self._writer = self._new_writer()

    def correct(self) -> None:
        """Record the designs' current names and known values, where the log has different ones."""
        for design, name in self.claim.corrected.items():
            renamed = name if name != self.past.names[design] else ""
            self.remark(design, Note(CORRECTED, text=renamed))

    def remark(self, design: int, note: Note) -> None:
        if self.takes_notes:
            self._write(self._writer.note(design, note))

    def unfinished(self, design: int, number: int, cell: str) -> None:
        """Record the note `cell` on an unfinished run. It overrules any earlier note on that
        run."""
        if self.takes_notes:
            self.withdraw(design, number)
            row = self._unfinished[design, number] = self._writer.noted(design, cell)
            self._write(row)

    def withdraw(self, design: int, number: int) -> None:
        """Mark the note on an unfinished run as outdated, so that `tidy` removes it."""
        if row := self._unfinished.pop((design, number), None):
            self._outdated.add(row)

    def append(self, row: Row, why_failed: str = "", may_wait: bool = False) -> None:
        """Append a result. If it `may_wait`, it stays pending in the log until the next write."""
        self.withdraw(row.design, row.number + 1)
        self._results += 1
        self._unwritten += self._result(row, why_failed)
        if not (may_wait and self.takes_notes):
            self._write(b"")
        if len(self._outdated) >= MANY_OUTDATED:
            self.tidy(always=False)

    def append_block(self, block: Block, why_failed: str = "") -> None:
        self.withdraw(block.design, block.number + 1)
        self._results += len(block.value)
        if why_failed or (block.design, block.number + 1) in self._to_replace:
            reasons = itertools.chain([why_failed], itertools.repeat(""))
            self._write(b"".join(map(self._result, block.rows(), reasons)))
        else:
            self._write(self._writer.block(block))

    def _result(self, row: Row, why_failed: str) -> bytes:
        if self._to_replace and (row.design, row.number + 1) in self._to_replace:
            return self._writer.row(row, Note(AGAIN, row.number + 1, text=why_failed))
        note = Note(WHY_FAILED, row.number + 1, text=why_failed) if why_failed else None
        return self._writer.row(row, note)

    def _write(self, rows: bytes) -> None:
        self._unwritten += rows
        if not self._is_buffering:
            self.flush()

    def flush(self) -> None:
        if not self._unwritten:
            return
        if self._file.was_changed_by_others():
            self._open()
        else:
            self._file.append(self._unwritten)
            self._unwritten = b""

    @contextlib.contextmanager
    def buffering(self) -> Iterator[None]:
        """Hold rows back until `flush`, so that the log gets all of them or none."""
        self._is_buffering = True
        try:
            yield
        finally:
            self._is_buffering = False

    def tidy(self, always: bool = True) -> None:
        """Remove the outdated notes. They do no harm, so they stay if the file cannot be rewritten.

        Unless `always`, this waits until there are enough of them to justify a new file. The first
        call never waits, since opening the log has already cost more.
        """
        is_due = always or len(self._outdated) >= _OUTDATED_PART * self._results_when_tidied
        if not (self._outdated and is_due):
            return
        self._results_when_tidied = self._results
        self.flush()
        if self._file.was_changed_by_others():
            self._open()
        newline = "\n".encode(self._layout.encoding)
        lines = bytes(self._file.contents).split(newline)
        outdated = {row.removesuffix(newline) for row in self._outdated}
        kept = newline.join(itertools.filterfalse(outdated.__contains__, lines))
        # A run that is asked for again may have the very same note as before.
        again = b"".join(row for row in self._unfinished.values() if row in self._outdated)
        self._outdated = set()
        with contextlib.suppress(WriteError):
            self._file.replace(kept + again)


def _seed_to_write(owner: Owner, log: Log) -> CommonSeed | None:
    own = owner.common_seed
    logged = log.common_seed
    if not (own and logged):
        return own
    if owner.runs_any_program:
        return logged._replace(seed=own.seed)
    return own._replace(by_rng=logged.by_rng) if log.has_results else own


def _rows_to_replace(past: Log) -> set[tuple[int, int]]:
    """Return the failed runs that gave some outputs.

    Under another goal such a row is a success, so a row that replaces it must be marked as a
    repeat.
    """
    partial = past.failed & np.any([~np.isnan(each) for each in past.outputs.values()], axis=0)
    rows = set(zip(past.design[partial].tolist(), past.number[partial].tolist(), strict=True))
    again = (run for run in past.unfinished if run.again and past.outputs)
    return rows | {(run.design, run.note.number + i) for run in again for i in range(past.batch)}
