"""The extra care that `select_best` can take, since it runs the simulator itself.

It holds a failure back until later runs show whether it was part of an outage, decides what it
costs, and watches for a simulator that is set up wrongly.
"""

import math
from collections.abc import Iterable, Mapping

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.live.concluding import goes_by_the_clock
from ocbas_gym.live.diagnostics.failed_runs import warnings_of_this_run
from ocbas_gym.live.diagnostics.mistakes import MistakeWatch
from ocbas_gym.live.failures import Failures
from ocbas_gym.live.outages import Held
from ocbas_gym.live.state import State
from ocbas_gym.simulators.replication import Result, Task

_SECOND_LOOKS = 12  # more runs of each design, at most, to tell a clock's seed from chance


class Supervisor:
    def __init__(self, state: State, watch: MistakeWatch) -> None:
        self.state = state
        self.watch = watch
        self.failures = Failures(state.setup.rules, state.results, state.batch)
        self.outages = self.failures.outages
        self._failures_before: dict[Task, int] = {}  # each run that is under way began
        self._second_looks = 0

    def ask(self) -> Task | None:
        state = self.state
        outages = self.outages
        if outages.held and self._failures_forbid_more():
            return None
        if outages.suspected:
            task: Task | None = state.ask_for(state.next_of(outages.design_to_try()))
        else:
            task = state.ask()
        if task:
            self._failures_before[task] = outages.failures
        return task

    def start_again(self, task: Task) -> None:
        """Record that a run starts only now, so that its success can end an outage."""
        self._failures_before[task] = self.outages.failures

    def find_more(self) -> bool:
        """Look for more work when nothing is pending and `ask` has no run. Return False if there is
        none."""
        state = self.state
        if self.outages.held and not self.outages.across_designs:
            self._count(self.outages.release(self.outages.failures))
            return True
        if self._second_looks == _SECOND_LOOKS or state.results.spent >= state.budget:
            return False
        self._second_looks += 1
        return bool(state.owe(self.watch.repeats.in_doubt(state.results)))

    def tell(self, task: Task, result: Result) -> None:
        """Record a success."""
        failures_before = self._failures_before.pop(task)
        self.failures.see(result)
        held = self.outages.release(failures_before) if self.outages.held else ()
        # In the order they happened, unless there is no mean run yet to price a failure by.
        if held and self.state.results.successes.any():
            self._count(held)
            held = ()
        self._record(task, result, result.time + self.failures.retry_time(task))
        if held:
            self._count(held)

    def tell_late(self, task: Task, result: Result) -> None:
        """Record a success that arrived while the runs were being ended. It settles no held
        failure."""
        self.failures.see(result)
        self._record(task, result, result.time)

    def fail(self, task: Task, result: Result) -> None:
        del self._failures_before[task]
        self.outages.hold(task, result)

    def close(self, seconds: Mapping[Task, float]) -> list[VerdictWarning]:
        """Record everything outstanding, and return the warnings that concern only this call.

        The runs that are being cut off have lasted these `seconds`.
        """
        state = self.state
        self._count(self.outages.abandon())
        if state.journal:
            state.journal.flush()
        by_the_clock = goes_by_the_clock(state)
        for task in list(state.under_way):
            if task not in seconds:
                state.withdraw(task)
            elif by_the_clock:
                state.end_unfinished(task, seconds[task])
            else:
                state.end_unfinished(task, self.failures.as_time(seconds[task]))
        warnings = [*self.watch.review(state), *warnings_of_this_run(self.failures)]
        if state.journal:
            state.journal.tidy()
        return warnings

    def _failures_forbid_more(self) -> bool:
        """Return whether held failures have used up the budget. The sampler counts them as average
        runs, though a time-out is far longer."""
        budget = self.state.budget
        if self.outages.suspected and self.outages.hopeless(budget):
            return True
        spent = self.state.results.spent + self.outages.held_seconds
        return self.failures.in_seconds and bool(spent >= budget)

    def _count(self, released: Iterable[Held]) -> None:
        for held in released:
            price = self.failures.price(held.task, held.result)
            if held.excused:
                self.state.withdraw(held.task)
            else:
                self._record(held.task, held.result, price)

    def _record(self, task: Task, result: Result, time: float) -> None:
        if result.failure:  # to a goal that reads the run time, a slow failure is a time-out
            says_much = result.timed_out or not self.state.results.table.reads_time
        else:  # a first call may also have loaded the model
            says_much = result.call > 0
        seconds = result.seconds if says_much and not self.failures.by_the_clock else math.nan
        self.state.tell(task, result, time, seconds)
        self.watch.see(self.state, task, result)
