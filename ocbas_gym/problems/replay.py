"""A log of past replications as a problem."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import below, word
from ocbas_gym.logs.reader import Columns, check_times, read_log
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

    The log's means are the truth. Build one with `from_csv`.
    """

    mean_times: Floats

    def __init__(
        self,
        names: Sequence[str],
        design: Ints,
        value: Floats,
        time: Floats,
        maximize: bool = False,
    ) -> None:
        rows = np.bincount(design, minlength=len(names))
        runs = np.column_stack((value, time))[np.argsort(design, kind="stable")]
        self._law = ReplayLaw(rows.cumsum() - rows, rows, runs)
        groups = np.split(runs, self._law.first[1:])
        # Exact sums, so that equal means tie whatever the order of their rows.
        sums = np.array([[math.fsum(column) for column in group.T.tolist()] for group in groups])
        means, times = np.ascontiguousarray(sums.T / rows)
        super().__init__(names, means, times, maximize)
        check_times(names, times)

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        maximize: bool = False,
        *,
        design_column: str = "design",
        value_column: str = "value",
        time_column: str = "time",
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Read a log. `encoding` and `decimal` ("." or ",") settle what the file leaves open."""
        columns = Columns(design_column, value_column, time_column)
        log = read_log(Path(path), columns, encoding, decimal)
        return cls(log.names, log.design, log.value, log.time, maximize)

    def law(self, episodes: int) -> Law:
        return self._law

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"rows": self._law.rows.tolist()}
