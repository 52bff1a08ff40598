"""The state of an experiment: the runs that it has asked for, their results, and what to ask next.

It owns no process and no clock, and all of it can be rebuilt from the log. `Experiment` exposes it
to a user, `select_best` gives it to the driver, and `plan` loads a log into it.
"""

import collections
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.errors import DataWarning, InputError, VerdictWarning, warn
from ocbas_gym.inference.live.output_table import shows_outputs
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.question import Question
from ocbas_gym.live.failures import FailureRules
from ocbas_gym.live.journal.claims import Claim
from ocbas_gym.live.journal.journal import Journal, ResultShape
from ocbas_gym.live.marked_designs import MarkedDesigns
from ocbas_gym.live.numbering import Numbering
from ocbas_gym.live.thin_budget import FIRST_RUNS, warn_if_no_confidence, warn_if_thin
from ocbas_gym.policies.samplers.base import Allocation, LiveStudy
from ocbas_gym.policies.samplers.choice import sampler_for
from ocbas_gym.simulators.replication import Result, Task
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.space_designs import CreatedDesigns
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.log import Log
from ocbas_gym.tables.notes import CUT_OFF, IN_DOUBT, LEFT_OUT, PENDING, Note, numbered
from ocbas_gym.tables.rows import Block, Row

# A quicker run is logged along with the start of the next one, which halves the writes.
_WORTH_A_WRITE = 0.001  # seconds


class Setup(NamedTuple):
    """An experiment's options, checked."""

    designs: Designs  # before any has been created
    question: Question
    seed: int = 0
    allocation: Allocation | None = None  # which it needs to `ask` for single runs
    rules: FailureRules = FailureRules()
    wants_the_clock: bool = False  # in the log, since slow runs may be ended
    patient: bool = False  # with a first result that lacks an output
    may_suggest_factors: bool = False  # since the user has not said whether to
    among_tried: bool = False  # whether claims are only about the designs that have run
    model: Model | None = None  # of the factors, if not the default

    @property
    def must_run_all(self) -> bool:
        """Whether a study with factors still has to run every design, for its confidence."""
        return bool(self.designs.factors and self.question.confidence and not self.among_tried)


class State:
    """`outputs` has the names of the simulated outputs, if a log has shown them."""

    def __init__(self, setup: Setup, outputs: Collection[str] = ()) -> None:
        self.setup = setup
        self.designs = designs = setup.designs.fresh()
        self.names = designs.names
        self.batch = setup.allocation.batch if setup.allocation else 1
        question = setup.question.among([*designs.known, *outputs])
        self.results = Results(
            len(designs),
            question,
            designs.known,
            outputs,
            designs.factors,
            setup.seed,
            setup.among_tried,
            setup.model,
            designs if isinstance(designs, CreatedDesigns) else None,
            designs.outsider,
            designs.baseline is not None,
        )
        if designs.is_open and (found := len(self.results.space.seeded_sample(0))) <= question.top:
            raise InputError(
                f"The Space seems to allow only {counted(found, 'design')}, and the study needs "
                f"at least {question.top + 1}. Check where, and any limit on a known value."
            )
        # The runs that were asked for and not yet told, each with the time that it is known to take
        # at least. One that was cut off is asked for again.
        self.under_way: dict[Task, float] = {}
        self.cut_off: dict[Task, float] = {}
        self.unwanted: set[Task] = set()  # pending runs of designs that are now excluded
        self.run_again: set[Task] = set()  # those that were once cut off or lost
        self.changes: list[str] = []  # to the study, since its log was begun
        self.doubts: list[VerdictWarning] = []
        self.journal: Journal | None = None
        self._places: Any = range(len(self.names))  # each listed design's random stream
        self._streams: dict[int, int] = {}  # of the designs that have been asked for
        self._is_common = question.common
        self._is_budget_checked = not (setup.may_suggest_factors or setup.must_run_all)
        self._numbering = Numbering(self.results, self.batch)
        self._owed: list[Task] = []  # to run before the sampler is asked, last first
        self._proposed: collections.deque[int] = collections.deque()  # designs, not yet asked for
        self._pending = Pending()  # the same runs as `under_way`, counted by design
        self._answered = False  # whether a result has shown that it has the goal's outputs
        self._begin_allocating()

    @property
    def question(self) -> Question:
        return self.results.question

    @property
    def owes_runs(self) -> bool:
        return bool(self._owed)

    # Ask

    def ask(self, wanted: int = 1) -> Task | None:
        """Return the next run, or None if nothing more may start until more has been told.

        `wanted` is how many runs the caller will ask for before it tells any result.
        """
        if self._owed:
            return self.ask_for(self._owed.pop())
        if self.cut_off and self.results.spent < self.budget:
            return self.ask_for(next(iter(self.cut_off)))
        if (design := self._marked_design()) is not None:
            return self.ask_for(self._next_of_a_marked(design))
        if self._propose(wanted):
            return self.ask_for(self.next_of(self._proposed.popleft()))
        if self.journal:
            self.journal.flush()
        return None

    def has_more(self) -> bool:
        """Return whether `ask` has a run. Call it only while none is pending, so that no result can
        arrive between this decision and the next `ask`."""
        if self._owed or (self.cut_off and self.results.spent < self.budget):
            return True
        return self._marked_design() is not None or self._propose(1)

    def _marked_design(self) -> int | None:
        design = self.marked.due(self._pending)
        if design is None or self._study.is_spent(self._pending.total):
            return None
        return design

    def _next_of_a_marked(self, design: int) -> Task:
        leader = self.marked.leader
        is_paired = self._is_common and self.designs.factors and leader not in (None, design)
        if is_paired and leader is not None and design == self.marked.baseline:
            return self.task_of(design, self._numbering.take_from(design, leader))
        return self.next_of(design)

    def _may_run(self, design: int) -> bool:
        return design == self.designs.baseline or not self.results.excluded[design]

    def _propose(self, wanted: int) -> bool:
        if not self._proposed:
            self._proposed += self.sampler.propose(self._study, self._pending, wanted)
        return bool(self._proposed)

    def ask_for(self, task: Task) -> Task:
        """Start this run, whatever the sampler would propose."""
        self.under_way[task] = lasted = self.cut_off.pop(task, 0.0)
        self._pending.add(task.design, self.batch)
        if self.journal:
            self._note(task, PENDING, lasted)
        return task

    def next_of(self, design: int) -> Task:
        if self._is_common and not self.sampler.shares_seeds:
            baseline = self.designs.baseline
            if self.sampler.runs_finalists and baseline is not None and design != baseline:
                return self.task_of(design, self._numbering.take_from(design, baseline))
            return self.task_of(design, self._numbering.take_unshared(design))
        return self.task_of(design, self._numbering.take(design))

    def owe(self, designs: Iterable[int]) -> list[Task]:
        """Have `ask` give the next replication of each."""
        tasks = [self.next_of(design) for design in designs if self._may_run(design)]
        self._owed += tasks
        return tasks

    def task_of(self, design: int, number: int) -> Task:
        place = None if self._is_common else self._place_of(design)
        return Task(design, number, stream_of(self.setup.seed, place), self.designs.packed(design))

    def _place_of(self, design: int) -> int:
        if design not in self._streams:
            own = self.designs.stream_of(design)
            self._streams[design] = int(self._places[design]) if own is None else own
        return self._streams[design]

    def _end(self, task: Task) -> None:
        if self.under_way.pop(task, None) is not None:
            self._pending.add(task.design, -self.batch)

    def _note(self, task: Task, kind: str, lasted: float) -> None:
        if self.journal:
            stream = () if self.setup.question.common else task.stream
            number = task.number * self.batch + 1
            self.journal.unfinished(task.design, number, numbered(kind, number, lasted, stream))

    # Tell

    def read(self, task: Task, result: Result) -> Result:
        """Add the objective's value to a result, or turn it into a failure if an output is
        missing."""
        outputs: Any = result.batch.outputs if result.batch else result.outputs
        if outputs is None:
            return result
        if self.results.table.wanted and not (result.again or self._answered):
            self._see_first_outputs(task, result, outputs)
        table = self.results.table
        table.check_known(task.design, outputs)
        try:
            if result.batch:
                table.check_batch(result.batch.outputs, every=self.setup.rules.stops)
                return result
            return result._replace(value=table.value_of(outputs, result.time))
        except ValueError as error:
            return result._replace(failure=str(error))

    def tell(
        self, task: Task, result: Result, time: float, seconds: float = math.nan, why: str = ""
    ) -> None:
        """Record a result from `read`, or a failure, at a cost of `time`. The log keeps `why`."""
        design = task.design
        failed = bool(result.failure)
        if self.batch > 1 or result.batch:
            self._tell_block(self._block(task, result, time), result, why)
        else:
            value = self.setup.rules.value_of(result) if failed else result.value
            row = Row(design, task.number, value, time, failed, result.outputs, seconds)
            if self.journal:
                if self.journal.is_open_ended:
                    self._lay_out_the_log(row.outputs, failed, result)
                self.journal.append(row, why, may_wait=0 < result.seconds < _WORTH_A_WRITE)
            self.results.add(row)
        self.marked.see(design)
        self._end(task)
        self.cut_off.pop(task, None)
        self.unwanted.discard(task)
        if not self._is_budget_checked and self.results.size >= FIRST_RUNS:
            self.check_budget(float(np.median(self.results.rows.time)))

    def check_budget(self, run_time: float) -> None:
        """Warn, at most once, if the budget is too small for runs that take this long."""
        assert self.setup.allocation
        if self._is_budget_checked:
            return
        self._is_budget_checked = True
        budget = self.budget
        if time_ahead := self.setup.allocation.time_ahead:
            budget = min(budget, self.results.spent * (1 + time_ahead()))
        if run_time:
            allowed = int(np.count_nonzero(~self.results.excluded))
            if self.setup.must_run_all:
                warn_if_no_confidence(allowed, budget / run_time)
            else:
                warn_if_thin(self.designs.given, self.names, allowed, budget / run_time)

    def _block(self, task: Task, result: Result, time: float) -> Block:
        table = self.results.table
        outputs, times = result.batch or ({}, None)
        if times is None:
            times = np.full(self.batch, time / self.batch)
        value = table.values_of(outputs, times) if outputs else np.full(self.batch, np.nan)
        failed = np.isnan(value)
        value[failed] = self.setup.rules.value_of(result)
        named = outputs if outputs and table.wanted else None
        return Block(task.design, task.number * self.batch, value, times, failed, named)

    def _tell_block(self, block: Block, result: Result, why: str) -> None:
        if self.journal:
            if self.journal.is_open_ended:
                self._lay_out_the_log(block.outputs, bool(block.failed.all()), result)
            self.journal.append_block(block, why)
        self.results.add_block(block)

    def end_unfinished(self, task: Task, lasted: float) -> None:
        """Record that a run was cut off. It is asked for again, with the same random numbers."""
        if task in self.unwanted:
            return
        lasted = max(float(lasted), self.under_way.get(task, 0.0), self.cut_off.get(task, 0.0))
        self._note(task, CUT_OFF, lasted)
        self._end(task)
        self.cut_off[task] = lasted
        self.run_again.add(task)

    def withdraw(self, task: Task) -> None:
        """Forget a run that never began, or that says nothing about its design."""
        if self.under_way[task] > 0:  # it is known to be slow, which must not be forgotten
            self.end_unfinished(task, 0.0)
            return
        if self.journal:
            self.journal.withdraw(task.design, task.number * self.batch + 1)
        self._end(task)
        self._numbering.give_back(task.design, task.number)

    def leave_out(self, rows: Iterable[int], why: str = "") -> None:
        """Keep these results out of every verdict from now on."""
        own = self.results.rows
        for row in rows:
            own.left_out[row] = True
            if self.journal:
                note = Note(LEFT_OUT, int(own.number[row]) + 1, text=why)
                self.journal.remark(int(own.design[row]), note)
            if why:
                self.doubts.append(VerdictWarning(why, unsettles=False))

    def doubt(self, why: str) -> None:
        """Add a reason not to be confident to every verdict from now on."""
        if why not in (doubt.text for doubt in self.doubts):
            self.doubts.append(VerdictWarning(why))
            if self.journal:
                self.journal.remark(int(self.results.rows.design[-1]), Note(IN_DOUBT, text=why))

    # Begin from a log

    def resume(self, journal: Journal, rerun: bool) -> None:
        """Continue from this log, and append to it. With `rerun`, its failures are run again."""
        self.journal = journal
        past, failures = self.setup.rules.applied_to(journal.past, rerun)
        self.tell_log(journal.claim._replace(log=past))
        unfinished = {task[:2] for task in [*self.under_way, *self.cut_off]}
        for design, number in sorted(set(failures) - unfinished, key=lambda each: -each[1]):
            if self._may_run(design):
                self._numbering.reserve(design, number)
                self._owed.append(self.task_of(design, number))
        # Those that an interruption lost were the slow ones, which may be the worse.
        has_room = self.question.ending.early or self.results.spent < self.budget
        if has_room and not (self.designs.factors and self._is_common):  # whose numbers have gaps
            self.run_again.update(self.owe(self._numbering.interrupted()))

    def tell_log(self, claim: Claim) -> None:
        """Load past results. Call it before anything is asked."""
        log = claim.log
        self.results.add_log(log)
        if claim.outside and self.results.factors:
            self.results.add_outside(*claim.outside)
        self.batch = max(self.batch, log.batch)
        self.changes = claim.changes
        self.doubts = list(log.doubts)
        self._places = claim.places
        self._streams = {}
        self._answered = self.results.table.has_seen_all
        self._numbering = Numbering(self.results, self.batch)
        self._take_unfinished(log)
        self._begin_allocating()

    def _take_unfinished(self, log: Log) -> None:
        for design, stream, note, _ in log.unfinished:
            number = -1 if stream else (note.number - 1) // self.batch  # another seed's pairs none
            task = self.task_of(design, number)
            task = task._replace(stream=note.stream or task.stream)
            self._numbering.reserve(design, number)
            if not self._may_run(design):
                self.unwanted.add(task)
            else:
                (self.cut_off if note.kind == CUT_OFF else self.under_way)[task] = note.lasted
        self.run_again.update(self.cut_off)

    def _begin_allocating(self) -> None:
        """Create the sampler for the results so far. Refuse options that do not go together."""
        self.marked = MarkedDesigns(self.designs, self.results)
        allocation = self.setup.allocation
        if allocation is None:
            return
        results = self.results
        ending = self.question.ending
        rules = self.setup.rules
        rules.check_fit(results.table.simulated)
        self.budget = math.inf
        if allocation.budget is not None or not allocation.time_ahead:
            self.budget = ending.checked_budget(allocation.budget, results.table.simulated)
        self.sure_to_spend = 0.0 if allocation.time_ahead else ending.budget_to_spend(self.budget)
        self._study = LiveStudy(results, allocation, self.budget, rules.skips, self.names)
        self.sampler = sampler_for(allocation.policy, self._study)
        self._proposed.clear()
        self._pending = Pending((task.design, self.batch) for task in self.under_way)

    # The first result

    def _see_first_outputs(self, task: Task, result: Result, outputs: Collection[str]) -> None:
        """Interpret the goal's names again, now that the first result shows which outputs there
        are."""
        table = self.results.table
        try:
            meant = self.setup.question.among([*table.known, *outputs])
            if table.is_new and not (meant == self.question and table.holds_among(outputs)):
                self.results.read_again(meant, list(outputs))
                self._begin_allocating()
            self.results.table.check_first(outputs, self.setup.patient)
        except InputError:
            if not self.setup.patient:  # nobody will tell it again, and the run is still good
                self._log_in_spite_of_the_goal(task, result)
            raise
        self._answered = True

    def _log_in_spite_of_the_goal(self, task: Task, result: Result) -> None:
        if self.journal and self.journal.is_open_ended and result.outputs:
            self._lay_out_the_log(result.outputs, False, result)
            self.journal.append(
                Row(task.design, task.number, 0, result.time, False, result.outputs)
            )
            self._end(task)

    def _lay_out_the_log(
        self, outputs: Mapping[str, Any] | None, failed: bool, result: Result
    ) -> None:
        assert self.journal
        table = self.results.table
        if shows_outputs(outputs, failed):
            columns = table.columns_for(outputs) if outputs else ["value"]
            clock = self.setup.wants_the_clock and not (result.clocked or result.batch)
            self.journal.first_result_has(
                ResultShape(columns, table.wanted, clock, not result.ran_a_program)
            )


def say_what_is_new(claim: Claim) -> None:
    for change in claim.changes if claim.is_news else ():
        warn(change, DataWarning)
