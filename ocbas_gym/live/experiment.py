"""An experiment: it says what to run, is told what came of that, and gives the answer so far.

It owns no process and no clock. `driver.py` has those.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ocbas_gym.beliefs.cut_off import NOTHING_CUT_OFF, CutOff
from ocbas_gym.errors import InputError
from ocbas_gym.live.checks.cut_off_runs import CutOffRuns
from ocbas_gym.live.checks.data import warnings_of_data, with_warnings
from ocbas_gym.live.checks.failed_runs import too_few_successes, warnings_of_failures
from ocbas_gym.live.checks.mistakes import MistakeWatch
from ocbas_gym.live.dispatch.ahead import step_ahead
from ocbas_gym.live.dispatch.base import Allocation
from ocbas_gym.live.dispatch.choice import dispatcher_for
from ocbas_gym.live.failures import FailureRules, Failures
from ocbas_gym.live.numbering import Numbering
from ocbas_gym.live.outages import Held
from ocbas_gym.live.results import Results
from ocbas_gym.logs.journal import Journal
from ocbas_gym.logs.log import Log
from ocbas_gym.policies.rules.baselines import OCBA, OCBAS
from ocbas_gym.reports.report import Report
from ocbas_gym.reports.selection import Selection
from ocbas_gym.simulators.replication import Result, Task
from ocbas_gym.simulators.seeds import stream_of
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Floats, Ints

_SECOND_LOOKS = 12  # more runs of each design, at most, to tell a clock's seed from chance
_STOP_ON_FAILURE = FailureRules()


class Experiment:
    """`known` has the designs' own numbers by name, and `outputs` the names of the simulated ones,
    if a log has shown them. To `ask` for single runs, it needs an `allocation`."""

    def __init__(
        self,
        designs: Sequence[Any],
        names: Sequence[str],
        question: Question,
        known: Mapping[str, Floats],
        outputs: Collection[str],
        *,
        seed: int = 0,
        allocation: Allocation | None = None,
        rules: FailureRules = _STOP_ON_FAILURE,
        watch: MistakeWatch | None = None,
    ) -> None:
        self.designs = designs
        self.names = names
        self.results = Results(len(names), question.among([*known, *outputs]), known, outputs)
        self.failures = Failures(rules, self.results)
        # The runs that were asked for and not yet told, with how many failures came before each.
        self.pending: dict[Task, int] = {}
        self._as_written = question
        self._seed = seed
        self._allocation = allocation
        self._watch = watch
        self._journal: Journal | None = None
        self._numbering = Numbering(self.results)
        self._owed: list[Task] = []  # to run before the dispatcher is asked, last first
        self._second_looks = 0
        self._answered = False  # whether a result has shown that it has the goal's outputs
        self._begin_allocating()

    @property
    def question(self) -> Question:
        return self.results.question

    # Ask

    def ask(self) -> Task | None:
        """The next run. None if nothing more may start until more has been told."""
        outages = self.failures.outages
        if outages.held and self._failures_forbid_more():
            return None
        if outages.suspected:
            task = self._task(outages.design_to_try())
            self.dispatcher.begun(task.design)
        elif self._owed:
            task = self._owed.pop()
            self.dispatcher.begun(task.design)
        elif (design := self.dispatcher.start()) is not None:
            task = self._task(design)
        else:
            return None
        self.pending[task] = outages.failures
        return task

    def start_again(self, task: Task) -> None:
        """Say that a pending run starts only now, so that its success can end an outage."""
        self.pending[task] = self.failures.outages.failures

    def find_more(self) -> bool:
        """Call it when nothing is pending, and `ask` has nothing. False if it is over."""
        outages = self.failures.outages
        if outages.held and not outages.across_designs:
            self._count(outages.release(outages.failures))
            return True
        if (
            not self._watch
            or self._second_looks == _SECOND_LOOKS
            or self.results.spent >= self.budget
        ):
            return False
        self._second_looks += 1
        doubtful = self._watch.repeats.in_doubt(self.results)
        self._owe(doubtful)
        return bool(doubtful)

    def ask_ahead(self, budget: float | None, shrink: bool) -> tuple[Floats, Ints]:
        """How to spend a whole budget, with no result on the way: each design's time and runs."""
        return step_ahead(self.results.copy(), self.names, budget, shrink)

    # Tell

    def read(self, task: Task, result: Result) -> Result:
        """The result with the value that its outputs give, or as a failure if one is missing."""
        if result.outputs is None or not self.results.table.wanted:
            return result
        if not (result.again or self._answered):
            self._see_first_outputs(task, result, result.outputs)
        table = self.results.table
        table.check_known(task.design, result.outputs)
        try:
            return result._replace(value=table.value_of(result.outputs, result.time))
        except ValueError as error:
            return result._replace(failure=str(error), outputs=None)

    def tell(self, task: Task, result: Result) -> None:
        """Take a success, once it has been `read`."""
        failures = self.failures
        failures_before = self.pending.pop(task)
        failures.see(result)
        held = failures.outages.release(failures_before) if failures.outages.held else ()
        # In the order they happened, unless there is no mean run yet to price a failure by.
        if held and self.results.successes.any():
            self._count(held)
            held = ()
        self._record(task, result, result.value, result.time + failures.retry_time(task))
        self._count(held)

    def tell_late(self, task: Task, result: Result) -> None:
        """Take a success that came as the runs were being ended. It settles no failure."""
        self.pending.pop(task, None)
        self._record(task, result, result.value, result.time)

    def fail(self, task: Task, result: Result) -> None:
        """Take a failure. It is held until later results show whether it was the design's fault."""
        del self.pending[task]
        self.failures.outages.hold(task, result)

    def tell_log(self, log: Log) -> None:
        """Take past results, before anything is asked."""
        self.results.add_log(log)
        self._numbering = Numbering(self.results)
        self._begin_allocating()

    def resume(self, journal: Journal) -> None:
        """Carry on from this log, and append to it."""
        self._journal = journal
        past, to_run_again = self.failures.rules.applied_to(journal.past)
        self.tell_log(past)
        for design, number in sorted(set(to_run_again), key=lambda each: -each[1]):
            if not self.results.excluded[design]:
                self._numbering.reserve(design, number)
                self._owed.append(self._task(design, number))
        # Those that an interruption lost were the slow ones, which may be the worse.
        if self.question.ending.early or self.results.spent < self.budget:
            self._owe(self._numbering.interrupted())

    # Conclude

    def result(self, cut_off: CutOff = NOTHING_CUT_OFF, ended_early: str = "") -> Selection:
        """The answer so far. To ask for it changes nothing.

        `ended_early` is a sentence, if a deadline or an interruption has cut some runs off.
        """
        assert self._allocation
        policy, label = self._allocation[:2]
        if not self.has_answer and (self.results.failures.any() or self.failures.last):
            logged = bool(self._journal and self.results.failures.any())
            raise too_few_successes(self.failures, logged)
        report = self.report(cut_off, starves=label if type(policy) in (OCBA, OCBAS) else "")
        handed_to = hasattr(policy, "rule_under") and policy.rule_under(self.question)
        return Selection(
            **vars(report),
            budget=self.budget,
            policy=label,
            rule=handed_to or label,
            cut_off=np.bincount(cut_off.design, minlength=len(self.names)),
            ended_early=ended_early,
        )

    @property
    def has_answer(self) -> bool:
        """Whether enough designs have a result for any to be chosen."""
        allowed = ~self.results.excluded
        with_results = np.count_nonzero(self.results.successes[allowed])
        return bool(with_results >= min(self.question.top, allowed.sum()))

    def report(self, cut_off: CutOff = NOTHING_CUT_OFF, starves: str = "") -> Report:
        """`starves` names the rule that allocates, if it takes a variance of zero as true."""
        results = self.results.copy()
        names = self.names
        found = self._watch.review(results, names) if self._watch else []
        seconds = self._seconds(results)
        allowance = CutOffRuns(results, cut_off, seconds)
        allowance.apply(to_compare=True)
        if self._allocation:
            verdict = self.dispatcher.verdict(results, self._seed)
        else:
            verdict = results.verdict(self._seed)
        found += allowance.warnings(verdict, names)
        found += warnings_of_failures(self.failures, results, verdict, names, seconds)
        found += warnings_of_data(results, verdict, names, starves)
        allowance.apply(to_compare=False)
        report = Report(
            designs=list(self.designs),
            names=list(names),
            question=self.question,
            statistics=results.statistics(),
            output_statistics=results.output_statistics(),
            known=results.table.known_read,
            failures=results.failures,
            verdict=verdict,
            verdict_warnings=[],
        )
        return with_warnings(report, found)

    def _seconds(self, results: Results) -> Floats:
        """Each row's time by the clock, or NaN where that is not known."""
        if self.failures.in_seconds:
            return results.rows.time
        return (
            self._watch.seconds(results) if self._watch else np.full(len(results.rows.time), np.nan)
        )

    def _begin_allocating(self) -> None:
        """From the results as they stand. It refuses options that do not go together."""
        allocation = self._allocation
        if allocation is None:
            return
        results = self.results
        ending = self.question.ending
        rules = self.failures.rules
        rules.check_fit(results.table.simulated)
        self.budget = math.inf
        if allocation.budget is not None or not allocation.time_ahead:
            self.budget = ending.checked_budget(allocation.budget, results.table.simulated)
        self.sure_to_spend = 0.0 if allocation.time_ahead else ending.budget_to_spend(self.budget)
        self.dispatcher = dispatcher_for(results, allocation, self.budget, rules.skips)
        for task in [*self.pending, *(held.task for held in self.failures.outages.held)]:
            self.dispatcher.begun(task.design)

    def _see_first_outputs(self, task: Task, result: Result, outputs: Mapping[str, float]) -> None:
        """Only now is it known which outputs there are, and so what the goal's names mean."""
        table = self.results.table
        try:
            meant = self._as_written.among([*table.known, *outputs])
            if table.is_new and not (meant == self.question and table.holds_among(outputs)):
                self.results.read_again(meant, list(outputs))
                self._begin_allocating()
                if self._journal:
                    self._journal.expect(self.results.table.wanted)
            self.results.table.check_first(outputs)
        except InputError:
            if self._journal and table.is_new:  # if a name is misspelt, the run is still good
                self._journal.append(task.design, 0, result.time, task.number, False, outputs)
            raise
        self._answered = True

    def _task(self, design: int, number: int | None = None) -> Task:
        stream = stream_of(self._seed, None if self.question.common else design)
        return Task(design, self._numbering.take(design) if number is None else number, stream)

    def _owe(self, designs: Iterable[int]) -> None:
        """The next replication of each, whatever the dispatcher would say."""
        excluded = self.results.excluded
        self._owed += [self._task(design) for design in designs if not excluded[design]]

    def _failures_forbid_more(self) -> bool:
        """The dispatcher takes held failures for mean runs, though a time-out is far longer."""
        outages = self.failures.outages
        if outages.suspected and outages.hopeless(self.budget):
            return True
        spent = self.results.spent + outages.held_seconds
        return self.failures.in_seconds and bool(spent >= self.budget)

    def _count(self, released: Iterable[Held]) -> None:
        for held in released:
            task = held.task
            price = self.failures.price(task, held.result)
            if held.excused:
                self._numbering.give_back(task.design, task.number)
                self.dispatcher.withdraw(task.design)
            else:
                self._record(task, held.result, self.failures.rules.value_of(held.result), price)

    def _record(self, task: Task, result: Result, value: float, time: float) -> None:
        design, number, _ = task
        failed = bool(result.failure)
        if self._journal:
            self._journal.append(design, value, time, number, failed, result.outputs)
        self.results.add(design, number, value, time, failed, result.outputs)
        self.dispatcher.finish(design, failed)
        if self._watch:
            self._watch.see(self.results, task, result, self.pending, self.sure_to_spend)
