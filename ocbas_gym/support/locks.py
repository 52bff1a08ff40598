"""Locking a log, since two studies on it would each spend the whole budget.

Where it can, this locks the log itself. filelock leaves a lock file beside it, and takes about as
long as a whole ask and tell.
"""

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
    """Another process has the lock."""

    def __init__(self, path: Path, advice: str = "") -> None:
        super().__init__(f"Another run is writing to {path}. Wait for it to end.{advice}")


def flock(path: Path, file: BinaryIO) -> bool:
    """Lock an open file until it is closed. Return False if the file system has no such locks.

    Windows has them, but they shut out readers too, so they are not used there.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise Taken(path) from None
    except OSError:
        return False
    _LOCKED.add(file)
    return True


@contextlib.contextmanager
def exclusive(path: Path, file: BinaryIO) -> Iterator[None]:
    """Lock the file itself if that is possible, and otherwise hold a lock file beside it."""
    if flock(path, file):
        yield
        return
    import filelock

    name = f"{path.resolve()}.lock"
    kind = filelock.FileLock if sys.platform == "win32" else filelock.SoftFileLock
    try:
        held = kind(name).acquire(blocking=False)
    except filelock.Timeout:
        raise Taken(path, f" If it was killed, delete the lock file {name}.") from None
    with held:
        yield
