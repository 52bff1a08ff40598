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
    """Return the generators behind `random`, `numpy.random` and SciPy's distributions, by their
    ids."""
    pythons = random.random.__self__  # type: ignore[attr-defined]
    numpys = np.random.normal.__self__  # type: ignore[attr-defined]
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined]
    return {id(each): each for each in (pythons, numpys, bits)}


def by_name_if_global(thing: Any) -> Any:
    """Pickle a global generator by reference, since a copy of it would never be seeded. This is for
    a pickler's `reducer_override`."""
    if not isinstance(thing, random.Random | np.random.RandomState | np.random.BitGenerator):
        return NotImplemented
    ids = list(global_generators())
    return (_global_generator, (ids.index(id(thing)),)) if id(thing) in ids else NotImplemented


def _global_generator(index: int) -> Any:
    return list(global_generators().values())[index]


@contextlib.contextmanager
def global_generators_kept() -> Iterator[None]:
    """Restore the state of `random` and `numpy.random` afterwards, since replications seed them.

    If several threads are inside, only the last to leave does so. Otherwise a replication that was
    still running would continue from the caller's state, and repeat another one's draws.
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
