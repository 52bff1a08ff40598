"""The cache of compiled kernels. Whatever is wrong with it, the cost is one more compile.

numba's own cache numbers a kernel's files through a shared index, so two processes can claim one
file for different signatures, and it trusts what it reads. Here a file is named by what it holds,
is renamed into place whole, and carries a checksum.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from ocbas_gym.engine.kernels.cache_folder import cache_folder, stem_of

_CHECKSUM_BYTES = 32


@functools.cache
def _announce() -> None:
    logging.getLogger("ocbas_gym").info("Compiling on first use, which takes some seconds ...")


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = stem_of(function)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        built_for = f"{signature} {codegen.magic_tuple()} {numba.__version__}"
        key = hashlib.sha256(built_for.encode()).hexdigest()
        folder = cache_folder()
        return folder and folder / f"{self._name}.{key[:24]}"

    def holds(self, signature: Any, codegen: Any) -> bool:
        path = self._path(signature, codegen)
        return path is not None and path.exists()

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
