"""Decides from the size of the work whether a kernel runs as plain Python or compiled.

Work is counted in iterations of a kernel's innermost loop, which take about a microsecond each as
plain Python. A kernel is compiled, or loaded from the cache, once the uncompiled work has cost
about as much as doing so would. The clock plays no part.
`OCBAS_COMPILE=always` or `never` overrides the decision.
"""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterator

from ocbas_gym.errors import one_of

CALL_OVERHEAD = 10  # iterations that a call counts as, beside its own
# Uncompiled iterations in the whole process, and then in one kernel.
_ALL_TO_LOAD, _OWN_TO_LOAD = 1_000_000, 4_000
_ALL_TO_COMPILE, _OWN_TO_COMPILE = 3_000_000, 100_000
_HUGE_CALL = 500_000  # iterations in one call, which is then always compiled
_LARGE_JOB = 150_000  # steps × designs

mode = one_of(
    "OCBAS_COMPILE", os.environ.get("OCBAS_COMPILE") or "auto", ("auto", "always", "never")
)
_total_work = 0.0
_is_large_job = False
_STEPPING = contextvars.ContextVar("stepping", default=False)
_PERMISSION: contextvars.ContextVar[Callable[[], bool]] = contextvars.ContextVar("permission")


def expect(cells: float) -> None:
    """Announce a job of this many steps × designs, so that a large one is compiled at once."""
    global _is_large_job
    _is_large_job |= cells > _LARGE_JOB


@contextlib.contextmanager
def stepping() -> Iterator[None]:
    """Mark the kernels that this thread calls as being needed at every step of the job."""
    token = _STEPPING.set(True)
    try:
        yield
    finally:
        _STEPPING.reset(token)


@contextlib.contextmanager
def asking(permission: Callable[[], bool]) -> Iterator[None]:
    """Have this thread ask for permission before it starts numba, except for a huge call."""
    token = _PERMISSION.set(permission)
    try:
        yield
    finally:
        _PERMISSION.reset(token)


def should_compile(call_work: float, own_work: float, is_cached: Callable[[], bool]) -> bool:
    """Count a call, and return whether it should run compiled. `own_work` is the kernel's total."""
    global _total_work
    if mode != "auto" or call_work > _HUGE_CALL:
        return mode != "never"
    _total_work += call_work
    if _is_large_job:
        pays = _STEPPING.get() or own_work > _OWN_TO_COMPILE or is_cached()
    else:
        pays = _total_work > _ALL_TO_COMPILE and own_work > _OWN_TO_COMPILE
        pays = pays or (_total_work > _ALL_TO_LOAD and own_work > _OWN_TO_LOAD and is_cached())
    return pays and _PERMISSION.get(lambda: True)()
