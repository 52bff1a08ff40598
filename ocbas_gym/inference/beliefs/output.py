"""One of a replication's outputs, as a goal reads it."""

import math
from typing import NamedTuple

_ROUNDING = 1e-12  # relative to a limit: a mean this little past it counts as on it
_NEAR_ZERO = 1e-300


class Output(NamedTuple):
    """A number that a goal reads from each replication. Multiplied by `sign`, it is a cost."""

    name: str = "value"
    sign: float = 1.0
    compared: bool = False  # whether designs are compared on it, so pairing helps
    limit: float | None = None  # on its mean, in its own unit
    tolerance: float = 0.0
    strict: bool = False  # whether a mean that is exactly on the limit breaks it
    percent: bool = False  # whether the limit was written with a % sign

    @property
    def highest_cost(self) -> float:
        """The highest cost that meets the limit, or NaN if there is no limit."""
        if self.limit is None:
            return math.nan
        rounding = _ROUNDING * abs(self.limit)
        return self.sign * self.limit + (-max(rounding, _NEAR_ZERO) if self.strict else rounding)

    def __str__(self) -> str:
        if self.limit is None:
            return self.name if self.sign > 0 else f"max {self.name}"
        comparison = ("<" if self.sign > 0 else ">") + ("" if self.strict else "=")
        return f"{self.name} {comparison} {self.limit:.10g}"
