"""A user's designs: checking the list, and giving each a name."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.text import distinct, printable
from ocbas_gym.errors import InputError, design_count


def checked_designs(simulate: Any, designs: Any) -> list[Any]:
    if not callable(simulate):
        raise InputError(f"simulate must be a function of (design, rng), not {simulate!r}.")
    if isinstance(designs, str | bytes | set | frozenset) or not hasattr(designs, "__iter__"):
        raise InputError(f"designs must be a list, or another ordered series, not {designs!r}.")
    if hasattr(designs, "__len__"):
        design_count(len(designs))
    listed = list(itertools.islice(designs, limits.DESIGNS + 1))
    design_count(len(listed))
    return listed


def design_names(designs: Sequence[Any]) -> list[str]:
    """A name for each design that is the same in every run, as a resumed log needs."""
    spelled = (str(design) if isinstance(design, str) else _spelled(design) for design in designs)
    return distinct(unicodedata.normalize("NFC", printable(name)) for name in spelled)


def _spelled(design: Any) -> str:
    """Like repr, without memory addresses, the order of a set, or NumPy's wrapping and elision."""
    if isinstance(design, np.generic | np.ndarray):
        return _spelled(design.tolist())
    if type(design) is dict:
        return "{" + ", ".join(f"{_spelled(k)}: {_spelled(v)}" for k, v in design.items()) + "}"
    if isinstance(design, set | frozenset):
        return "{" + ", ".join(sorted(map(_spelled, design))) + "}"
    if type(design) in (list, tuple):
        inside = ", ".join(map(_spelled, design))
        return f"[{inside}]" if type(design) is list else f"({inside}{',' * (len(design) == 1)})"
    if object.__repr__(design) == repr(design):
        if str(design) != repr(design):
            return str(design)
        return type(design).__name__ + _spelled(getattr(design, "__dict__", {}))
    if callable(design) and hasattr(design, "__name__"):
        return str(design.__name__)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(design))
