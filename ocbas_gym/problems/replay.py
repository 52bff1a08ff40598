"""A log of past replications as a problem."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import below, word
from ocbas_gym.errors import InputError
from ocbas_gym.logs.columns import Columns
from ocbas_gym.logs.log import Log, check_pairable, check_times
from ocbas_gym.logs.reader import Reading, read_log
from ocbas_gym.problems.base import Problem
from ocbas_gym.system.arrays import Floats, Ints


class ReplayLaw(NamedTuple):
    first: Ints  # each design's first row
    rows: Ints  # and how many it has
    runs: Floats  # [row] → value, time

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        row = np.uint64(self.first[design] + below(word(stream, number), self.rows[design]))
        return self.runs[row, 0], self.runs[row, 1]


class Replay(Problem):
    """Draws a design's logged rows with replacement, each value with its own time.

    The log's means are the truth. Build one with `from_csv`. Under common random numbers a draw is
    one replication number, of those that every design has.
    """

    mean_times: Floats

    def __init__(
        self,
        names: Sequence[str],
        design: Ints,
        value: Floats,
        time: Floats,
        maximize: bool = False,
        *,
        replication: Ints | None = None,
    ) -> None:
        rows, order = np.bincount(design, minlength=len(names)), np.argsort(design, kind="stable")
        runs = np.column_stack((value, time))[order]
        self._law = ReplayLaw(rows.cumsum() - rows, rows, runs)
        places = np.arange(len(runs)) - self._law.first.repeat(rows)
        self._numbers = places if replication is None else np.asarray(replication)[order]
        groups = np.split(runs, self._law.first[1:])
        # Exact sums, so that equal means tie whatever the order of their rows.
        sums = np.array([[math.fsum(column) for column in group.T.tolist()] for group in groups])
        means, times = np.ascontiguousarray(sums.T / rows)
        super().__init__(names, means, times, maximize)
        check_times(names, times)

    @classmethod
    def from_csv(
        cls,
        path: Any,
        maximize: bool = False,
        *,
        design_column: str | Sequence[str] = "design",
        value_column: str = "value",
        time_column: str = "time",
        replication_column: str = "replication",
        encoding: str | None = None,
        decimal: str | None = None,
        wide: bool = False,
        header: bool | None = None,
    ) -> Self:
        """Read a log: a CSV file, an .xlsx workbook or a DataFrame. docs/formats.md has the forms.

        `encoding` and `decimal` ("." or ",") settle what the file leaves open.
        """
        columns = Columns(design_column, value_column, time_column, replication_column)
        return cls.from_log(
            read_log(path, Reading(columns, encoding, decimal, wide, header)), maximize
        )

    @classmethod
    def from_log(cls, log: Log, maximize: bool) -> Self:
        log = log._replace(number=log.numbers()).only(~np.isnan(log.value))
        problem = cls(log.names, log.design, log.value, log.time, maximize, replication=log.number)
        if len(log.design) == len(log.names):
            raise InputError(
                "The log has one row for each design, like a table of means. With no noise to "
                "replay, every policy would score a PCS of 1. Give a row for each replication."
            )
        return problem

    def in_common(self) -> Problem:
        if self._common:
            return self
        design = np.arange(self.size).repeat(self._law.rows)
        check_pairable(self.names, design, self._numbers)
        numbers, counts = np.unique(self._numbers, return_counts=True)
        shared = numbers[counts == self.size]
        if len(shared) < 2:
            raise InputError(
                "common=True needs two or more replication numbers that every design has."
            )
        rows = np.flatnonzero(np.isin(self._numbers, shared))
        rows = rows[np.argsort(self._numbers[rows], kind="stable")]
        if len(rows) < 0.9 * len(design):
            warnings.warn(
                f"Only {len(shared):,} replication numbers are in every design, so {len(rows):,} "
                f"of {len(design):,} rows are replayed, and their means are the truth. Log with "
                "policy='ea' for more.",
                stacklevel=2,
            )
        value, time = self._law.runs[rows].T
        twin = Replay(self.names, design[rows], value, time, self.maximize)
        twin._common = True
        return twin

    def law(self, episodes: int) -> Law:
        return self._law

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"rows": self._law.rows.tolist()}
