"""Arithmetic that rounds the same way in plain Python as in a compiled kernel.

numba computes an integer power by multiplying, and takes log and exp from the C library. Python and
NumPy have their own routines, which sometimes round differently.
"""

import ctypes
import functools
import sys
from typing import Any, TypeVar

import numpy as np

from ocbas_gym.support.compiling.jit import compiled_as, inline

Number = TypeVar("Number", float, np.float32)


@inline
def square(x: Number) -> Number:
    return x * x


@compiled_as(lambda a, b: np.fmin(a, b))
def lower(a: float, b: float) -> float:
    """Return the minimum, given that `a` is not NaN. The built-in compiles to a slow masked
    store."""
    return min(a, b)


@functools.cache
def _from_c(name: str) -> Any:
    function = getattr(ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None), name)
    function.argtypes = [ctypes.c_float]
    function.restype = ctypes.c_float
    return function


@compiled_as(lambda x: np.exp(x))
def exp32(x: np.float32) -> np.float32:
    return np.float32(_from_c("expf")(x))


@compiled_as(lambda x: np.log(x))
def log32(x: np.float32) -> np.float32:
    return np.float32(_from_c("logf")(x))


@compiled_as(lambda number: np.uint64(number))
def index(number: int) -> int:
    """Convert to an unsigned integer, since numba checks every signed index for being negative."""
    return number
