"""A log of past replications as a problem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import below, word
from ocbas_gym.errors import DataWarning, InputError, per_design, warn
from ocbas_gym.problems.base import Problem, by_output
from ocbas_gym.space.factors import checked_factors, factors_from
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.tables.columns import Columns
from ocbas_gym.tables.log import Log, check_known, check_pairable, check_times
from ocbas_gym.tables.reader import Reading, read_log


class ReplayLaw(NamedTuple):
    first: Ints  # each design's first row
    rows: Ints  # and how many it has
    runs: Floats  # [row] → value, time

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        row = np.uint64(self.first[design] + below(word(stream, number), self.rows[design]))
        return self.runs[row, 0], self.runs[row, 1]


def _filled_in(values: Floats, log: Log) -> Floats:
    """Fill in an output's missing values, with the run's stand-in value or else its design's mean.

    The run can then be replayed for its other outputs.
    """
    values = np.where(np.isnan(values), log.value, values)
    given = ~np.isnan(values)
    means = np.bincount(log.design[given], values[given]) / np.bincount(log.design[given])
    return np.where(given, values, means[log.design])


class Replay(Problem):
    """A log as the `problem` of "OCBAS-Custom-v0". Most are built with `from_csv`.

    It draws a design's rows with replacement, each value with its own time, and takes the log's
    means as the truth. Under common random numbers a draw is one replication number, of those that
    every design has.

    Args:
        names: The designs' names.
        design: Each row's design, as an index into `names`.
        value: Each row's value. For several outputs, a dict of those by name.
        time: Each row's run time.
        maximize: Whether larger values are better.
        replication: Each row's replication number. By default each design's rows count up.
        known: Exact values by name, such as a price, each with an entry for every design.
        factors: The designs' settings, for `surface` and `view="table"`: a row for each design, or
            a dict of columns.

    Example:
        >>> rows = np.array([0, 0, 1, 1])
        >>> Replay(["a", "b"], rows, np.array([1.0, 2, 4, 6]), np.ones(4)).true_means
        array([1.5, 5. ])
    """

    mean_times: Floats
    needs_noise = True  # whether a log with one row for each design is refused

    def __init__(
        self,
        names: Sequence[str],
        design: Ints,
        value: Floats | Mapping[str, Floats],
        time: Floats,
        maximize: bool = False,
        *,
        replication: Ints | None = None,
        known: Mapping[str, Floats] | None = None,
        factors: Any = None,
    ) -> None:
        rows = np.bincount(design, minlength=len(names))
        first = rows.cumsum() - rows
        order = np.argsort(design, kind="stable")
        self._laws = {
            output: ReplayLaw(first, rows, np.column_stack((values, time))[order])
            for output, values in by_output("value", value).items()
        }
        self._law = next(iter(self._laws.values()))
        positions = np.arange(len(order)) - first.repeat(rows)
        self._numbers = positions if replication is None else np.asarray(replication)[order]

        def means(column: Floats) -> Floats:
            """Average by exact sums, so that equal means tie whatever the order of their rows."""
            return np.array([math.fsum(own.tolist()) for own in np.split(column, first[1:])]) / rows

        truths = {output: means(law.runs[:, 0]) for output, law in self._laws.items()}
        times = means(self._law.runs[:, 1])
        super().__init__(names, next(iter(truths.values())), times, maximize)
        self.output_means = dict(truths)
        self.known = {key: per_design(key, own, len(names)) for key, own in (known or {}).items()}
        self.factors = None if factors is None else factors_from(factors, names)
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
        outputs: Sequence[str] = (),
        factors: bool | Sequence[str] = False,
    ) -> Self:
        """Read a log. docs/reference/formats.md has the forms that it may take.

        Args:
            path: A CSV file, an .xlsx workbook or a DataFrame, with a row for each replication.
            maximize: Whether larger values are better.
            design_column: The header of the column that names the design, or several.
            value_column: The header of the column of values.
            time_column: The header of the column of run times.
            replication_column: The header of the column that numbers the replications.
            encoding: The file's encoding, such as "cp1251". By default it is detected.
            decimal: "." or ",". By default it is detected.
            wide: Whether each design has a column of its own.
            header: Whether a wide log's first line names the designs. By default it is detected.
            outputs: The headers of several outputs, to read in place of `value_column`.
            factors: Whether the settings in the designs' names, such as "s=3, q=20", are factors. A
                list says which are.

        Returns:
            The problem.

        Raises:
            InputError: If the log cannot be read, or has only one row for each design.

        Example:
            >>> from pathlib import Path
            >>> rows = ["design,value,time", "a,1,3", "a,2,3", "b,4,1", "b,6,1"]
            >>> _ = Path("runs.csv").write_text("\\n".join(rows))
            >>> Replay.from_csv("runs.csv").true_means
            array([1.5, 5. ])
        """
        columns = Columns(design_column, value_column, time_column, replication_column)
        wanted = [outputs] if isinstance(outputs, str) else list(outputs)
        reading = Reading(columns, encoding, decimal, wide, header, wanted)
        problem = cls.from_log(read_log(path, reading), maximize)
        problem.factors = checked_factors(problem.names, problem.names, factors)
        return problem

    @classmethod
    def from_log(cls, log: Log, maximize: bool) -> Self:
        check_known(log, log.spelled, "The log")
        log = log._replace(number=log.numbers()).only(~log.left_out)
        whole = ~np.isnan(log.value)
        if not (rows := np.bincount(log.design[whole], minlength=len(log.names))).all():
            raise InputError(
                f"Every run of {log.names[int(rows.argmin())]!r} failed. Delete its rows."
            )
        log = log.only(whole | ~np.isnan(log.wanted).all(axis=0))
        values = {
            name: _filled_in(log.outputs[heading], log)
            for name, heading in log.spelled.items()
            if heading in log.outputs
        }
        problem = cls(
            log.names,
            log.design,
            values or log.value,
            log.time,
            maximize,
            replication=log.number,
            known=log.known,
        )
        if len(log.design) == len(log.names) and cls.needs_noise:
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
            warn(
                f"Only {len(shared):,} replication numbers are in every design, so {len(rows):,} "
                f"of {len(design):,} rows are replayed, and their means are the truth. Log with "
                "policy='ea' for more.",
                DataWarning,
            )
        values = {output: law.runs[rows, 0] for output, law in self._laws.items()}
        time = self._law.runs[rows, 1]
        paired = Replay(self.names, design[rows], values, time, self.maximize, known=self.known)
        paired.factors = self.factors
        paired._common = True
        return paired

    def law(self, episodes: int) -> Law:
        return self._law

    def _law_of(self, output: str, runs: Law) -> Law:
        return self._laws[output]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"rows": self._law.rows.tolist()}
