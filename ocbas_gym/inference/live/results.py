"""The results of a live study or a log, kept in the same tallies as an environment's."""

import copy
import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from ocbas_gym import limits
from ocbas_gym.engine.tally import Statistics, Tally, record, statistics
from ocbas_gym.inference.beliefs.measured import Measured, measure, measure_afresh, nothing_measured
from ocbas_gym.inference.goals.table import check_all_can_run, check_size
from ocbas_gym.inference.live.output_table import OutputTable
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.surface.search_data import Outside, SearchData, known_in
from ocbas_gym.space.factors import Factors
from ocbas_gym.space.open_space import OpenSpace
from ocbas_gym.space.region import KnownLimit
from ocbas_gym.space.registry import Registry
from ocbas_gym.space.search_space import ListedSpace, SearchSpace
from ocbas_gym.space.space_designs import CreatedDesigns
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.tables.log import Log
from ocbas_gym.tables.rows import Block, Row


class Rows(NamedTuple):
    design: Ints
    number: Ints  # from 0
    cost: Floats  # of the value: see `OutputTable`. NaN for a failure that has none
    time: Floats
    failed: Bools
    seconds: Floats  # by the clock, where the time is the simulator's own. Otherwise NaN
    left_out: Bools  # of the verdict, though the sampler still uses it


_KINDS = int, int, float, float, bool, float, bool


@kernel
def _record_rows(measured: Measured, design: Ints, cost: Floats, time: Floats) -> None:
    for row in range(len(design)):
        if np.isnan(cost[row]):
            measured.tally.busy[design[row], 0] += time[row]
        else:
            measure(measured, design[row], 0, cost[row], time[row])


class Results:
    """The rows and tallies of a study.

    A failure's time is added to its design's, so a mean time is the cost of one result. A run that
    lacks one of the goal's outputs has failed, but the outputs that it did give count.

    `known` has the designs' known values by name, and `seen` is as in `OutputTable`. With
    `factors`, a verdict fits the `model`, and `seed` fixes its sampling. With `among_tried`, its
    claims cover only the designs that have run. Designs that are `created` during the search get
    their entries as they come. An `outsider` runs, but is no part of the search or the choice.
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
        model: Model | None = None,
        created: CreatedDesigns | None = None,
        outsider: int | None = None,
        has_a_baseline: bool = False,
    ) -> None:
        size = limits.DESIGNS if created is not None else designs - (outsider is not None)
        check_size(question.goal, size, bool(factors))
        if factors and question.confidence and not among_tried:
            check_all_can_run(question.goal, designs)
        self.among_tried = among_tried
        self.is_in_run_order = True  # whether the order of the rows is that of the runs
        self.factors = factors
        self.model = model
        self._created = created
        self.registry = Registry() if created is None else created.registry
        self.outsider = outsider
        self._has_a_baseline = has_a_baseline
        self._outside: Outside | None = None
        self.has_failures = False
        self._seed = seed
        self.failures = np.zeros(designs, np.int64)
        self.successes = np.zeros(designs, np.int64)
        self._buffer = Rows._make(np.zeros(0, kind) for kind in _KINDS)
        self._filled = 0  # how many rows there are, with the latest
        self._latest: list[
            tuple[Any, ...]
        ] = []  # not yet in the buffer, which is slow to fill row by row
        self._tallied: Floats | None = None  # the costs, where they are not the rows' own
        self._set_aside: Bools | None = None  # [row]
        self._correction: Callable[[Floats], Floats] = np.asarray
        self._read_as(question, OutputTable(question.goal, known, seen))

    def _read_as(self, question: Question, table: OutputTable) -> None:
        designs = len(self.failures)
        self.question = question
        self.table = table
        self.sign = question.goal.outputs[table.lead].sign  # of the value
        self._take_known_values()
        # A list, so that copies share the space, which is built when it is first needed.
        self._space: list[SearchSpace] = []
        self.spent = 0.0  # the sum of `busy`
        self.count = 0  # the sum of `replications`
        blank = [nothing_measured(designs, 1)._replace(exact=np.array([x])) for x in table.exact]
        self._hold(blank)

    def _take_known_values(self) -> None:
        if self._created is not None:
            self.table.known = {name: self._created.known[name] for name in self.table.known}
        self.known_costs = self.table.known_costs(len(self.failures))
        limit = np.array([output.highest_cost for output in self.question.goal.outputs])
        self.breaks_a_limit: Bools = np.logical_or.reduce(self.known_costs > limit[:, None])
        self.excluded = self.breaks_a_limit.copy()  # from the search and the choice
        if self.outsider is not None:
            self.excluded[self.outsider] = True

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
        """Reinterpret the goal's names among these outputs. Call it only before any run has
        succeeded."""
        old_sign = self.sign
        self._read_as(question, OutputTable(question.goal, self.table.known, seen))
        self.rows.cost[:] *= old_sign * self.sign
        for _ in range(self._filled):
            self.table.append(None, failed=True)
        self._tally_afresh()

    def copy(self) -> "Results":
        """Return a copy for drawing conclusions. Its rows may be set aside or corrected, but not
        added to.

        It depends on the rows alone, and not on any analysis that was made while they arrived.
        """
        rows = self.rows
        twin = copy.copy(self)
        twin._buffer = rows._replace(cost=rows.cost.copy())
        twin._latest = []
        twin.failures = self.failures.copy()
        twin._hold(copy.deepcopy(self.measured))
        twin.replications[:] = self.replications
        if self._is_stale:
            twin._tally_afresh()
        return twin

    @property
    def size(self) -> int:
        """The number of rows."""
        return self._filled

    @property
    def rows(self) -> Rows:
        if self._latest:
            latest = self._latest
            self._latest = []
            self._fill(zip(*latest, strict=True), len(latest))
        return Rows._make(column[: self._filled] for column in self._buffer)

    def _fill(self, columns: Iterable[Any], rows: int) -> None:
        """Write the last so many `rows` into the buffer, growing it if necessary."""
        if self._filled > len(self._buffer.design):
            more = 2 * self._filled - len(self._buffer.design)
            self._buffer = Rows._make(
                np.append(each, np.zeros(more, each.dtype)) for each in self._buffer
            )
        for column, entries in zip(self._buffer, columns, strict=True):
            column[self._filled - rows : self._filled] = entries

    @property
    def costs(self) -> Floats:
        """The costs [output, row] of each output that the goal reads."""
        if self._tallied is not None:
            return self._tallied
        rows = self.rows
        costs = self.table.costs(rows.design, rows.cost, rows.time)
        return costs if self._set_aside is None else np.where(self._set_aside, np.nan, costs)

    @property
    def simulated_costs(self) -> Floats:
        """The `costs` of the simulated outputs, without the run time if there are others. They are
        NaN for a failure."""
        return np.where(self.rows.failed, np.nan, self.costs[self.table.noisy])

    @property
    def counts_runs(self) -> bool:
        """Whether each run's time is 1, judging by the last success."""
        rows = self.rows
        last = next((at for at in reversed(range(self._filled)) if not rows.failed[at]), None)
        return last is None or bool(rows.time[last] == 1)

    @property
    def barren(self) -> Bools:
        """Whether each design has run and has only failed."""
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
        self.has_failures |= failed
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
        self._catch_up()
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

    def add_outside(self, log: Log, table: Floats) -> None:
        """Let the models learn from the runs of other designs, whose positions are in `table`."""
        unknown = dict.fromkeys(self.table.known, np.zeros(len(table)))
        outputs = OutputTable(self.question.goal, unknown, list(log.outputs))
        outputs.extend(log)
        tallies = []
        for costs in outputs.costs(log.design, self.sign * log.value, log.time):
            measured = nothing_measured(len(table), 1)
            measure_afresh(measured, log.design, np.where(log.left_out, np.nan, costs), log.time)
            tallies.append(measured.tally)
        kept = np.all([each.replications[:, 0] for each in tallies], axis=0)
        self._outside = Outside(table[kept], [Tally._make(x[kept] for x in y) for y in tallies])

    def _extend(self, rows: Rows) -> None:
        self._filled = len(self.rows.design) + len(rows.design)
        self._fill(rows, len(rows.design))
        self.has_failures |= bool(rows.failed.any())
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
        """Remove these rows' values from the statistics. Their time still counts as spent."""
        if rows.any():
            self._set_aside = rows if self._set_aside is None else rows | self._set_aside
            self.rows.cost[rows] = np.nan
            self._tally_afresh()

    def judge_by(self, costs: Floats, unread: Callable[[Floats], Floats] | None = None) -> None:
        """Replace the costs [output, row], and apply `unread` to the outputs that the goal does not
        read. No row may be added afterwards."""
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

    # The search

    @property
    def is_open_ended(self) -> bool:
        """Whether the space has more designs than those that have entries here."""
        return self._created is not None

    @property
    def space(self) -> SearchSpace:
        if not self._space:
            assert self.factors
            if self._created is None:
                self._space.append(ListedSpace(self.factors.table(), ~self.excluded, self._seed))
            else:
                each = self.table.known_outputs.values()
                limited = (
                    KnownLimit(x, o.sign, o.highest_cost) for x, o in each if o.limit is not None
                )
                self._space.append(self._created.search_space(tuple(limited), self._seed))
        return self._space[0]

    def register(self, keys: Ints) -> list[int]:
        """Return the indices of the space's designs, and make room for any that is new."""
        if self._created is None:
            return keys.tolist()
        indices = self._created.add(cast(OpenSpace, self.space).rows(keys))
        self._catch_up()
        return indices

    def registered(self, runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Convert the keys in a search's runs to indices."""
        designs = self.register(np.array([key for key, _ in runs], np.int64))
        return list(zip(designs, (count for _, count in runs), strict=True))

    def by_keys(self, pending: Pending) -> Pending:
        each = pending.counts.items()
        return Pending((self.registry.key(at), count) for at, count in each if at != self.outsider)

    def _catch_up(self) -> None:
        if self._created is None or not (more := len(self._created) - len(self.failures)):
            return
        replications = self.replications
        self.failures = np.append(self.failures, np.zeros(more, np.int64))
        self.successes = np.append(self.successes, np.zeros(more, np.int64))
        self._take_known_values()
        self._hold([_with_more_designs(each, more) for each in self.measured])
        self.replications[:-more] = replications
        self._is_stale = self.has_failures and self.table.reads_time

    def only(self, designs: Ints, created: CreatedDesigns) -> "Results":
        """Return a `copy` for these created designs, in this order. They must have all the rows."""
        twin = self.copy()
        place = np.zeros(len(self.failures), np.int64)
        place[designs] = np.arange(len(designs))
        twin._buffer = twin._buffer._replace(design=place[self.rows.design])
        twin._created, twin.registry, twin.outsider = created, created.registry, created.outsider
        twin.factors = created.factors
        twin.failures, twin.successes = self.failures[designs], self.successes[designs]
        twin._read_as(self.question, copy.copy(self.table))
        twin._tally_afresh()
        return twin

    def search_data(self) -> SearchData:
        self.refresh()
        space = self.space
        numbers = self.rows.number
        shares_seeds = self.question.common and 2 * len(np.unique(numbers)) < len(numbers)
        has_all = np.min([each.tally.replications[:, 0] for each in self.measured], axis=0)
        successes = np.minimum(self.successes, has_all)
        failures = self.failures + self.successes - successes
        if self.outsider is not None:
            successes[self.outsider] = failures[self.outsider] = 0
        known = known_in(self.known_costs)
        if isinstance(space, OpenSpace):
            each = self.table.known_outputs.items()
            known = {at: functools.partial(space.known_costs, x, o.sign) for at, (x, o) in each}
        return SearchData(
            space,
            self.measured,
            known,
            successes,
            failures,
            shares_seeds,
            self.registry,
            self._outside,
            self._has_a_baseline,
        )

    # Statistics

    def statistics(self) -> Statistics:
        """Return the statistics of the goal's first output."""
        self.tally.granted[:, 0] = self.busy
        return self._statistics(0)

    def _statistics(self, index: int) -> Statistics:
        """Return one output's statistics. A design has its known values even if it has not run."""
        sign = self.question.goal.outputs[index].sign
        found = statistics(self.measured[index].tally, 0, sign)
        unrun = found.replications == 0
        return found._replace(means=np.where(unrun, sign * self.known_costs[index], found.means))

    def output_statistics(self) -> dict[str, Statistics]:
        """Return the statistics of every output, starting with those that the goal reads."""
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


def _with_more_designs(measured: Measured, more: int) -> Measured:
    blank = nothing_measured(more, 1)
    tally = Tally._make(map(np.concatenate, zip(measured.tally, blank.tally, strict=True)))
    return measured._replace(tally=tally, cubes=np.concatenate((measured.cubes, blank.cubes)))
