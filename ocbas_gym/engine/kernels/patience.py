"""When plain Python has cost enough that a kernel should be compiled, or loaded from the cache.

The rule is that of renting skis: go on paying by the call until that has cost about what buying
would. `OCBAS_COMPILE=always` or `never` overrides it.
"""

import contextlib
import contextvars
import math
import os
from collections.abc import Callable, Iterator

from ocbas_gym.errors import one_of

# In seconds of plain Python: over all the kernels, and then in the kernel at hand.
_ALL_TO_LOAD = 0.1
_OWN_TO_LOAD = 0.005
_ALL_TO_COMPILE = 4.0
_OWN_TO_COMPILE = 0.25
# In turns of a call's innermost loop, each of which takes some microseconds as plain Python.
_LARGE = 5_000
_HUGE = 150_000
_MANY_CELLS = 150_000  # steps × designs, which take about as long as compiling
# At most how many seconds it takes to import numba, and to compile one kernel.
_LOADING = 2.0
_COMPILING = 10.0

# It is told how many seconds the compiler needs, and how long it may wait for a good moment.
Permission = Callable[[float, float], bool]
_PERMISSION: contextvars.ContextVar[Permission] = contextvars.ContextVar("permission")
_STEPPING = contextvars.ContextVar("stepping", default=False)

mode = one_of(
    "OCBAS_COMPILE", os.environ.get("OCBAS_COMPILE") or "auto", ("auto", "always", "never")
)
_plain_seconds = 0.0
_much_expected = False
_refused_until: dict[tuple[Permission, float], float] = {}  # in `_plain_seconds`


def charge(seconds: float) -> None:
    global _plain_seconds
    _plain_seconds += seconds


def expect(cells: float) -> None:
    """Say how many steps × designs are to come. If they are many, patience would be wasted."""
    global _much_expected
    _much_expected |= cells > _MANY_CELLS


@contextlib.contextmanager
def stepping() -> Iterator[None]:
    """Inside it, a kernel that this thread calls will be called at each of the steps to come."""
    before = _STEPPING.set(True)
    try:
        yield
    finally:
        _STEPPING.reset(before)


def must_compile(work: float) -> bool:
    return mode == "always" or (mode == "auto" and work > _HUGE)


def worth_loading(own_seconds: float) -> bool:
    paid = _plain_seconds > _ALL_TO_LOAD and own_seconds > _OWN_TO_LOAD
    return mode == "auto" and (_much_expected or paid)


def may_load() -> bool:
    return _permitted(_LOADING)


def worth_compiling(own_seconds: float, work: float) -> bool:
    paid = _much_expected or _plain_seconds > _ALL_TO_COMPILE
    repeats = _much_expected and _STEPPING.get()
    matters = repeats or own_seconds > _OWN_TO_COMPILE or work > _LARGE
    return mode == "auto" and paid and matters and _permitted(_COMPILING)


def _permitted(seconds: float) -> bool:
    """After a refusal it asks again only when plain Python has cost twice as much."""
    ask = _PERMISSION.get(None)
    if ask is None:
        return True
    if _plain_seconds <= _refused_until.get((ask, seconds), -math.inf):
        return False
    if ask(seconds, _plain_seconds):
        return True
    _refused_until[ask, seconds] = 2 * _plain_seconds
    return False


@contextlib.contextmanager
def asking(permission: Permission) -> Iterator[None]:
    """Inside it, this thread turns to the compiler only with permission, or for a huge call."""
    before = _PERMISSION.set(permission)
    try:
        yield
    finally:
        _PERMISSION.reset(before)
        for seconds in (_LOADING, _COMPILING):
            _refused_until.pop((permission, seconds), None)
