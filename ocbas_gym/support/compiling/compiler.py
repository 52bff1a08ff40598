"""All our use of numba. Importing it takes about half a second, so `jit` does that on demand."""

import contextlib
import functools
import gc
import logging
import shutil
import threading
from collections.abc import Callable, Iterator
from typing import Any

import filelock
import numba
from numba.extending import overload, typeof_impl

from ocbas_gym.support.compiling import helpers
from ocbas_gym.support.compiling.cache_folder import folder_of, is_cached
from ocbas_gym.support.interrupts import Shield

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.RLock()


def _njit(kernel: Any, **options: Any) -> Any:
    # Without an explicit `_nrt`, a kernel inherits the setting of the first one that calls it.
    return numba.njit(_nrt=kernel.allocates, **_OPTIONS, **options)(kernel.plain)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Postpone Ctrl-C, which is lost if it arrives in a callback from LLVM, and pause the garbage
    collector, which would take a tenth of the compile time."""
    shield = Shield()
    with shield.installed(), shield, _LOCK:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


@functools.cache
def _announce() -> None:
    logging.getLogger("ocbas_gym").info("Compiling on first use, which takes some seconds ...")


def _compile(kernel: Any, numba_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Compile or load one signature. The file lock keeps two processes from giving the same
    number to different entries in numba's cache."""
    folder = folder_of(kernel.plain)
    with _undisturbed():
        if not is_cached(kernel.plain):
            _announce()
        if folder is None:
            return numba_compile(signature)
        try:
            with filelock.FileLock(f"{folder}.lock"):
                return numba_compile(signature)
        except Exception:  # a full disk or a damaged cache; a real compile error is raised again
            shutil.rmtree(folder, ignore_errors=True)
            return numba_compile(signature)


@functools.cache
def dispatcher(kernel: Any) -> Any:
    """Return the compiled kernel, as Python calls it."""
    if numba.config.DISABLE_JIT:
        return kernel.run_plain
    folder = folder_of(kernel.plain)
    with _LOCK:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled = _njit(kernel, nogil=True, cache=folder is not None)
        finally:
            numba.config.CACHE_DIR = users_folder
    compiled.compile = functools.partial(_compile, kernel, compiled.compile)
    return compiled


@functools.cache
def _for_other_kernels(kernel: Any) -> Any:
    """Return the kernel without the wrapper for Python's objects, which is slow to compile."""
    return _njit(kernel, no_cpython_wrapper=True)


def machine_code(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return the entry point for the types of these arguments. It does not check its arguments."""
    if numba.config.DISABLE_JIT:
        return kernel.run_plain
    compiled = dispatcher(kernel)
    signature = tuple(map(numba.typeof, arguments))
    known = compiled.overloads.get(signature)
    return known.entry_point if known else compiled.compile(signature)


def register_kernels(kind: type) -> None:
    """Let compiled code call the instances of this class."""
    typeof_impl.register(kind)(lambda kernel, _: numba.typeof(_for_other_kernels(kernel)))


def _register_helper(helper: helpers.Helper, choice: helpers.Choice) -> None:
    overload(helper, jit_options=_OPTIONS | {"forceinline": True}, strict=False)(choice)


helpers.hand_over(_register_helper)
