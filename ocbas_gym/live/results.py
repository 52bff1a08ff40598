"""The results of a live run or a log, kept in the environments' own tally, and their study."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.tally import Statistics, Tally, empty_tally, record, statistics
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.logs.log import Log
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.question import Question
from ocbas_gym.study.sources import Recorded
from ocbas_gym.study.study import Study
from ocbas_gym.system.arrays import Bools, Floats, Floats32, Ints

_ONE_EPISODE = np.zeros(1, np.int64)


class Rows(NamedTuple):
    design: Ints
    number: Ints  # from 0
    cost: Floats  # NaN for a failure that has no value
    time: Floats
    failed: Bools


@kernel
def _record_rows(tally: Tally, rows: Rows) -> None:
    for row in range(len(rows.design)):
        if np.isnan(rows.cost[row]):
            tally.busy[rows.design[row], 0] += rows.time[row]
        else:
            record(tally, rows.design[row], 0, rows.cost[row], rows.time[row])


class Results:
    """A failure's time is added to its design's, so a mean time is what one result costs."""

    def __init__(self, designs: int, question: Question) -> None:
        question.goal.check(designs)
        self.question = question
        self.sign = question.goal.outputs[0].sign
        self.tally = empty_tally(designs, 1)
        self.replications = self.tally.replications[:, 0]
        self.busy = self.tally.busy[:, 0]
        self.failures = np.zeros(designs, np.int64)
        self.successes = np.zeros(designs, np.int64)
        self.spent = 0.0  # the sum of `busy`
        self.count = 0  # the sum of `replications`
        self._room = Rows._make(np.zeros(0, kind) for kind in (int, int, float, float, bool))
        self._filled = 0
        self._study = Study(question, [self.tally])
        self._studied: int | None = None  # how many rows the study has seen

    @property
    def rows(self) -> Rows:
        return Rows._make(column[: self._filled] for column in self._room)

    @property
    def barren(self) -> Bools:
        """The designs whose every run has failed."""
        return (self.failures > 0) & (self.successes == 0)

    def _reserve(self, rows: int) -> int:
        first = self._filled
        self._filled += rows
        if self._filled > len(self._room.design):
            self._room = Rows._make(np.resize(column, 2 * self._filled) for column in self._room)
        return first

    def add(
        self, design: int, number: int, value: float, time: float, failed: bool = False
    ) -> None:
        row = self._reserve(1)
        cost = self.sign * value
        room = self._room
        room.design[row] = design
        room.number[row] = number
        room.cost[row] = cost
        room.time[row] = time
        room.failed[row] = failed
        (self.failures if failed else self.successes)[design] += 1
        self.spent += time
        if math.isnan(value):
            self.busy[design] += time
        else:
            record(self.tally, design, 0, cost, time)
            self.count += 1

    def add_log(self, log: Log) -> None:
        self._add_rows(
            Rows(log.design, log.numbers() - 1, self.sign * log.value, log.time, log.failed)
        )

    def _add_rows(self, rows: Rows) -> None:
        first = self._reserve(len(rows.design))
        for column, entries in zip(self._room, rows, strict=True):
            column[first : self._filled] = entries
        self.failures += np.bincount(rows.design[rows.failed], minlength=len(self.busy))
        self.successes += np.bincount(rows.design[~rows.failed], minlength=len(self.busy))
        self._tally_rows(rows)

    def _tally_rows(self, rows: Rows) -> None:
        _record_rows(self.tally, rows)
        self.spent = float(self.busy.sum())
        self.count = int(self.replications.sum())

    def set_aside(self, rows: int | Bools) -> None:
        """Take these results' values out of the statistics. Their time stays spent."""
        self.rows.cost[rows] = np.nan
        self._studied = None
        for sums in self.tally:
            sums[:] = 0
        self._tally_rows(self.rows)

    def _sources(self) -> list[Recorded]:
        rows = self.rows
        return [Recorded(rows.design, rows.number, rows.cost)]

    def study(self, granted: Floats) -> Study:
        """Brought up to date, as if the designs had been granted these times."""
        self.tally.granted[:, 0] = granted
        if self._studied != self._filled:
            usable = (self.replications > 0) & ~self.barren
            if self._studied is None:
                most_run = np.where(usable, self.replications, 0).argmax()
                self._study.restart(_ONE_EPISODE, first_partner=int(most_run))
            self._study.update(self._sources(), _ONE_EPISODE, _ONE_EPISODE, usable)
            self._studied = self._filled
        return self._study

    def observe(self, granted: Floats, budget: float, step: float) -> Floats32:
        """The observation, as one column, if the designs had been granted these times."""
        progress = Progress(np.array([granted.sum()]), np.array([step]), budget)
        return self.study(granted).observe(progress, ~self.barren)

    def verdict(self, seed: int = 0, chosen: Ints | None = None) -> Verdict:
        """`chosen` is for a procedure that makes its own choice."""
        study = self.study(self.busy)
        return study.verdict(self._sources(), seed, ~self.barren, self.failures > 0, chosen)

    def objection_with(self, costs: Floats, verdict: Verdict) -> int | None:
        """A design that would overturn the verdict, if the rows had had these costs."""
        twin = Results(len(self.busy), self.question)
        twin._add_rows(self.rows._replace(cost=costs))
        progress = Progress(np.array([twin.spent]), np.ones(1), 1.0)
        means = twin.study(twin.busy).summary(progress, ~twin.barren).means
        return self.question.goal.objection(means.mean[..., 0], verdict.chosen)

    def statistics(self) -> Statistics:
        self.tally.granted[:, 0] = self.busy
        return statistics(self.tally, 0, self.sign)
