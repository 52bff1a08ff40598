"""Where compiled kernels are kept. It can be searched without importing numba."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_COMPILED_LAYERS = (
    *("engine", "problems", "beliefs", "goals", "study", "observation", "env", "policies", "live"),
)


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this exact source, or None if there is none.

    A kernel holds the code of its callees and the layout of its tuples, so the folder is named by
    a digest of every file that has either.
    """
    package = Path(__file__).parents[2]
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for path in sorted(p for layer in _COMPILED_LAYERS for p in (package / layer).rglob("*.py")):
        source = path.read_bytes()
        if b"kernels.jit import" in source or b"(NamedTuple)" in source or b"numba" in source:
            digest.update(source)
    try:
        user_cache = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        roots = [Path(user_cache or Path.home() / ".cache") / "ocbas-gym"]
    except RuntimeError:  # the user has no home
        roots = []
    for root in (*roots, package / "__pycache__"):
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def stem_of(function: Callable[..., Any]) -> str:
    """How the names of a kernel's files begin."""
    return f"{function.__module__}.{function.__qualname__}"


def has_code_of(function: Callable[..., Any]) -> bool:
    """Whether it has been compiled for any types at all."""
    folder = cache_folder()
    return folder is not None and any(folder.glob(f"{stem_of(function)}.*"))
