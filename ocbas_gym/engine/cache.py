"""The cache of compiled kernels. Whatever is wrong with it, the cost is one more compile.

numba's own cache numbers a kernel's files through a shared index, so two processes can claim one
file for different signatures, and it trusts what it reads. Here a file is named by what it holds,
is renamed into place whole, and carries a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

_COMPILED_LAYERS = "engine", "problems", "inference", "goals", "study", "env", "policies", "live"
_CHECKSUM_BYTES = 32


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for this exact source, or None if there is none.

    A kernel holds the code of its callees and the layout of its tuples, so the folder is named by
    a digest of every file that has either.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__}".encode())
    for path in sorted(p for layer in _COMPILED_LAYERS for p in (package / layer).rglob("*.py")):
        source = path.read_bytes()
        if b"engine.jit import" in source or b"(NamedTuple)" in source or b"import numba" in source:
            digest.update(source)
    try:
        user_cache = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME")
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


@functools.cache
def _announce() -> None:
    logging.getLogger("ocbas_gym").info("Compiling on first use, which takes some seconds ...")


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()
        folder = cache_folder()
        return folder and folder / f"{self._name}.{key[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            data = path.read_bytes() if (path := self._path(signature, context.codegen())) else b""
            checksum = data[:_CHECKSUM_BYTES]
            body = data[_CHECKSUM_BYTES:]
            if hashlib.sha256(body).digest() == checksum:
                name, stored_signature, reduced = pickle.loads(body)
                if (name, stored_signature) == (self._name, signature):
                    return compiler.CompileResult._rebuild(context, *reduced)
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:
            return
        draft = path.with_name(f"draft-{uuid.uuid4().hex}")
        try:
            body = serialize.dumps((self._name, signature, result._reduce()))
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
