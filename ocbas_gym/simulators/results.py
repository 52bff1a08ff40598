"""Reading what a simulator returns."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.support.display.text import printable
from ocbas_gym.tables.cells.numbers import Percent
from ocbas_gym.tables.log import ROLES, TIME

_PLAIN = float, int
SECOND = np.timedelta64(1, "s")
RESERVED = "", "design", *ROLES  # labels that name a log's own columns
_BATCH_HINT = ". If each call gives several replications, say how many with batch (--batch)"
_DEEPEST = 8  # of nested mappings
# A label names a run's time if it has a word of the first kind and none of the second.
_TIME_WORD = re.compile(
    r"\w*time|t|duration|elapsed|took|cpu|wall|clock|(milli|micro)?sec(ond)?s?|m?s|min(ute)?s|"
    r"hours|effort|work|steps|ticks|slots|events|iterations"
)
_OUTPUT_WORD = re.compile(
    r"(wait|lead|cycle|response|service|queue|flow|sojourn|down|up|idle|travel|delay|stay|repair|"
    r"late|over|life|mean|avg|average|rate|cost)(ing)?(time)?"
)


class NotFinite(ValueError):
    """The result has the right form, but its value is not a finite number."""

    time: float | None = None  # the run's time, if that is valid


def read_result(result: Any) -> tuple[float, float | None, str]:
    """Return the value, the time or None, and a warning if the reading is doubtful.

    Raise ValueError if the result cannot be read.
    """
    if type(result) is tuple and len(result) == 2:  # the usual case, which must be quick
        value, time = result
        usual = isinstance(value, _PLAIN) and isinstance(time, _PLAIN)
        if usual and abs(value) <= limits.MAGNITUDE and 0 <= time <= limits.MAGNITUDE:
            return float(value), float(time), ""
    labelled = None if type(result) in (float, tuple) else _by_label(result)
    if labelled is None:
        parts = _unlabelled_parts(result)
        doubt = ""
    else:
        labels = _value_and_time_labels(list(labelled), isinstance(result, Mapping))
        parts = tuple(labelled[label] for label in labels)
        doubt = _doubt_about(labels)
    if len(parts) not in (1, 2) or not all(map(_is_number, parts)):
        hint = _BATCH_HINT if getattr(result, "ndim", 0) == 1 else ""
        raise ValueError(f"it must return a number, or a pair (value, time) of numbers{hint}")
    try:
        numbers = list(map(_as_float, parts))
    except (OverflowError, TypeError):
        raise ValueError("its numbers must be real and fit a float") from None
    value, time = [*numbers, None][:2]
    if time is not None and (fault := _fault_of(time) or "negative" * (time < 0)):
        raise ValueError(f"the time is {fault}")
    assert value is not None
    if fault := _fault_of(value):
        error = NotFinite(f"the value is {fault}")
        error.time = time
        raise error
    return value, time, doubt


def _as_float(number: Any) -> float:
    """Convert to float. A NumPy duration gives seconds, and a masked or missing value gives NaN."""
    if isinstance(number, np.timedelta64):
        return float(number / SECOND)
    return math.nan if np.ma.is_masked(number) else float(number)


def _fault_of(number: float) -> str:
    if math.isnan(number):
        return "NaN"
    return f"infinite, or beyond {limits.MAGNITUDE:g}" if abs(number) > limits.MAGNITUDE else ""


def read_outputs(result: Any) -> tuple[dict[str, float], float | None]:
    """Return every labelled number, and the time or None. A missing or infinite number is NaN."""
    time = None
    if type(result) in (tuple, list) and len(result) == 2 and _items(result[0]) is not None:
        result, time = result
    items = _items(result)
    if items is None:
        value, time, _ = read_result(result)
        return {"value": value}, time
    outputs = {}
    for label, item in flattened(items):
        lowered = label.lower()
        if lowered == TIME:
            time = item if time is None else time
        elif lowered in RESERVED:
            continue
        elif item is None or isinstance(item, _PLAIN) or _is_number(item):
            outputs[label] = _finite(item)
    if len(outputs) > limits.OUTPUTS:
        raise ValueError(f"it has {len(outputs):,} outputs, and the limit is {limits.OUTPUTS:,}")
    if time is not None:
        time = read_result((0.0, time))[1]
    if not outputs and any(getattr(item, "ndim", 0) == 1 for _, item in items):
        raise ValueError(f"its outputs are arrays{_BATCH_HINT}")
    if not (outputs or time is not None):
        raise ValueError("it has no labelled number")
    return outputs or {"value": time or 0.0}, time


def _finite(item: Any) -> float:
    try:
        number = item if type(item) is Percent else _as_float(item)
    except (OverflowError, TypeError, ValueError):
        return math.nan
    return number if abs(number) <= limits.MAGNITUDE else math.nan


def flattened(items: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the labels and items, with the keys of nested dicts joined by dots."""
    for label, item in items:
        label = printable(str(label).strip())
        if isinstance(item, dict) and depth < _DEEPEST:
            for inner, value in flattened(item.items(), depth + 1):
                yield f"{label}.{inner}", value
        else:
            yield label, item


def _unlabelled_parts(result: Any) -> tuple[Any, ...]:
    if isinstance(result, tuple | list) or getattr(result, "ndim", 0) > 0:
        return tuple(result) if len(result) == 2 else ()
    return (result,)


def _value_and_time_labels(labels: list[str], mapping: bool) -> tuple[str, ...]:
    if "value" in labels and ("time" in labels or len(labels) != 2 or mapping):
        return tuple(label for label in ("value", "time") if label in labels)
    if mapping:
        raise ValueError(
            "a mapping needs the key 'value', and may have 'time'. For other keys, name the "
            "objective (--objective)"
        )
    if len(labels) != 2:
        return ()
    backward = labels[0] == "time" or labels[1] == "value"
    return tuple(reversed(labels) if backward else labels)


@functools.lru_cache
def _doubt_about(labels: tuple[str, ...]) -> str:
    if len(labels) < 2:
        return ""
    words = re.findall(r"[^\W\d_]+", labels[1])
    timed = any(map(_TIME_WORD.fullmatch, words)) and not any(map(_OUTPUT_WORD.fullmatch, words))
    if timed or not words:
        return ""
    return (
        f"The simulator's {labels[0]!r} is taken as the value, and its {labels[1]!r} as the run's "
        "time, in which the budget is counted. If that is right, label it 'time'. If not, return "
        "the value alone, to be timed in seconds."
    )


def _items(result: Any) -> Any:
    """Return the labels and items of a mapping, named tuple, pandas row or dataclass, or else
    None."""
    if hasattr(result, "_asdict"):
        result = result._asdict()
    elif hasattr(result, "__dataclass_fields__") and not hasattr(result, "__float__"):
        result = {name: getattr(result, name) for name in result.__dataclass_fields__}
    if not hasattr(result, "items") or getattr(result, "ndim", 1) != 1:
        return None
    return list(result.items())


def _by_label(result: Any) -> dict[str, Any] | None:
    """Return the result's items by their labels in lower case, or None if it has no labels."""
    if (items := _items(result)) is None:
        return None
    by_label = {str(label).strip().lower(): item for label, item in items}
    return by_label if len(by_label) == len(items) else None


def _is_number(part: Any) -> bool:
    if isinstance(part, str | bytes | complex | np.complexfloating | np.datetime64):
        return False
    return hasattr(part, "__float__") and getattr(part, "ndim", 0) == 0
