"""The errors a user can cause, and the checks that raise them."""

import difflib
import math
import re
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocbas_gym import limits

_OUR_FRAMES = "ocbas_gym", "contextlib"


class InputError(ValueError):
    """An argument, option or file cannot be used. The message names the cause."""


class OutputError(InputError):
    """An objective, a constraint or a tolerance cannot be used.

    A caller that knows which outputs exist raises it again with their `listing`.
    """

    def listing(self, outputs: Collection[str]) -> InputError:
        return InputError(f"{self} The outputs are: {_joined(outputs)}.")


class OptionError(InputError, TypeError):
    """There is no such option. It is also a TypeError, as for any unknown keyword, because other
    libraries catch that to find out what an environment accepts."""


class SimulatorError(RuntimeError):
    """A user's simulator raised, or returned something that is not a replication."""


class WorkersError(SimulatorError):
    """A worker process or a scheduler died."""


class DataWarning(UserWarning):
    """A log or a table was read with a guess, or part of it was left out."""


class SimulatorWarning(UserWarning):
    """A simulator, or the place where it runs, seems to be set up wrongly."""


class ScoreWarning(UserWarning):
    """A policy's score may not mean what it seems to."""


class VerdictWarning(UserWarning):
    """A reason to doubt an answer, with its cause and what to do about it.

    All are printed with the answer, and a `grave` one is also raised as a Python warning. One that
    `unsettles` the verdict removes its PCS and its confidence. Every warning that puts the choice
    in doubt must do that, so it is the default for a grave one.
    """

    def __init__(self, text: str, grave: bool = True, unsettles: bool | None = None) -> None:
        super().__init__(text)
        self.text = text
        self.grave = grave
        self.unsettles = grave if unsettles is None else unsettles


def warn(message: str | Warning, kind: type[Warning] = UserWarning) -> None:
    """Raise a Python warning, attributed to the line of the user's code that led to it."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OUR_FRAMES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, kind, stacklevel=level)


def unknown(kind: str, given: object, known: Collection[str]) -> InputError:
    """Return the error for a name that is not `known`, with the closest match as a hint."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(given).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(known)}.")


def _joined(names: Collection[str]) -> str:
    return ", ".join(dict.fromkeys(names)) or "none"


def matching(name: str, outputs: Collection[str]) -> str | None:
    """Return the output with this name, or else the only one that differs from it just in case."""
    if name in outputs:
        return name
    alike = {other for other in outputs if other.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else None


def is_misspelt(name: str, outputs: Collection[str]) -> bool:
    """Return whether the name matches no output, but is close to one."""
    return not matching(name, outputs) and bool(difflib.get_close_matches(name, list(outputs), n=1))


def no_output(name: str, outputs: Collection[str], holder: str) -> InputError:
    """Return the error for a missing output. `holder` is the sentence's subject, such as "The
    log"."""
    close = difflib.get_close_matches(name, list(outputs), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if name == "value":
        hint = " Name the objective (--objective)."
    elif len(alike := {each for each in outputs if each.casefold() == name.casefold()}) > 1:
        hint = f" It could be {' or '.join(map(repr, sorted(alike)))}. Write the one that is meant."
    elif re.search(r"[<>≤≥]=?\s*[-+.\d]", name) and any(name.startswith(each) for each in outputs):
        hint = " Give each limit as a constraint of its own."
    elif any(matching(part.strip(), outputs) for part in re.split(r"[+*/]| - ", name)):
        hint = (
            " An objective or a limit is on one output. Work this one out in the simulator, or in "
            "a column of the log, and name that."
        )
    return OutputError(f"{holder} has no output {name!r}.{hint}").listing(outputs)


def output_named(name: str, outputs: Collection[str], holder: str) -> str:
    if (found := matching(name, outputs)) is None:
        raise no_output(name, outputs, holder)
    return found


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown(name, value, known)
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _real(value: Any) -> float:
    """Convert a real number to a float, and anything else to NaN, which fails every comparison."""
    try:
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.nan


def number(name: str, value: Any, low: float = 0.0, high: float = limits.MAGNITUDE) -> float:
    if not low <= _real(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not 0 < _real(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return number(name, value, 1 / limits.MAGNITUDE)


def whole(name: str, value: Any, low: int, high: int) -> int:
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def design_count(count: Any) -> int:
    return whole("The number of designs", count, 2, limits.DESIGNS)


def per_design(
    name: str, values: Any, designs: int | None = None, low: float = -limits.MAGNITUDE
) -> NDArray[np.float64]:
    """Check that there is one finite number for each design. If the number of `designs` is given, a
    single value is repeated for all of them."""
    try:
        array = np.array(values, dtype=np.float64)
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"{name} must be numbers, one per design, not {values!r}.") from None
    if array.ndim == 0 and designs is not None:
        array = np.full(designs, array)
    if array.ndim != 1 or designs not in (None, len(array)):
        wanted = "one number per design" + ("" if designs is None else f" ({designs})")
        raise InputError(f"{name} must hold {wanted}, but has shape {array.shape}.")
    bad = np.flatnonzero(~((array >= low) & (array <= limits.MAGNITUDE)))
    if bad.size:
        raise InputError(
            f"{name}[{bad[0]}] is {array[bad[0]]}; "
            f"it must be a number from {low:g} to {limits.MAGNITUDE:g}."
        )
    return array
