"""The log that a live run appends to, and resumes from."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import to_cell
from ocbas_gym.errors import InputError
from ocbas_gym.logs.reader import REPLICATION, Columns, Log, parse_log
from ocbas_gym.system.files import unicode_encoding
from ocbas_gym.system.locks import exclusive

# The number comes last, so a row that has one was written whole up to it.
_HEADER = f"{','.join(Columns())},{REPLICATION}\n".encode()


class Journal:
    """Each row is handed to the system as it comes, so it survives the death of the process."""

    def __init__(self, path: Path, file: BinaryIO, names: Sequence[str]) -> None:
        self._path, self._file, self._names = path, file, names
        data = self._read()
        if _HEADER.startswith(data):  # new, or killed before its header was whole
            self._write(_HEADER[len(data) :])
            data = _HEADER
        self.past, kept = self._recover(data)
        self._layout = self.past.layout
        self._cells = [self._cell(name) for name in names]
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
            numbered = list(zip(log.design.tolist(), log.replication, strict=False))
            if not numbered or (numbered[-1][1].strip() and numbered[-1] not in numbered[:-1]):
                return log, len(data)
        log = self._parse(data[:kept])
        if not log.replication and len(log.design):  # not a log of ours, so not torn by us
            return self._parse(data), len(data)
        return log, kept

    def _parse(self, data: bytes) -> Log:
        """The log, with its rows indexed by this run's designs."""
        log = parse_log(self._path, data, Columns())
        index = {name: design for design, name in enumerate(self._names)}
        if foreign := [name for name in log.names if name not in index]:
            raise InputError(
                f"{self._path} is a log of other designs: {foreign[0]!r} is not among this run's. "
                "It is unchanged. Choose another file for the log."
            )
        order = np.array([index[name] for name in log.names], np.int64)
        return log._replace(names=list(self._names), design=order[log.design])

    def _cell(self, name: str) -> str:
        try:
            name.encode(self._layout.encoding)
        except UnicodeError:
            raise InputError(
                f"{self._path} is in {self._layout.encoding}, which cannot hold the name {name!r}. "
                "Save it as UTF-8."
            ) from None
        cell = to_cell(name)
        # Quote for every separator, as a spreadsheet may split on another than ours.
        return '"{}"'.format(cell.replace('"', '""')) if set(cell) & set(',;|"') else cell

    def append(self, design: int, value: float, time: float, number: int) -> None:
        layout, numbers = self._layout, [repr(value), repr(time)]
        if layout.decimal == ",":
            quote = '"' * (layout.delimiter == ",")
            numbers = [quote + text.replace(".", ",") + quote for text in numbers]
        row = [""] * layout.width
        for place, cell in zip(
            layout.places, (self._cells[design], *numbers, str(number + 1)), strict=False
        ):
            row[place] = cell
        self._write(f"{layout.delimiter.join(row)}\n".encode(layout.encoding))

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(f"Cannot write to {self._path}: {error.strerror}.") from None


@contextlib.contextmanager
def open_journal(path: Path, names: Sequence[str]) -> Iterator[Journal]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    with file, exclusive(path, file):
        yield Journal(path, file, names)
