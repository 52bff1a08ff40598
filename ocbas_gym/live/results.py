"""The results of a live run or a log, kept in the environments' own tallies."""

import copy
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocbas_gym.beliefs.measured import Measured, measure, measure_afresh, nothing_measured
from ocbas_gym.engine.kernels.jit import kernel
from ocbas_gym.engine.tally import Statistics, record, statistics
from ocbas_gym.goals.table import check_all_can_run, check_size
from ocbas_gym.live.output_table import OutputTable
from ocbas_gym.logs.log import Log
from ocbas_gym.logs.row_writer import Block, Row
from ocbas_gym.simulators.factors import Factors
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from ocbas_gym.beliefs.surface.findings import Findings
    from ocbas_gym.beliefs.surface.space import Space


class Rows(NamedTuple):
    design: Ints
    number: Ints  # from 0
    cost: Floats  # of the value: see `OutputTable`. NaN for a failure that has none
    time: Floats
    failed: Bools
    seconds: Floats  # by the clock, where the time is the simulator's own. Otherwise NaN
    left_out: Bools  # of a verdict, though the allocation goes by it


_KINDS = int, int, float, float, bool, float, bool


@kernel
def _record_rows(measured: Measured, design: Ints, cost: Floats, time: Floats) -> None:
    for row in range(len(design)):
        if np.isnan(cost[row]):
            measured.tally.busy[design[row], 0] += time[row]
        else:
            measure(measured, design[row], 0, cost[row], time[row])


class Results:
    """A failure's time is added to its design's, so a mean time is what one result costs. A run
    that lacks one of the goal's outputs has failed, but the outputs that it did give count.

    `known` has the designs' own numbers by name, and `seen` is as in `OutputTable`. With `factors`,
    a verdict learns from them, and the `seed` says which designs are sampled. With `among_tried`,
    a verdict's claims are only about the designs that have run.
    """

    def __init__(
        self,
        designs: int,
        question: Question,
        known: Mapping[str, Floats] = {},
        seen: Collection[str] = (),
        factors: Factors | None = None,
        seed: int = 0,
        among_tried: bool = False,
    ) -> None:
        check_size(question.goal, designs, bool(factors))
        if factors and question.confidence and not among_tried:
            check_all_can_run(question.goal, designs)
        self.among_tried = among_tried
        self.is_in_run_order = True  # whether the order of the rows is that of the runs
        self.factors = factors
        self._seed = seed
        self.failures = np.zeros(designs, np.int64)
        self.successes = np.zeros(designs, np.int64)
        self._room = Rows._make(np.zeros(0, kind) for kind in _KINDS)
        self._filled = 0  # how many rows there are, with the latest
        self._latest: list[
            tuple[Any, ...]
        ] = []  # not yet in the room, which is slow to fill singly
        self._tallied: Floats | None = None  # the costs, where they are not the rows' own
        self._set_aside: Bools | None = None  # [row]
        self._correction: Callable[[Floats], Floats] = np.asarray
        self._read_as(question, OutputTable(question.goal, known, seen))

    def _read_as(self, question: Question, table: OutputTable) -> None:
        designs = len(self.failures)
        self.question = question
        self.table = table
        self.sign = question.goal.outputs[table.lead].sign  # of the value
        self.known_costs = table.known_costs(designs)
        limit = np.array([output.highest_cost for output in question.goal.outputs])
        # The designs that break a limit on a known value, and so are never run.
        self.excluded: Bools = np.logical_or.reduce(self.known_costs > limit[:, None])
        self._space: list[Space] = []  # once it is wanted, which its copies then share
        self.spent = 0.0  # the sum of `busy`
        self.count = 0  # the sum of `replications`
        blank = [nothing_measured(designs, 1)._replace(exact=np.array([x])) for x in table.exact]
        self._hold(blank)

    def _hold(self, measured: list[Measured]) -> None:
        self.measured = measured
        self.tally = measured[0].tally
        self._is_plain = len(measured) == 1 and not self.table.reads_time
        self.replications = self.tally.replications[:, 0]  # the rows that have a value
        if not self._is_plain:
            self.replications = np.zeros(len(self.failures))
        self._is_stale = False  # whether the tallies must be made afresh
        self.busy = self.tally.busy[:, 0]

    def read_again(self, question: Question, seen: Collection[str]) -> None:
        """The goal's names mean something else among these outputs. No run has succeeded yet."""
        old_sign = self.sign
        self._read_as(question, OutputTable(question.goal, self.table.known, seen))
        self.rows.cost[:] *= old_sign * self.sign
        for _ in range(self._filled):
            self.table.append(None, failed=True)
        self._tally_afresh()

    def copy(self) -> "Results":
        """To draw conclusions from: its rows may be set aside or corrected, but none added.

        It depends on the rows alone, and not on what was asked of them as they came.
        """
        rows = self.rows
        twin = copy.copy(self)
        twin._room = rows._replace(cost=rows.cost.copy())
        twin._latest = []
        twin.failures = self.failures.copy()
        twin._hold(copy.deepcopy(self.measured))
        twin.replications[:] = self.replications
        if self._is_stale:
            twin._tally_afresh()
        return twin

    @property
    def size(self) -> int:
        """How many rows there are."""
        return self._filled

    @property
    def rows(self) -> Rows:
        if self._latest:
            latest = self._latest
            self._latest = []
            self._fill(zip(*latest, strict=True), len(latest))
        return Rows._make(column[: self._filled] for column in self._room)

    def _fill(self, columns: Iterable[Any], rows: int) -> None:
        """The last `rows`."""
        if self._filled > len(self._room.design):
            more = 2 * self._filled - len(self._room.design)
            self._room = Rows._make(
                np.append(each, np.zeros(more, each.dtype)) for each in self._room
            )
        for column, entries in zip(self._room, columns, strict=True):
            column[self._filled - rows : self._filled] = entries

    @property
    def costs(self) -> Floats:
        """[output, row]: of each output that the goal reads."""
        if self._tallied is not None:
            return self._tallied
        rows = self.rows
        costs = self.table.costs(rows.design, rows.cost, rows.time)
        return costs if self._set_aside is None else np.where(self._set_aside, np.nan, costs)

    @property
    def simulated_costs(self) -> Floats:
        """[output, row]: those of `costs` that are no known value, nor the run time if there are
        others. NaN for a failure."""
        return np.where(self.rows.failed, np.nan, self.costs[self.table.noisy])

    @property
    def counts_runs(self) -> bool:
        """Whether times are 1, as far as the last success shows."""
        rows = self.rows
        last = next((at for at in reversed(range(self._filled)) if not rows.failed[at]), None)
        return last is None or bool(rows.time[last] == 1)

    @property
    def barren(self) -> Bools:
        """The designs whose every run has failed."""
        return (self.failures > 0) & (self.successes == 0) & ~self.excluded

    @property
    def tried(self) -> Ints:
        """The indices of the designs that have run, successfully or not."""
        return np.flatnonzero(self.successes + self.failures)

    @property
    def untried(self) -> Bools:
        """The designs that could run, and never have."""
        return (self.successes + self.failures == 0) & ~self.excluded

    @property
    def usable(self) -> Bools:
        """The designs that could be chosen."""
        return ~(self.barren | self.excluded)

    def add(self, row: Row) -> None:
        design, number, value, time, failed, outputs, seconds = row
        self._latest.append((design, number, self.sign * value, time, failed, seconds, False))
        self._filled += 1
        self.table.append(outputs, failed)
        (self.failures if failed else self.successes)[design] += 1
        self.spent += time
        has_value = not math.isnan(value)
        self.count += has_value
        if self._is_plain and has_value:
            record(self.tally, design, 0, self.sign * value, time)
            return
        if not self._is_plain:
            self.replications[design] += has_value
            self._is_stale |= self.table.reads_time and bool(self.failures[design])
        costs = self.table.last_costs(design, value, time)
        for measured, cost in zip(self.measured, costs, strict=True):
            if math.isnan(cost):
                measured.tally.busy[design, 0] += time
            else:
                measure(measured, design, 0, cost, time)

    def add_block(self, block: Block) -> None:
        design, number, value, time, failed, outputs = block
        size = len(value)
        self.table.append_block(outputs, size, bool(failed.all()))
        rows = Rows(
            np.full(size, design), number + np.arange(size), self.sign * value, time, failed,
            np.full(size, np.nan), np.zeros(size, bool),
        )  # fmt: skip
        self._extend(rows)
        costs = self.table.costs(rows.design, rows.cost, time, first=self._filled - size)
        for measured, own in zip(self.measured, costs, strict=True):
            _record_rows(measured, rows.design, own, time)
        with_value = int(np.count_nonzero(~np.isnan(value)))
        if not self._is_plain:
            self.replications[design] += with_value
            self._is_stale |= self.table.reads_time and bool(self.failures[design])
        self.spent += float(time.sum())
        self.count += with_value

    def add_log(self, log: Log) -> None:
        self.table.extend(log)
        # A table that is paired by its user's word may be in any order of its instances.
        self.is_in_run_order = log.is_in_run_order and log.common == self.question.common
        cost = self.sign * log.value
        self._extend(
            Rows(
                log.design, log.numbers() - 1, cost, log.time, log.failed, log.seconds, log.left_out
            )
        )
        self._tally_afresh()

    def _extend(self, rows: Rows) -> None:
        self._filled = len(self.rows.design) + len(rows.design)
        self._fill(rows, len(rows.design))
        self.failures += np.bincount(rows.design[rows.failed], minlength=len(self.busy))
        self.successes += np.bincount(rows.design[~rows.failed], minlength=len(self.busy))

    def _tally_afresh(self) -> None:
        rows = self.rows
        for measured, costs in zip(self.measured, self.costs, strict=True):
            measure_afresh(measured, rows.design, costs, rows.time)
        if not self._is_plain:
            self.replications[:] = np.bincount(rows.design, ~np.isnan(rows.cost), len(self.busy))
        self.spent = float(self.busy.sum())
        self.count = int(self.replications.sum())
        self._is_stale = False

    def set_aside(self, rows: Bools) -> None:
        """Take these results' values out of the statistics. Their time stays spent."""
        if rows.any():
            self._set_aside = rows if self._set_aside is None else rows | self._set_aside
            self.rows.cost[rows] = np.nan
            self._tally_afresh()

    def judge_by(self, costs: Floats, unread: Callable[[Floats], Floats] | None = None) -> None:
        """From now on, go by these costs [output, row], and by this function of the values of each
        output that the goal does not read. No row may be added after that."""
        self._tallied = costs
        self._correction = unread or self._correction
        self._tally_afresh()

    def refresh(self) -> None:
        """Bring the tallies up to date, if a failure has changed which times count."""
        if self._is_stale:
            self._tally_afresh()

    def ranges(self) -> tuple[Floats, Floats, Floats]:
        """Return each design's lowest, mean and highest cost, as [output, design]."""
        low = np.full(self.known_costs.shape, np.nan)
        high = low.copy()
        for output, own in enumerate(self.costs):
            np.fmin.at(low[output], self.rows.design, own)
            np.fmax.at(high[output], self.rows.design, own)
        return low, np.array([statistics(each.tally, 0, 1.0).means for each in self.measured]), high

    def findings(self) -> "Findings":
        """For the surfaces. Only a study that has factors loads them, and SciPy with them."""
        from ocbas_gym.beliefs.surface.findings import Findings
        from ocbas_gym.beliefs.surface.space import Space

        assert self.factors
        self.refresh()
        if not self._space:
            self._space.append(Space(self.factors.table(), ~self.excluded, self._seed))
        numbers = self.rows.number
        shares_seeds = self.question.common and 2 * len(np.unique(numbers)) < len(numbers)
        has_all = np.min([each.tally.replications[:, 0] for each in self.measured], axis=0)
        successes = np.minimum(self.successes, has_all)
        failures = self.failures + self.successes - successes
        return Findings(
            self._space[0], self.measured, self.known_costs, successes, failures, shares_seeds
        )

    def statistics(self) -> Statistics:
        """Of the first output that the goal reads."""
        self.tally.granted[:, 0] = self.busy
        return self._statistics(0)

    def _statistics(self, index: int) -> Statistics:
        """A design has its known values even if it has not run."""
        sign = self.question.goal.outputs[index].sign
        found = statistics(self.measured[index].tally, 0, sign)
        unrun = found.replications == 0
        return found._replace(means=np.where(unrun, sign * self.known_costs[index], found.means))

    def output_statistics(self) -> dict[str, Statistics]:
        """Of every output: those that the goal reads, and then the others."""
        outputs = self.question.goal.outputs
        found = {output.name: self._statistics(index) for index, output in enumerate(outputs)}
        rows = self.rows
        counted = True if self._set_aside is None else ~self._set_aside
        for name, values in self.table.unread(rows.cost, rows.time).items():
            measured = nothing_measured(len(self.busy), 1)
            values = self._correction(np.where(counted, values, np.nan))
            measure_afresh(measured, rows.design, values, rows.time)
            if measured.tally.replications.any():
                found[name] = statistics(measured.tally, 0, 1.0)
        return found
