"""The log that a live run appends to, and resumes from."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import csv_cell
from ocbas_gym.errors import DataWarning, InputError, matching, warn
from ocbas_gym.logs.log import (
    COMMON_SEED,
    FAILED,
    KNOWN,
    REPLICATION,
    TIME,
    CommonSeed,
    Log,
    check_pairable,
)
from ocbas_gym.logs.reader import parse_journal
from ocbas_gym.logs.tables.sources import text_source
from ocbas_gym.system.arrays import Floats
from ocbas_gym.system.files import unicode_encoding
from ocbas_gym.system.locks import exclusive


class Owner(NamedTuple):
    """The run that a log must belong to."""

    names: Callable[[Sequence[str]], Sequence[str]]  # its designs' names, given those in the log
    common_seed: CommonSeed | None  # None for independent replications
    outputs: Sequence[str] = ()  # that it must have simulated, if its goal names any
    known: Mapping[str, Floats] = {}  # the designs' own numbers, which are then logged too


class Journal:
    """Each row is handed to the system as it comes, so it survives the death of the process."""

    def __init__(self, path: Path, file: BinaryIO, owner: Owner) -> None:
        self._path = path
        self._file = file
        self._owner = owner
        self._seed = owner.common_seed
        self._early_failures: list[tuple[int, float, float, int]] = []
        self._warned = False  # of an output that it has no column for
        data = self._read()
        header = self._header(["value"])
        if header.startswith(data) and data != header:  # new, or killed as it began
            # The header must name the outputs, and so waits for the first result.
            self._waiting = bool(owner.outputs)
            file.truncate(0)
            self._write(b"" if self._waiting else header)
            data = header
        else:
            self._waiting = False
        log, kept = (self._parse(data, ()), len(data)) if self._waiting else self._recover(data)
        self.past = self._claimed(log, owner.names(log.names))
        self._layout = log.layout
        self._cells = [self._cell(name) for name in self.past.names]
        if kept < len(data):
            warn(
                f"{path} ends in a torn line, {data[kept:]!r:.80}. It is removed, and that "
                "replication runs again.",
                DataWarning,
            )
            file.truncate(kept)
        elif not data.endswith(tuple(end.encode(self._layout.encoding) for end in "\r\n")):
            self._write("\n".encode(self._layout.encoding))

    def expect(self, outputs: Sequence[str]) -> None:
        """The goal turns out to read these, and not those that its owner named."""
        self._owner = self._owner._replace(outputs=outputs)

    def _header(self, outputs: Sequence[str], known: Iterable[str] = ()) -> bytes:
        """The number comes last, so a row that has one was written whole up to it."""
        seed = [] if self._seed is None else [COMMON_SEED]
        headings = ["design", *outputs, TIME, *(name + KNOWN for name in known), *seed, REPLICATION]
        return f"{','.join(map(csv_cell, headings))}\n".encode()

    def _begin(self, outputs: Iterable[str]) -> None:
        names = list(outputs)
        known = [name for name in self._owner.known if name != "design"]
        header = self._header(names, known)
        self._write(header)
        self._waiting = False
        self._layout = self._parse(header, names).layout
        for failure in self._early_failures:
            self.append(*failure, failed=True)

    def _read(self) -> bytes:
        """Through the locked descriptor: an SMB mount refuses any other."""
        try:
            if self._file.seek(0, os.SEEK_END) > limits.LOG_BYTES:
                raise InputError(
                    f"{self._path} is larger than the limit of {limits.LOG_BYTES:,} bytes."
                )
            self._file.seek(0)
            return self._file.read()
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error.strerror}.") from None

    def _recover(self, data: bytes) -> tuple[Log, int]:
        """The whole rows, and how many bytes they fill."""
        ends = [end.encode(unicode_encoding(data)) for end in "\r\n"]
        kept = max(data.rfind(end) + len(end) if end in data else 0 for end in ends)
        if kept in (0, len(data)):
            return self._parse(data), len(data)
        with contextlib.suppress(InputError):  # an editor may have dropped only the last newline
            log = self._parse(data)
            if REPLICATION not in log.layout.positions or not len(log.design):
                return log, len(data)
            twins = (log.design == log.design[-1]) & (log.number == log.number[-1])
            if log.number[-1] >= 0 and not twins[:-1].any():
                return log, len(data)
        log = self._parse(data[:kept])
        if REPLICATION not in log.layout.positions and len(
            log.design
        ):  # not ours, so not torn by us
            return self._parse(data), len(data)
        return log, kept

    def _parse(self, data: bytes, outputs: Sequence[str] | None = None) -> Log:
        wanted = self._owner.outputs if outputs is None else outputs
        return parse_journal(text_source(self._path, data), wanted)

    def _claimed(self, log: Log, names: Sequence[str]) -> Log:
        """The log, with its rows indexed by this run's designs."""
        log = log.without_replaced_failures()
        index = {name: design for design, name in enumerate(names)}
        if foreign := [name for name in log.names if name not in index]:
            raise self._refusal(
                f"is a log of other designs: {foreign[0]!r:.200} is not among this run's"
            )
        if log.common and self._seed is None:
            raise self._refusal(
                "is a log of common random numbers", "Resume it with common=True (--common)"
            )
        if self._seed is not None:
            if not log.common:
                raise self._refusal(
                    "is a log of independent replications", "Resume it without common"
                )
            if others := set(log.common_seeds) - {str(self._seed)}:
                logged = CommonSeed.of_cell(min(others))
                fix = f"Resume it with seed={logged.seed if logged else min(others)}"
                if logged and logged.max_seed != self._seed.max_seed:
                    fix += f" and max_seed={logged.max_seed}"
                raise self._refusal("has common random numbers from another seed", fix)
            check_pairable(log.names, log.design, log.numbers())
        order = np.array([index[name] for name in log.names], np.int64)
        return log._replace(names=list(names), design=order[log.design])

    def _refusal(self, cause: str, fix: str = "") -> InputError:
        choose = f"{fix}, or choose" if fix else "Choose"
        return InputError(
            f"{self._path} {cause}. It is unchanged. {choose} another file for the log."
        )

    def _cell(self, name: str) -> str:
        try:
            name.encode(self._layout.encoding)
        except UnicodeError:
            raise InputError(
                f"{self._path} is in {self._layout.encoding}, which cannot hold the name {name!r}. "
                "Save it as UTF-8."
            ) from None
        return csv_cell(name)

    def append(
        self,
        design: int,
        value: float,
        time: float,
        number: int,
        failed: bool = False,
        outputs: Mapping[str, float] | None = None,
    ) -> None:
        """A failure's value is what stood in for it, or NaN."""
        if self._waiting and outputs is None:
            self._early_failures.append((design, value, time, number))
            return
        if self._waiting and outputs is not None:
            self._begin(outputs)
        layout = self._layout
        row = [""] * layout.width
        at = layout.positions
        row[at["design"]] = self._cells[design]
        row[at[TIME]] = self._number(repr(time))
        if COMMON_SEED in at:
            row[at[COMMON_SEED]] = str(self._seed)
        if REPLICATION in at:
            row[at[REPLICATION]] = str(number + 1)
        cell = repr(value)
        if failed:
            cell = FAILED if math.isnan(value) else f"{FAILED}={cell}"
        if self._owner.outputs:
            self._fill_outputs(row, design, outputs, self._number(cell))
        else:
            row[at["value"]] = self._number(cell)
        self._write(f"{layout.delimiter.join(row)}\n".encode(layout.encoding))

    def _fill_outputs(
        self, row: list[str], design: int, outputs: Mapping[str, float] | None, failure: str
    ) -> None:
        layout = self._layout
        for name, position in layout.known.items():
            if name in self._owner.known and position != layout.positions["design"]:
                row[position] = self._number(repr(self._owner.known[name].item(design)))
        if outputs is None:
            stands_in_for = matching(self._owner.outputs[0], layout.outputs)
            for name, position in layout.outputs.items():
                row[position] = failure if name == stands_in_for else FAILED
            return
        for name, value in outputs.items():
            if heading := matching(name, layout.outputs):
                row[layout.outputs[heading]] = (
                    "" if math.isnan(value) else self._number(repr(value))
                )
            elif not self._warned:
                self._warned = True
                warn(
                    f"{self._path} has no column for the output {name!r}, so that is not logged. "
                    "A new log would have one.",
                    DataWarning,
                )

    def _number(self, text: str) -> str:
        """With the file's own decimal mark."""
        if self._layout.decimal != ",":
            return text
        quote = '"' if self._layout.delimiter == "," else ""
        return quote + text.replace(".", ",") + quote

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(f"Cannot write to {self._path}: {error.strerror}.") from None


@contextlib.contextmanager
def open_journal(path: Path, owner: Owner) -> Iterator[Journal]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    with file, exclusive(path, file):
        yield Journal(path, file, owner)
