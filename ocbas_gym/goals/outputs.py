"""The outputs that a goal reads, from a user's `objective`, `constraints` and `tolerance`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.errors import InputError, OutputError, number

_DIRECTION = re.compile(r"(min|max)(?:imi[sz]e)?\s+(\S.*)", re.IGNORECASE)
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)")
_ROUNDING = 1e-12  # of a limit: a mean that only rounding puts past it is on it


class Output(NamedTuple):
    """A number that a goal reads from each replication. Times `sign`, it is a cost."""

    name: str = "value"
    sign: float = 1.0
    compared: bool = False  # whether designs are set against each other on it, so pairing helps
    limit: float | None = None  # on its mean, in its own unit
    tolerance: float = 0.0

    @property
    def highest_cost(self) -> float:
        """That is within the limit. NaN if there is none."""
        if self.limit is None:
            return math.nan
        return self.sign * self.limit + _ROUNDING * abs(self.limit)

    def __str__(self) -> str:
        if self.limit is None:
            return self.name if self.sign > 0 else f"max {self.name}"
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {self.limit:.10g}"


def texts(option: str, given: Any) -> tuple[str, ...]:
    """One text or several, as a tuple."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if isinstance(given, Mapping) or not all(isinstance(each, str) for each in listed):
        example = "'cost'" if option == "objective" else "['wait <= 5']"
        raise OutputError(f"{option} must be text, such as {example}, not {given!r}.")
    return tuple(each.strip() for each in listed)


def parse_objective(text: str, maximize: bool) -> Output:
    """ "cost" or "max served". `maximize` is for one that does not say."""
    if found := _DIRECTION.fullmatch(text):
        text = found[2]
        maximize = found[1].lower() == "max"
    if not text:
        raise OutputError("An objective is an output's name, but this one is empty.")
    return Output(text, -1.0 if maximize else 1.0, compared=True)


def parse_constraint(text: str) -> Output:
    """ "wait <= 5", "served >= 95%" or "5 >= wait". On means, < says the same as <=."""
    parts = [part.strip() for part in _COMPARISON.split(text)]
    if len(parts) == 3:
        name, comparison, bound = parts
        at_most = comparison in ("<=", "≤", "<")
        if _NUMBER.fullmatch(name) and not _NUMBER.fullmatch(bound):
            name, bound = bound, name
            at_most = not at_most
        if name and not name.endswith("=") and (found := _NUMBER.fullmatch(bound)):
            limit = float(found[1]) / (100 if found[2] else 1)
            limit = number(f"The limit in {text!r}", limit, -limits.MAGNITUDE)
            return Output(name, 1.0 if at_most else -1.0, limit=limit)
    raise OutputError(
        f"Cannot read the constraint {text!r}. Write an output's name, <= or >=, and a number, as "
        "in 'wait <= 5', with a constraint of its own for each limit."
    )


def checked_tolerance(given: Any) -> float | dict[str, float]:
    if not isinstance(given, Mapping):
        return number("tolerance", given)
    return {str(name): number(f"The tolerance of {name!r}", each) for name, each in given.items()}


def with_tolerances(
    outputs: Sequence[Output], tolerance: float | dict[str, float]
) -> tuple[Output, ...]:
    """A plain number is the tolerance of each objective."""
    if not isinstance(tolerance, dict):
        return tuple(
            output._replace(tolerance=tolerance) if output.limit is None else output
            for output in outputs
        )
    names = list(dict.fromkeys(output.name for output in outputs))
    by_name: dict[str, float] = {}
    for name, each in tolerance.items():
        alike = [name] if name in names else [n for n in names if n.casefold() == name.casefold()]
        if not alike:
            raise OutputError(
                f"There is a tolerance for {name!r}, which is neither an objective nor limited. "
                f"Those are: {', '.join(names)}."
            )
        by_name |= dict.fromkeys(alike, each)
    return tuple(output._replace(tolerance=by_name.get(output.name, 0.0)) for output in outputs)


def check_distinct(objectives: Sequence[Output]) -> None:
    names = [output.name for output in objectives]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} is among the objectives twice. Give each once.")
