"""The package's door to numba. Importing it takes about half a second, so `jit` puts that off."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import overload, typeof_impl

from ocbas_gym.engine.kernels import helpers
from ocbas_gym.engine.kernels.cache import KernelCache
from ocbas_gym.engine.kernels.linking import ForLinking
from ocbas_gym.system.interrupts import Shield

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _njit(kernel: Any, **options: Any) -> Any:
    # `_nrt` is said outright, or a kernel would take after a lean caller.
    return numba.njit(_nrt=kernel.allocates, **_OPTIONS, **options)(kernel.plain)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Ctrl-C waits, since it is lost if it lands in a callback from LLVM. So does the garbage
    collector: the compiler makes so many objects that it would take a tenth of the time."""
    shield = Shield()
    with shield.installed(), shield, global_compiler_lock:
        enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if enabled:
                gc.enable()


@functools.cache
def dispatcher(kernel: Any) -> Any:
    """What Python calls. It compiles for each new set of types that the cache does not have."""
    if numba.config.DISABLE_JIT:
        return kernel.run_plain
    compiled = _njit(kernel, nogil=True)
    compiled._cache = KernelCache(kernel.plain)
    compiled.compile = _undisturbed()(compiled.compile)
    return compiled


@functools.cache
def _for_other_kernels(kernel: Any) -> Any:
    """It lacks the code that unpacks Python's objects, which is slow to compile."""
    return _njit(kernel, no_cpython_wrapper=True, pipeline_class=ForLinking)


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def from_cache(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """The dispatcher, if it need not compile for these arguments; otherwise None."""
    compiled = dispatcher(kernel)
    if numba.config.DISABLE_JIT:
        return None
    with global_compiler_lock:
        codegen = compiled.targetctx.codegen()
        return compiled if compiled._cache.holds(_signature(arguments), codegen) else None


def machine_code(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:
        return kernel.run_plain
    return dispatcher(kernel).compile(_signature(arguments))


def _teach(helper: helpers.Helper, choice: helpers.Choice) -> None:
    options = _OPTIONS | {"forceinline": True, "pipeline_class": ForLinking}
    overload(helper, jit_options=options, strict=False)(choice)


def finish_importing() -> None:
    """numba imports half of itself only when it first compiles or loads a function."""
    with global_compiler_lock:
        cpu_target.typing_context.refresh()
        cpu_target.target_context.refresh()


def teach_kernels(kind: type) -> None:
    """Let compiled code call the instances of this class."""
    typeof_impl.register(kind)(lambda kernel, _: numba.typeof(_for_other_kernels(kernel)))


helpers.hand_over(_teach)
