"""Reading what a vectorised simulator returns: a batch of replications from one call."""

from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.simulators.results import RESERVED, SECOND, flattened, read_result
from ocbas_gym.support.arrays import Floats
from ocbas_gym.tables.log import TIME


class BatchResult(NamedTuple):
    outputs: dict[str, Floats]  # just "value", unless they have labels. NaN where not finite
    times: Floats | None = None  # if it gave one for each replication


def read_batch(returned: Any, size: int, all_outputs: bool) -> tuple[BatchResult, float | None]:
    """Return the batch, and the call's time or None. Raise ValueError if it cannot be read."""
    time: Any = None
    if type(returned) is tuple and len(returned) == 2 and hasattr(returned[0], "__len__"):
        returned, time = returned
    outputs = {}
    for label, item in _labelled(returned):
        if label.lower() == TIME:
            time = item if time is None else time
        elif not all_outputs and label.lower() == "value":
            outputs["value"] = _numbers(label, item, size)
        elif all_outputs and label.lower() not in RESERVED and not isinstance(item, str):
            outputs[label] = _numbers(label, item, size)
    if not outputs:
        raise ValueError("it has no array labelled 'value'. For others, name the objective")
    if len(outputs) > limits.OUTPUTS:
        raise ValueError(f"it has {len(outputs):,} outputs, and the limit is {limits.OUTPUTS:,}")
    if np.ndim(time) == 0:
        return BatchResult(outputs), None if time is None else read_result((0.0, time))[1]
    times = _numbers(TIME, time, size)
    if not (times >= 0).all():
        raise ValueError("a time is negative, or not finite")
    return BatchResult(outputs, times), float(times.sum())


def _labelled(returned: Any) -> list[tuple[str, Any]]:
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    elif hasattr(returned, "__dataclass_fields__"):
        returned = {name: getattr(returned, name) for name in returned.__dataclass_fields__}
    has_labels = hasattr(returned, "items") and getattr(returned, "ndim", 2) == 2  # not a Series
    return list(flattened(returned.items())) if has_labels else [("value", returned)]


def _numbers(label: str, item: Any, size: int) -> Floats:
    """Return an output as a new array, since a model may reuse its array in every call."""
    if item is None:
        return np.full(size, np.nan)
    try:
        given = np.asarray(item)
        if given.dtype.kind in "cSUM":
            raise TypeError
        is_duration = given.dtype.kind == "m"
        numbers = given / SECOND if is_duration else given.astype(np.float64)
    except (OverflowError, TypeError, ValueError):
        raise ValueError(f"{label!r} must be an array of real numbers") from None
    if numbers.shape != (size,):
        has = f"has shape {numbers.shape}" if numbers.ndim else "is one number"
        raise ValueError(
            f"with batch={size}, {label!r} must have one number for each of {size:,} "
            f"replications, but it {has}"
        )
    numbers[~(np.abs(numbers) <= limits.MAGNITUDE)] = np.nan
    if isinstance(item, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(item)] = np.nan
    return numbers
