"""How to spend the next stretch of time, given a log of the results so far."""

from typing import NamedTuple

import numpy as np
from rich.console import RenderableType

from ocbas_gym.display.tables import table
from ocbas_gym.display.text import amount, csv_text, estimate
from ocbas_gym.engine.tally import Statistics
from ocbas_gym.errors import positive
from ocbas_gym.inference.intervals import intervals
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.live.books import Books
from ocbas_gym.logs.reader import Log, check_times
from ocbas_gym.policies.theorem2 import allocate
from ocbas_gym.system.arrays import Floats, Ints


class Plan(NamedTuple):
    names: list[str]
    so_far: Statistics
    time: Floats

    @property
    def replications(self) -> Ints:
        return np.rint(np.minimum(self.time / self.so_far.mean_times, 1e18)).astype(np.int64)

    def table(self) -> RenderableType:
        half = intervals(self.so_far)
        columns = (
            self.names,
            self.so_far.means,
            half,
            self.so_far.replications,
            self.time,
            self.replications,
        )
        rows = (
            (name, *estimate(mean, margin), f"{done:,}", amount(time), f"{more:,}")
            for name, mean, margin, done, time, more in zip(*columns, strict=True)
        )
        return table(
            ("design", "mean", "95% interval", "runs so far", "next time", "next runs"), rows
        )

    def csv(self) -> str:
        rows = zip(self.names, self.time.tolist(), self.replications.tolist(), strict=True)
        return csv_text([("design", "time", "replications"), *rows])


def plan(log: Log, budget: float, maximize: bool, shrink: bool = True) -> Plan:
    """Theorem 2, after setting aside a second replication for each design that has only one."""
    budget, books = positive("budget", budget), Books(len(log.names), maximize)
    books.add_log(log)
    so_far, estimates = books.statistics(), books.estimates()
    check_times(log.names, so_far.mean_times)
    reserved = (so_far.replications < 2) * so_far.mean_times
    reserved *= budget / max(reserved.sum(), budget)
    rest = allocate(
        estimates.gap[:, 0],
        (steady_variances(estimates).steady if shrink else estimates.variance)[:, 0],
        so_far.mean_times,
        max(budget - reserved.sum(), 0),
        so_far.time_granted + reserved,
    )
    return Plan(log.names, so_far, reserved + rest)
