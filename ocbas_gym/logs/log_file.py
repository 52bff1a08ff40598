"""The bytes of a log that is being written."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.system.locks import Taken, exclusive

_LOOK_SECONDS = 0.02
_LAST_BYTES = 4_096  # that are compared, beside the size and the time of change


class LogFile:
    """It is settled rows and then a *tail*, which is the only part that is ever written over.

    Each write is handed to the system as it comes, so it survives the death of the process.
    """

    _file: BinaryIO  # while it is `held`

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path.absolute()
        self._size = 0
        self._tail = 0  # its length

    @contextlib.contextmanager
    def held(self, patience: float = 0.0) -> Iterator[None]:
        """Open and locked. It waits this many seconds for whoever has the lock."""
        give_up = time.monotonic() + patience
        with contextlib.ExitStack() as stack:
            self._file = stack.enter_context(self._opened())
            while True:
                try:
                    stack.enter_context(exclusive(self._path, self._file))
                    break
                except Taken:
                    if time.monotonic() >= give_up:
                        raise
                    time.sleep(_LOOK_SECONDS)
            yield

    def _opened(self) -> BinaryIO:
        try:
            if not self._size:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.open("ab").close()
            return self._path.open("r+b", buffering=0)
        except OSError as error:
            raise self._cannot("write to", error) from None

    def _cannot(self, verb: str, error: OSError) -> InputError:
        return InputError(f"Cannot {verb} {self.name}: {error.strerror}.")

    def read(self) -> bytes:
        """Through the locked descriptor: an SMB mount refuses any other."""
        try:
            self._size = self._file.seek(0, os.SEEK_END)
            self._tail = 0
            if self._size > limits.LOG_BYTES:
                raise InputError(
                    f"{self.name} is larger than the limit of {limits.LOG_BYTES:,} bytes."
                )
            self._file.seek(0)
            return self._file.read()
        except OSError as error:
            raise self._cannot("read", error) from None

    def signature(self) -> tuple[object, ...]:
        """It changes when anyone writes. The time alone is too coarse to show that."""
        status = os.fstat(self._file.fileno())
        self._file.seek(max(status.st_size - max(self._tail, _LAST_BYTES), 0))
        return self._size, status.st_ino, status.st_size, status.st_mtime_ns, self._file.read()

    def take_as_tail(self, length: int) -> None:
        self._tail = length

    def extend_tail(self, data: bytes) -> None:
        self._write(data, over_the_tail=False)
        self._tail += len(data)

    def write(self, settled: bytes, tail: bytes = b"") -> None:
        """Both go in the place of the present tail."""
        self._write(settled + tail, over_the_tail=True)
        self._tail = len(tail)

    def _write(self, data: bytes, over_the_tail: bool) -> None:
        file = self._file
        try:
            start = size = file.seek(0, os.SEEK_END)
            if size != self._size:  # someone else has added rows, which must not be written over
                self._tail = 0
            elif over_the_tail and self._tail:
                start = file.seek(size - self._tail)
            end = start + len(data)
            while data:
                data = data[file.write(data) :]
            if end < size:
                file.truncate(end)
        except OSError as error:
            self._size = -1  # unknown
            raise self._cannot("write to", error) from None
        self._size = end
