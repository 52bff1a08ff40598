"""The wall-clock deadline of a live study."""

import math
import re
from time import monotonic
from typing import Any

from ocbas_gym.errors import InputError, positive

_TICK = 1e-9  # seconds. A coarse clock may not have moved at all
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400}


def seconds_in(deadline: Any) -> float:
    """Convert a number of seconds, a timedelta, or text such as "90m" or "8h"."""
    if hasattr(deadline, "total_seconds"):
        deadline = deadline.total_seconds()
    if isinstance(deadline, str):
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([smhd]?)\s*", deadline.lower())
        if not found:
            raise InputError(
                f"deadline must be seconds, or a number and one of s, m, h and d, such as 90m or "
                f"8h, not {deadline!r}."
            )
        deadline = float(found[1]) * _UNITS[found[2]]
    return positive("deadline", deadline)


class WallClock:
    """A clock that starts when it is created. `deadline` is None if there is none."""

    def __init__(self, deadline: Any) -> None:
        self._began = self._runs_began = monotonic()
        self.limited = deadline is not None
        self.deadline = seconds_in(deadline) if self.limited else math.inf

    def keep_back(self, seconds: float) -> None:
        """Reserve time for the verdict, up to half of the total."""
        self.deadline -= min(seconds, self.deadline / 2)

    def elapsed(self) -> float:
        return monotonic() - self._began

    def left(self) -> float:
        return max(self.deadline - self.elapsed(), 0.0)

    def begin_runs(self) -> None:
        self._runs_began = monotonic()

    def time_ahead(self) -> float:
        """Return the time that is left, as a multiple of the time since the runs began."""
        return self.left() / max(monotonic() - self._runs_began, _TICK)
