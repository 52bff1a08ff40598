"""The folder in which numba caches our kernels. This module does not import numba."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parents[2]


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for this copy of the source, or None if there is none.

    numba notices only a change in a kernel's own file, but the compiled code also contains its
    callees and the layout of its tuples. So the folder's name is a digest of all such files.
    """
    digest = hashlib.sha256(f"{sys.version} {_PACKAGE}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if b"compiling.jit import" in source or b"(NamedTuple)" in source or b"numba" in source:
            digest.update(source)
    user_cache = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    try:
        roots = [Path(user_cache or Path.home() / ".cache") / "ocbas-gym"]
    except RuntimeError:  # the user has no home directory
        roots = []
    for root in (*roots, _PACKAGE / "__pycache__"):
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def folder_of(function: Callable[..., Any]) -> Path | None:
    """Return the subfolder that holds one kernel's compiled code."""
    root = cache_folder()
    return root and root / f"{function.__module__}.{function.__qualname__}"


def is_cached(function: Callable[..., Any]) -> bool:
    """Return whether numba has cached the kernel for any argument types."""
    folder = folder_of(function)
    return folder is not None and any(folder.glob("*/*.nbc"))
