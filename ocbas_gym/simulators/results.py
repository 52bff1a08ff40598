"""Reading what a simulator returns."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ocbas_gym import limits

_PLAIN = float, int
_TIME_LIKE = re.compile(r"(run|cpu|wall)?_?(time|duration|elapsed|sec(ond)?s)(_\w+)?")
_ERROR_LIKE = re.compile(r"se|sem|sd|std\w*|\w*error|var(iance)?|half_?width")


def value_and_time(result: Any) -> tuple[float, float | None]:
    """The time is None if the simulator gave none. Raises ValueError with the reason."""
    if type(result) is tuple and len(result) == 2:  # the usual case, which must be quick
        value, time = result
        usual = isinstance(value, _PLAIN) and isinstance(time, _PLAIN)
        if usual and abs(value) <= limits.MAGNITUDE and 0 <= time <= limits.MAGNITUDE:
            return float(value), float(time)
    parts = (result,) if type(result) is float else _parts(result)
    if len(parts) not in (1, 2) or not all(map(_is_number, parts)):
        raise ValueError("it must return a number, or a pair (value, time) of numbers")
    try:
        numbers = list(map(float, parts))
    except (OverflowError, TypeError):
        raise ValueError("its numbers must be real and fit a float") from None
    for what, number in zip(("value", "time"), numbers, strict=False):
        if math.isnan(number):
            raise ValueError(f"the {what} is NaN")
        if abs(number) > limits.MAGNITUDE:
            raise ValueError(f"the {what} is infinite, or beyond {limits.MAGNITUDE:g}")
    if min(numbers[1:], default=0) < 0:
        raise ValueError("the time is negative")
    return numbers[0], numbers[1] if len(numbers) == 2 else None


def _parts(result: Any) -> tuple[Any, ...]:
    if type(result) is tuple:
        return result if len(result) == 2 else ()
    if (labelled := _by_label(result)) is None:
        if isinstance(result, tuple | list) or getattr(result, "ndim", 0) > 0:
            return tuple(result) if len(result) == 2 else ()
        return (result,)
    labels = list(labelled)
    if "value" in labels and ("time" in labels or len(labels) != 2 or isinstance(result, Mapping)):
        return tuple(labelled[label] for label in ("value", "time") if label in labels)
    if isinstance(result, Mapping):
        raise ValueError("a mapping needs the key 'value', and may have 'time'")
    if len(labels) != 2:
        return ()
    if labels[0] == "time" or labels[1] == "value":
        labels.reverse()
    backward = _TIME_LIKE.fullmatch(labels[0]) and not _TIME_LIKE.fullmatch(labels[1])
    if backward or _ERROR_LIKE.fullmatch(labels[1]):
        warnings.warn(
            f"The simulator's {labels[0]!r} is taken as the value, and its {labels[1]!r} as the "
            "run's time. If that is wrong, label them 'value' and 'time', or return the value "
            "alone.",
            stacklevel=1,
        )
    return tuple(labelled[label] for label in labels)


def _by_label(result: Any) -> dict[str, Any] | None:
    """A mapping's, named tuple's, pandas row's or record's items, by their labels in lower case."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    elif hasattr(result, "__dataclass_fields__") and not hasattr(result, "__float__"):
        result = {name: getattr(result, name) for name in result.__dataclass_fields__}
    if not hasattr(result, "items") or getattr(result, "ndim", 1) != 1:
        return None
    items = {str(label).strip().lower(): item for label, item in result.items()}
    return items if len(items) == len(result) else None


def _is_number(part: Any) -> bool:
    if isinstance(part, str | bytes | complex | np.complexfloating):
        return False
    return hasattr(part, "__float__") and getattr(part, "ndim", 0) == 0
