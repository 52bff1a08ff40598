"""How kernels are compiled.

The package reaches numba through this module alone. numba's own imports run in circles, and fail if
two threads enter them at different places.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload as overload
from numba.extending import register_jitable

from ocbas_gym.engine.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use. The kernel releases the GIL, so threads run it in parallel."""
    return _compile(function, _nrt=True)  # said outright, or it would take after a lean caller


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return _compile(function, _nrt=False)


def specialised(function: Function, *arguments: Any) -> Function:
    """The kernel's machine code for exactly these arguments' types, which it does not check.

    numba takes longer to work out the types of nested tuples than to step one episode.
    """
    compile_for = getattr(function, "compile", None)  # absent under NUMBA_DISABLE_JIT
    return compile_for(tuple(map(numba.typeof, arguments))) if compile_for else function


def bound(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """The kernel with all its arguments fixed, for one that is called very often."""
    return functools.partial(specialised(function, *arguments), *arguments)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it, and is plain Python elsewhere."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))
