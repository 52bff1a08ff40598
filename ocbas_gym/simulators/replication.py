"""One call of a user's simulator: its random generator, its clock and the checks on its result.

Worker processes import this, so it stays light.
"""

import math
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import SimulatorError

Simulate: TypeAlias = Callable[[Any, np.random.Generator], Any]


def replicate(
    simulate: Simulate, design: Any, name: str, stream: Sequence[int], number: int
) -> tuple[float, float]:
    """The value and time of replication `number` (from 0), whose generator depends only on that
    and on `stream`."""
    rng = np.random.default_rng([*stream, number])
    started = time.perf_counter()
    try:
        result = simulate(design, rng)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        if frames := traceback.extract_tb(error.__traceback__)[1:]:
            cause += f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})"
        raise SimulatorError(f"{_which(name, number)} raised {cause}") from error
    elapsed = time.perf_counter() - started
    try:
        return _value_and_time(result, elapsed)
    except ValueError as error:
        shown = " ".join(repr(result).split())[:80]
        raise SimulatorError(f"{_which(name, number)} returned {shown}: {error}.") from None


def _which(name: str, number: int) -> str:
    return f"Replication {number + 1} of design {name!r}"


def _value_and_time(result: Any, elapsed: float) -> tuple[float, float]:
    paired = isinstance(result, tuple | list) or getattr(result, "ndim", 0) > 0
    parts = tuple(result) if paired else (result, elapsed)
    if len(parts) != 2 or not all(map(_is_number, parts)):
        raise ValueError("it must return a number, or a pair (value, time) of numbers")
    try:
        value, duration = map(float, parts)
    except (OverflowError, TypeError):
        raise ValueError("its numbers must be real and fit a float") from None
    for what, number in (("value", value), ("time", duration)):
        if math.isnan(number):
            raise ValueError(f"the {what} is NaN")
        if abs(number) > limits.MAGNITUDE:
            raise ValueError(f"the {what} is infinite, or beyond {limits.MAGNITUDE:g}")
    if duration < 0:
        raise ValueError("the time is negative")
    return value, duration


def _is_number(part: Any) -> bool:
    if isinstance(part, str | bytes | complex | np.complexfloating):
        return False
    return hasattr(part, "__float__") and getattr(part, "ndim", 0) == 0


class StallGuard:
    """Stops a design whose replications take no time, since no grant to it would ever run out."""

    def __init__(self, budget: float = 0.0) -> None:
        self._instant = budget * 1e-15  # too short for the clock to register
        self._in_a_row: dict[Any, int] = {}

    def check(self, key: Any, name: str, number: int, duration: float) -> None:
        if duration > self._instant:
            self._in_a_row.pop(key, None)
            return
        self._in_a_row[key] = self._in_a_row.get(key, 0) + 1
        if self._in_a_row[key] >= limits.ZERO_TIMES:
            del self._in_a_row[key]
            raise SimulatorError(
                f"{_which(name, number)} is the {limits.ZERO_TIMES:,}th in a row to take a time of "
                "zero, so the budget would never be spent. Return the time in a finer unit, or "
                "return the value alone to have it timed by the clock."
            )
