"""Reading objectives, constraints and tolerances as users write them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError, OutputError, matching, number
from ocbas_gym.inference.beliefs.output import Output

_DIRECTION = re.compile(r"(min|max)(?:imi[sz]e)?\s+(\S.*)", re.IGNORECASE)
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)")


def texts(option: str, given: Any) -> tuple[str, ...]:
    """Return one string or several as a tuple of strings."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if isinstance(given, Mapping) or not all(isinstance(each, str) for each in listed):
        example = "'cost'" if option == "objective" else "['wait <= 5']"
        raise OutputError(f"{option} must be text, such as {example}, not {given!r}.")
    return tuple(each.strip() for each in listed)


def parse_objective(text: str, maximize: bool) -> Output:
    """Parse an objective such as "cost" or "max served". `maximize` is the default direction."""
    if found := _DIRECTION.fullmatch(text):
        text = found[2]
        maximize = found[1].lower() == "max"
    if not text:
        raise OutputError("An objective is an output's name, but this one is empty.")
    return Output(text, -1.0 if maximize else 1.0, compared=True)


def objective_among(text: str, outputs: Collection[str], maximize: bool) -> str:
    """Return the objective in an unambiguous spelling, since an output may be named "max wait"."""
    found = _DIRECTION.fullmatch(text)
    if not (found and matching(text, outputs)):
        return text
    as_a_name = f"{'max' if maximize else 'min'} {text}"
    if not matching(found[2], outputs):
        return as_a_name
    verb = f"{found[1].lower()}imize"
    raise InputError(
        f"The objective {text!r} has two readings, since {text!r} and {found[2]!r} are both "
        f"outputs. For the output {text!r}, write {as_a_name!r}. To {verb} {found[2]!r}, write "
        f"{f'{verb} {found[2]}'!r}."
    )


def parse_constraint(text: str) -> Output:
    """Parse "wait <= 5", "served >= 95%" or "5 > wait". The name may itself contain < or >."""
    parts = _COMPARISON.split(text)
    number_first = _NUMBER.fullmatch(parts[0].strip())
    number_last = _NUMBER.fullmatch(parts[-1].strip())
    is_range = number_first and number_last and len(parts) > 3
    bound = number_last or number_first
    if len(parts) >= 3 and bound and not is_range:
        name = "".join(parts[:-2] if number_last else parts[2:]).strip()
        comparison = parts[-2] if number_last else parts[1]
        at_most = (comparison in ("<=", "≤", "<")) == bool(number_last)
        if name and not name.endswith("="):
            limit = float(bound[1]) / (100 if bound[2] else 1)
            return Output(
                name,
                sign=1.0 if at_most else -1.0,
                limit=number(f"The limit in {text!r}", limit, -limits.MAGNITUDE),
                strict=comparison in ("<", ">"),
                percent=bool(bound[2]),
            )
    advice = "Write an output's name, <= or >=, and a number, as in 'wait <= 5', with a "
    advice += "constraint of its own for each limit."
    if len(parts) == 3 and not bound and parts[0].strip() and parts[2].strip():
        advice = (
            "A limit is a plain number, as in 'wait <= 5'. For one that follows a baseline, "
            "measure the baseline first and write the number. To compare two outputs with each "
            "other, make their difference an output, and limit that to 0."
        )
    raise OutputError(f"Cannot read the constraint {text!r}. {advice}")


def checked_tolerance(given: Any) -> float | dict[str, float]:
    if not isinstance(given, Mapping):
        return number("tolerance", given)
    return {str(name): number(f"The tolerance of {name!r}", each) for name, each in given.items()}


def with_tolerances(
    outputs: Sequence[Output], tolerance: float | dict[str, float]
) -> tuple[Output, ...]:
    """Return the outputs with their tolerances. A plain number applies to every objective."""
    if not isinstance(tolerance, dict):
        return tuple(
            output._replace(tolerance=tolerance) if output.limit is None else output
            for output in outputs
        )
    names = list(dict.fromkeys(output.name for output in outputs))
    by_name: dict[str, float] = {}
    for name, each in tolerance.items():
        alike = _alike(name, names)
        if not alike and (found := _DIRECTION.fullmatch(name)):  # as the objective is written
            alike = _alike(found[2], names)
        if not alike:
            raise OutputError(
                f"There is a tolerance for {name!r}, which is neither an objective nor limited. "
                f"Those are: {', '.join(names)}."
            )
        by_name |= dict.fromkeys(alike, each)
    return tuple(output._replace(tolerance=by_name.get(output.name, 0.0)) for output in outputs)


def _alike(name: str, names: Sequence[str]) -> list[str]:
    return [name] if name in names else [n for n in names if n.casefold() == name.casefold()]


def check_distinct(objectives: Sequence[Output]) -> None:
    names = [output.name for output in objectives]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"{repeated[0]!r} is among the objectives twice. Give each once. If an output's own "
            f"name begins with min or max, put its direction first, as in 'min max {repeated[0]}'."
        )
