"""Keeping a second run off a log, since each would spend the whole budget."""

import contextlib
import os
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ocbas_gym.errors import InputError

# A forked worker would otherwise hold the lock after its parent had finished or been killed.
_LOCKED: "weakref.WeakSet[BinaryIO]" = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: [file.close() for file in _LOCKED])


class Taken(InputError):
    """Someone else has the lock."""


def _taken(path: Path) -> Taken:
    return Taken(f"Another run is writing to {path}. Wait for it to end.")


@contextlib.contextmanager
def _by_flock(path: Path, file: BinaryIO) -> Iterator[None]:
    """On the file itself, under whatever name. It ends when the file is closed."""
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _LOCKED.add(file)
    except BlockingIOError:
        raise _taken(path) from None
    except OSError:  # this file system has no locks
        pass
    yield


@contextlib.contextmanager
def _by_lock_file(path: Path, file: BinaryIO) -> Iterator[None]:
    """Windows locks shut out readers too, so the lock is on a file beside the log."""
    import filelock

    try:
        held = filelock.FileLock(f"{path.resolve()}.lock").acquire(blocking=False)
    except filelock.Timeout:
        raise _taken(path) from None
    with held:
        yield


exclusive = _by_lock_file if sys.platform == "win32" else _by_flock
