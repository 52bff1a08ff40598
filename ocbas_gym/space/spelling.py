"""Printing any object in a way that is the same in every run."""

import functools
import re
from typing import Any

import numpy as np

from ocbas_gym.tables.settings import without_numpy_types

_DEEPEST = 100


def spelled(design: Any, within: tuple[int, ...] = (), circular: set[int] | None = None) -> str:
    """Return a stable repr: without memory addresses, the order of a set, or NumPy's elision.

    A part that refers back to its container is written as "...".
    """
    if type(design) in (int, float):
        return repr(design)
    circular = set() if circular is None else circular
    if id(design) in within or id(design) in circular or len(within) > _DEEPEST:
        circular.update(within)  # or agents that know each other would be spelled in every order
        return "..."
    spell = functools.partial(spelled, within=(*within, id(design)), circular=circular)
    if isinstance(design, np.generic | np.ndarray):
        return spell(design.tolist())
    if type(design) is dict:
        return "{" + ", ".join(f"{spell(k)}: {spell(v)}" for k, v in design.items()) + "}"
    if isinstance(design, set | frozenset):
        return "{" + ", ".join(sorted(map(spell, design))) + "}"
    if type(design) in (list, tuple):
        inside = ", ".join(map(spell, design))
        if type(design) is list:
            return f"[{inside}]"
        return f"({inside},)" if len(design) == 1 else f"({inside})"
    try:
        printed = repr(design)
    except RecursionError:
        printed = object.__repr__(design)
    if object.__repr__(design) == printed:
        if any("__str__" in vars(kind) for kind in type(design).__mro__[:-1]):
            return str(design)
        return type(design).__name__ + spell(getattr(design, "__dict__", {}))
    if callable(design) and hasattr(design, "__name__"):
        return str(design.__name__)
    return without_numpy_types(re.sub(r" at 0x[0-9a-fA-F]+", "", printed))
