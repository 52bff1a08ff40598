"""The log that a live run appends to, and resumes from."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import csv_cell
from ocbas_gym.errors import InputError
from ocbas_gym.logs.log import COMMON_SEED, FAILED, REPLICATION, CommonSeed, Log, check_pairable
from ocbas_gym.logs.reader import parse_journal
from ocbas_gym.logs.sources import text_source
from ocbas_gym.system.files import unicode_encoding
from ocbas_gym.system.locks import exclusive


class Owner(NamedTuple):
    """The run that a log must belong to."""

    names: Callable[[Sequence[str]], Sequence[str]]  # its designs' names, given those in the log
    common_seed: CommonSeed | None  # None for independent replications


class Journal:
    """Each row is handed to the system as it comes, so it survives the death of the process."""

    def __init__(self, path: Path, file: BinaryIO, owner: Owner) -> None:
        self._path = path
        self._file = file
        self._seed = owner.common_seed
        # The number comes last, so a row that has one was written whole up to it.
        headings = [
            "design",
            "value",
            "time",
            *([] if self._seed is None else [COMMON_SEED]),
            REPLICATION,
        ]
        data = self._read()
        header = f"{','.join(headings)}\n".encode()
        if header.startswith(data):  # new, or killed before its header was whole
            self._write(header[len(data) :])
            data = header
        log, kept = self._recover(data)
        self.past = self._claimed(log, owner.names(log.names))
        self._layout = log.layout
        self._cells = [self._cell(name) for name in self.past.names]
        if kept < len(data):
            warnings.warn(
                f"{path} ends in a torn line, {data[kept:]!r:.80}. It is removed, and that "
                "replication runs again.",
                stacklevel=2,
            )
            file.truncate(kept)
        elif not data.endswith(tuple(end.encode(self._layout.encoding) for end in "\r\n")):
            self._write("\n".encode(self._layout.encoding))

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

    def _parse(self, data: bytes) -> Log:
        return parse_journal(text_source(self._path, data))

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
        self, design: int, value: float, time: float, number: int, failed: bool = False
    ) -> None:
        """A failure's value is what stood in for it, or NaN."""
        layout = self._layout
        row = [""] * self._layout.width
        numbers = [repr(value), repr(time)]
        if failed:
            numbers[0] = FAILED if np.isnan(value) else f"{FAILED}={value!r}"
        if layout.decimal == ",":
            quote = '"' if layout.delimiter == "," else ""
            numbers = [quote + text.replace(".", ",") + quote for text in numbers]
        cells = self._cells[design], *numbers, str(self._seed), str(number + 1)
        for role, cell in zip(
            ("design", "value", "time", COMMON_SEED, REPLICATION), cells, strict=True
        ):
            if role in layout.positions:
                row[layout.positions[role]] = cell
        self._write(f"{layout.delimiter.join(row)}\n".encode(layout.encoding))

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
