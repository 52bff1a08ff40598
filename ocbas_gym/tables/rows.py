"""Results as they are added to a log: one run, or all the runs of a batch."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ocbas_gym.support.arrays import Bools, Floats


class Row(NamedTuple):
    """A run that has ended."""

    design: int
    number: int  # from 0
    value: float  # for a failure, what stands in for it, or NaN
    time: float
    failed: bool = False
    outputs: Mapping[str, float] | None = None  # NaN for one that it did not give
    seconds: float = math.nan  # by the clock, if that is kept beside the time


class Block(NamedTuple):
    """The rows of one call that gave a batch. Each field is as in `Row`."""

    design: int
    number: int  # of the first
    value: Floats
    time: Floats
    failed: Bools
    outputs: Mapping[str, Floats] | None = None

    def rows(self) -> Iterable[Row]:
        """Yield the rows one by one."""
        columns = {name: each.tolist() for name, each in (self.outputs or {}).items()}
        each = zip(self.value.tolist(), self.time.tolist(), self.failed.tolist(), strict=True)
        for row, (value, time, failed) in enumerate(each):
            outputs = {name: column[row] for name, column in columns.items()} or None
            yield Row(self.design, self.number + row, value, time, failed, outputs)
