"""The results of a live run, kept in the environments' own tally."""

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.tally import Statistics, Tally, empty_tally, record, statistics
from ocbas_gym.env.columns import observe
from ocbas_gym.env.unpack import unpack
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.logs.reader import Log
from ocbas_gym.system.arrays import Floats, Floats32, Ints


@kernel
def _record_rows(tally: Tally, designs: Ints, costs: Floats, times: Floats) -> None:
    for row in range(len(designs)):
        record(tally, designs[row], 0, costs[row], times[row])


class Books:
    def __init__(self, designs: int, maximize: bool) -> None:
        self.tally, self.sign = empty_tally(designs, 1), -1.0 if maximize else 1.0
        self.replications, self.busy = self.tally.replications[:, 0], self.tally.busy[:, 0]

    def add(self, design: int, value: float, time: float) -> None:
        record(self.tally, design, 0, self.sign * value, time)

    def add_log(self, log: Log) -> None:
        _record_rows(self.tally, log.design, self.sign * log.value, log.time)

    def observe(
        self, granted: Floats, budget: float, step: float, single: bool = False
    ) -> Floats32:
        """The observation, as one column, if the designs had been granted these times."""
        self.tally.granted[:, 0] = granted
        return observe(self.tally, np.array([granted.sum()]), budget, step, False, single)

    def estimates(self) -> Estimates:
        return unpack(self.observe(self.busy, 1.0, 1.0))

    def statistics(self) -> Statistics:
        self.tally.granted[:, 0] = self.busy
        return statistics(self.tally, 0, self.sign)
