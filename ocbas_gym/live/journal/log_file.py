"""The bytes of a log that is being written. They are never overwritten in place."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.support.locks import Taken, exclusive, flock

_POLL_SECONDS = 0.02
_LAST_BYTES = 4_096  # compared to detect a change, along with the size and modification time


class WriteError(InputError):
    """A write has failed, and the log is as it was before."""


class LogFile:
    """A file that is only appended to, or replaced whole by a rename.

    Each write is handed to the system as it comes, so it survives the death of the process.
    """

    _file: BinaryIO  # while it is `held`
    _status: os.stat_result  # of that file, when it was opened

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.path = path.absolute()
        self.contents = bytearray()  # as this process last read or wrote them
        self._resources = contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self, patience: float = 0.0) -> Iterator[None]:
        """Keep the file open and locked. Wait up to `patience` seconds for the lock."""
        with self._resources:
            self._acquire(patience)
            yield

    def _acquire(self, patience: float) -> None:
        give_up = time.monotonic() + patience
        while True:
            self._resources.close()
            try:
                if not self.contents:
                    self.path.parent.mkdir(parents=True, exist_ok=True)
                self._use(self._opened())
                self._resources.enter_context(exclusive(self.path, self._file))
            except Taken:
                if time.monotonic() >= give_up:
                    raise
                time.sleep(_POLL_SECONDS)
            except OSError as error:
                raise self._write_error(error) from None
            else:
                if self._size_at_the_path() is not None:  # the last holder may have replaced it
                    return

    def _opened(self) -> BinaryIO:
        return self._resources.enter_context(self.path.open("a+b", buffering=0))

    def _use(self, file: BinaryIO) -> None:
        self._file = file
        self._status = os.fstat(file.fileno())

    def _size_at_the_path(self) -> int | None:
        """Return the size of the open file, or None if the path no longer leads to it."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return status.st_size if os.path.samestat(status, self._status) else None

    def _write_error(self, error: OSError) -> WriteError:
        return WriteError(f"Cannot write to {self.name}: {error.strerror}.")

    def was_changed_by_others(self) -> bool:
        """Return whether another program has replaced the file, or changed its length."""
        return self._size_at_the_path() != len(self.contents)

    def signature(self) -> tuple[object, ...]:
        """Return a value that changes when anyone writes. The time alone is too coarse for that."""
        status = os.fstat(self._file.fileno())
        self._file.seek(max(status.st_size - _LAST_BYTES, 0))
        return status.st_ino, status.st_size, status.st_mtime_ns, self._file.read()

    def read(self) -> bytes:
        """Read the file now at the path. An SMB mount allows only the locked descriptor to."""
        if self._size_at_the_path() is None:
            self._acquire(patience=0.0)
        try:
            if self._file.seek(0, os.SEEK_END) > limits.LOG_BYTES:
                raise InputError(
                    f"{self.name} is larger than the limit of {limits.LOG_BYTES:,} bytes."
                )
            self._file.seek(0)
            data = self._file.read()
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror}.") from None
        self.contents = bytearray(data)
        return data

    def append(self, data: bytes) -> None:
        """Append all of the data or, if the write fails, none of it."""
        try:
            _write_all(self._file, data)
        except OSError as error:
            with contextlib.suppress(WriteError):  # the next reader then removes the torn row
                self.truncate(len(self.contents))
            raise self._write_error(error) from None
        self.contents += data

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as error:
            raise self._write_error(error) from None
        del self.contents[size:]

    def replace(self, data: bytes) -> None:
        """Write a new file, and rename it over the old one. Both are locked meanwhile."""
        target = self.path.resolve()
        draft = target.with_name(f".{target.name}.new")
        try:
            draft.unlink(missing_ok=True)
            file = self._resources.enter_context(draft.open("a+b", buffering=0))
            _write_all(file, data)
            os.fsync(file.fileno())
            if sys.platform == "win32":  # which cannot rename an open file, and has a lock file
                file.close()
                self._file.close()
            else:
                flock(draft, file)
                with contextlib.suppress(OSError):  # some file systems have no modes or groups
                    shutil.copymode(target, draft)
                    os.chown(draft, -1, self._status.st_gid)
            draft.replace(target)
            self._file.close()
            self._use(self._opened() if file.closed else file)
            self.contents = bytearray(data)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            if self._file.closed:
                self._use(self._opened())
            raise self._write_error(error) from None


def _write_all(file: BinaryIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
