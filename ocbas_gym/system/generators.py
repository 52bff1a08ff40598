"""The process's global random generators."""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

_LOCK = threading.Lock()
_borrowers: set[int] = set()  # threads
_first_state: Any = None


def global_generators() -> dict[int, Any]:
    """By their ids: what stands behind `random.gauss`, `numpy.random.normal` and SciPy's laws."""
    pythons = random.random.__self__  # type: ignore[attr-defined]
    numpys = np.random.normal.__self__  # type: ignore[attr-defined]
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined]
    return {id(each): each for each in (pythons, numpys, bits)}


def by_name_if_global(thing: Any) -> Any:
    """For a pickler's `reducer_override`. A copy of a global generator would never be seeded."""
    if not isinstance(thing, random.Random | np.random.RandomState | np.random.BitGenerator):
        return NotImplemented
    ids = list(global_generators())
    return (_global_generator, (ids.index(id(thing)),)) if id(thing) in ids else NotImplemented


def _global_generator(index: int) -> Any:
    return list(global_generators().values())[index]


@contextlib.contextmanager
def global_generators_kept() -> Iterator[None]:
    """Replications seed `random` and `numpy.random`. This puts the caller's state back.

    Of several threads, only the last to leave does so. Otherwise a replication that was still
    running would go on from the caller's state, and draw the same numbers as the next to do so.
    """
    global _first_state
    thread = threading.get_ident()
    with _LOCK:
        nested = thread in _borrowers
        state = random.getstate(), np.random.get_state(legacy=False)
        if not _borrowers:
            _first_state = state
        _borrowers.add(thread)
    try:
        yield
    finally:
        with _LOCK:
            if not nested:
                _borrowers.discard(thread)
                state = _first_state
            if _borrowers <= {thread}:
                random.setstate(state[0])
                np.random.set_state(state[1])
