"""The results of a live run or a log, kept in the environments' own tally."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.tally import Statistics, Tally, empty_tally, record, statistics
from ocbas_gym.env.columns import observe
from ocbas_gym.env.goal_columns import with_goal
from ocbas_gym.inference import pairing
from ocbas_gym.inference.goal import Goal
from ocbas_gym.logs.log import Log
from ocbas_gym.system.arrays import Bools, Floats, Floats32, Ints


class Rows(NamedTuple):
    design: Ints
    number: Ints  # from 0
    cost: Floats  # NaN for a failure that has no value
    time: Floats
    failed: Bools


class Pairing(NamedTuple):
    partner: int
    tally: Tally  # that stands in for the plain one
    lead: Floats


@kernel
def _record_rows(tally: Tally, rows: Rows) -> None:
    for row in range(len(rows.design)):
        if np.isnan(rows.cost[row]):
            tally.busy[rows.design[row], 0] += rows.time[row]
        else:
            record(tally, rows.design[row], 0, rows.cost[row], rows.time[row])


@kernel
def pair_rows(tally: Tally, rows: Rows, pairs: pairing.Pairs, b: int, gaps: pairing.Gaps) -> None:
    """Sum every design's pairs with design b, and write its gap. Numbers may have holes."""
    partners = np.full(rows.number.max() + 1 if len(rows.number) else 0, np.nan)
    for row in range(len(rows.design)):
        if rows.design[row] == b:
            partners[rows.number[row]] = rows.cost[row]
    pairing.clear_page(pairs, 0)
    for row in range(len(rows.design)):
        x, y = partners[rows.number[row]], rows.cost[row]
        if rows.design[row] != b and not np.isnan(y - x):
            pairing.add_pair(pairs, 0, rows.design[row], x - tally.anchor[b, 0], y - x)
    for i in range(len(tally.busy)):
        pairing.write_gap(tally, pairs, 0, b, i, 0, gaps)


class Books:
    """A failure's time is added to its design's, so a mean time is what one result costs."""

    def __init__(self, designs: int, maximize: bool, goal: Goal) -> None:
        goal.check(designs)
        self.goal, self.sign = goal, -1.0 if maximize else 1.0
        self.tally = empty_tally(designs, 1)
        self.replications, self.busy = self.tally.replications[:, 0], self.tally.busy[:, 0]
        self.failures, self.successes = np.zeros((2, designs), np.int64)
        self._room = Rows._make(np.zeros(0, kind) for kind in (int, int, float, float, bool))
        self._filled = 0
        self._pairing: tuple[int, Pairing] | None = None  # and how many rows it has seen

    @property
    def rows(self) -> Rows:
        return Rows._make(column[: self._filled] for column in self._room)

    def _reserve(self, rows: int) -> int:
        first, self._filled = self._filled, self._filled + rows
        if self._filled > len(self._room.design):
            self._room = Rows._make(np.resize(column, 2 * self._filled) for column in self._room)
        return first

    def add(
        self, design: int, number: int, value: float, time: float, failed: bool = False
    ) -> None:
        row, cost = self._reserve(1), self.sign * value
        room = self._room
        room.design[row] = design
        room.number[row] = number
        room.cost[row] = cost
        room.time[row] = time
        room.failed[row] = failed
        (self.failures if failed else self.successes)[design] += 1
        if math.isnan(value):
            self.busy[design] += time
        else:
            record(self.tally, design, 0, cost, time)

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
        _record_rows(self.tally, rows)

    def set_aside(self, rows: int | Bools) -> None:
        """Take these results' values out of the statistics. Their time stays spent."""
        self.rows.cost[rows] = np.nan
        self._pairing = None
        for sums in self.tally:
            sums[:] = 0
        _record_rows(self.tally, self.rows)

    def winner_with(self, costs: Floats, order: Ints) -> int | None:
        """A design that would beat the choice, which heads `order`, under these costs."""
        twin = Books(len(self.busy), self.sign < 0, self.goal)
        twin._add_rows(self.rows._replace(cost=costs))
        means = statistics(twin.estimated(), 0, 1.0).means
        chosen, rest = np.split(order, [self.goal.top])
        rest = rest[means[rest] < means[chosen].max() - self.goal.tolerance]
        return int(rest[means[rest].argmin()]) if rest.size else None

    @property
    def barren(self) -> Bools:
        """The designs whose every run has failed."""
        return (self.failures > 0) & (self.successes == 0)

    def paired_with(self, partner: int) -> tuple[pairing.Pairs, pairing.Gaps]:
        rows, (pairs, gaps) = (
            self.rows,
            (pairing.empty_pairs(1, len(self.busy)), pairing.empty_gaps(1, len(self.busy))),
        )
        if len(rows.number) and not 0 <= rows.number.min() <= rows.number.max() < 4 * len(
            rows.number
        ):
            rows = rows._replace(number=np.unique(rows.number, return_inverse=True)[1])
        pair_rows(self.tally, rows, pairs, partner, gaps)
        return pairs, gaps

    def pairing(self) -> Pairing:
        if self._pairing is None or self._pairing[0] != self._filled:
            usable = (self.replications > 0) & ~self.barren
            following = (
                self._pairing[1].partner
                if self._pairing
                else int((self.replications * usable).argmax())
            )
            for _ in range(pairing.ATTEMPTS):
                partner = following
                gaps = self.paired_with(partner)[1]
                following = pairing.better_partner(
                    np.where(usable, gaps.mean[0], np.inf), partner, self.goal.top
                )
                if following == partner:
                    break
            found = Pairing(partner, pairing.stand_in_for(self.tally), gaps.lead.T)
            pairing.as_independent(self.tally, gaps, np.array([partner]), found.tally)
            self._pairing = self._filled, found
        return self._pairing[1]

    def estimated(self, hidden: Bools | None = None) -> Tally:
        """The tally to judge by. The `hidden` designs, by default the barren, look hopeless in
        it."""
        tally = self.pairing().tally if self.goal.common else self.tally
        hidden = self.barren if hidden is None else hidden
        if not hidden.any():
            return tally
        tally, shown = Tally(*(sums.copy() for sums in tally)), ~hidden & (self.replications > 0)
        costs = self.rows.cost[shown[self.rows.design] & ~np.isnan(self.rows.cost)]
        worst, span = (
            (costs.max(), np.ptp(costs) + 1e-6 * np.abs(costs).max()) if costs.size else (0, 0)
        )
        tally.anchor[hidden], tally.replications[hidden] = worst + 1e6 * (span or 1.0), 2
        tally.total[hidden] = tally.squares[hidden] = 0
        return tally

    def observe(
        self,
        granted: Floats,
        budget: float,
        step: float,
        single: bool = False,
        hidden: Bools | None = None,
    ) -> tuple[Floats32, float]:
        """The observation, as one column, if the designs had been granted these times; and the
        unit of its values."""
        self.tally.granted[:, 0] = granted
        spent, steps = np.array([granted.sum()]), np.array([step])
        columns, per_unit = observe(self.estimated(hidden), spent, budget, steps, False, single)
        if not self.goal.plain:
            paired = (
                (np.array([self.pairing().partner]), self.pairing().lead)
                if self.goal.common
                else None
            )
            columns = with_goal(columns, per_unit, self.goal, paired)
        return columns, 1 / per_unit.item()

    def statistics(self) -> Statistics:
        self.tally.granted[:, 0] = self.busy
        return statistics(self.tally, 0, self.sign)
