"""The loop of `select_best`: ask the experiment for runs, run them, and tell it their results.

Everything that depends on the clock is here: the deadline, and pauses before retries.
"""

import time
from collections.abc import Callable

from ocbas_gym.errors import SimulatorError, VerdictWarning
from ocbas_gym.live import outages
from ocbas_gym.live.concluding import has_answer, selection_of
from ocbas_gym.live.deadline import WallClock
from ocbas_gym.live.diagnostics.changed_model import check_same_model
from ocbas_gym.live.diagnostics.data import with_warnings
from ocbas_gym.live.diagnostics.failed_runs import too_few_successes
from ocbas_gym.live.failures import takes_a_stand_in
from ocbas_gym.live.reports.selection import Selection
from ocbas_gym.live.supervisor import Supervisor
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.simulators.replication import Result, StallGuard, Task, which
from ocbas_gym.simulators.workers.base import Ended, Runner
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.interrupts import LAST_WORDS, Shield

_POLL_SECONDS = 0.002
_COMPILE_SECONDS = 10.0  # at most, to start numba and compile one kernel
_WAITING_SHARE = 0.02  # of the elapsed time, that may go to waiting for a chance to compile
_INTERRUPTED = "It was interrupted. Run it again with the same log to continue."
_AT_THE_DEADLINE = "It stopped at the deadline."


class Driver:
    """`hints` are put before and after the advice on a failure. `on_progress` is called after each
    batch of results."""

    def __init__(
        self,
        supervisor: Supervisor,
        runner: Runner,
        clock: WallClock,
        hints: tuple[str, str],
        on_progress: Callable[[], None],
        has_outputs: bool,
    ) -> None:
        self._supervisor = supervisor
        self._state = state = supervisor.state
        self.runner = runner
        self._clock = clock
        self._hints = hints
        self._on_progress = on_progress
        self._guard = StallGuard(state.sure_to_spend)
        self._shield = Shield()  # Ctrl-C waits while a result is being told
        self._has_outputs = has_outputs  # or a batch, and not just a value
        self._late = False  # whether the deadline has ended the runs
        self._warnings: list[VerdictWarning] | None = None  # about this run, once it has stopped
        self._began: dict[Task, float] = {}  # when each that is under way did
        self._waited_to_compile = 0.0  # seconds
        self._repeating: Task | None = None  # a logged replication that is under way
        self._paused: dict[Task, float] = {}  # until when. Each keeps its worker's place

    def run(self) -> None:
        """Keep the runner full, starting a replication as soon as another ends."""
        self._clock.begin_runs()
        last_words = LAST_WORDS.offering(lambda: self.result(interrupted=True))
        with self._shield.installed(), last_words, thresholds.asking(self.may_compile):
            try:
                if (state := self._state).journal and state.results.successes.any():
                    check_same_model(
                        state.results, state.names, state.batch, self._repeat, state.journal.name
                    )
                self._ask_run_tell()
            finally:  # after the deadline, an error or Ctrl-C, still log what has finished
                stopped = self._clock.elapsed()
                with self._shield:
                    self._tell_late(self._collect(wait=False))
                    self._close(stopped)

    def _repeat(self, design: int, number: int) -> Result | None:
        """Run a logged replication again, without recording it. Return None at the deadline."""
        self._repeating = self._state.task_of(design, number)
        self.runner.start(self._repeating)
        while not self._is_late():
            for task, result, _ in self.runner.collect():
                if not result.again:
                    self._repeating = None
                    return result
                self.runner.start(task)
        return None

    def _ask_run_tell(self) -> None:
        while not self._is_late():
            if self._paused:
                self._start_those_due()
            while self.runner.room() > len(self._paused) and (task := self._supervisor.ask()):
                self._start_or_pause(task)
            if self.runner.under_way():
                self._tell(self._collect())
            elif self._paused:
                pause = min(self._paused.values()) - time.monotonic()
                time.sleep(min(max(pause, 0), self._clock.left()))
            else:
                with self._shield:
                    if not self._supervisor.find_more():
                        return

    def _close(self, stopped: float) -> list[VerdictWarning]:
        """Tell the experiment which runs were cut off. Later calls only return the same
        warnings."""
        if self._warnings is None:
            self._warnings = []
            lasted = {task: stopped - began for task, began in self._began.copy().items()}
            with thresholds.asking(lambda: False):
                self._warnings = self._supervisor.close(lasted)
        return self._warnings

    def result(self, interrupted: bool = False) -> Selection:
        """Return the experiment's result, with the warnings that concern only this call."""
        state = self._state
        failures = self._supervisor.failures
        warnings = self._close(self._clock.elapsed())
        if not has_answer(state) and (state.results.failures.any() or failures.last):
            raise too_few_successes(failures, bool(state.journal and state.results.failures.any()))
        if not has_answer(state) and (self._late or self._began):
            raise SimulatorError(
                "Too few designs had finished a run when the time was up, after "
                f"{self._clock.elapsed():.3g} s. Give a later deadline."
            )
        ended_early = _INTERRUPTED if interrupted else _AT_THE_DEADLINE if self._late else ""
        is_hurried = interrupted or self._clock.limited
        with thresholds.asking(lambda: not is_hurried):
            selection = selection_of(state, self._supervisor.watch.repeats.unwatched(), ended_early)
        return with_warnings(selection, warnings)

    def may_compile(self) -> bool:
        """Refuse near the deadline, and while a run is being timed, since compiling could slow it.

        For a small share of the time, it waits for such runs to finish.
        """
        while self._clock.left() > _COMPILE_SECONDS:
            if self.runner.is_idle() or not self._supervisor.failures.in_seconds:
                return True
            if self._waited_to_compile > _WAITING_SHARE * self._clock.elapsed():
                break
            time.sleep(_POLL_SECONDS)
            self._waited_to_compile += _POLL_SECONDS
        return False

    def _is_late(self) -> bool:
        self._late = self._clock.limited and not self._clock.left()
        return self._late

    def _start_or_pause(self, task: Task) -> None:
        """Start a run, after a pause if an outage is suspected."""
        if self._supervisor.outages.suspected:
            has_worked = self._state.results.successes.any()
            self._paused[task] = time.monotonic() + (outages.PAUSE_SECONDS if has_worked else 0.0)
        else:
            self._start(task)

    def _start_those_due(self) -> None:
        for task in [task for task, due in self._paused.items() if due <= time.monotonic()]:
            del self._paused[task]
            self._supervisor.start_again(task)
            self._start(task)

    def _start(self, task: Task) -> None:
        self._began[task] = self._clock.elapsed()
        self.runner.start(task)

    def _collect(self, wait: bool = True) -> list[Ended]:
        finished = self.runner.collect(wait)
        if self._repeating:  # it was cut short, and nothing else has begun
            return []
        if not self._has_outputs:
            return finished
        read = self._state.read
        return [Ended(task, read(task, result), error) for task, result, error in finished]

    def _tell(self, finished: list[Ended]) -> None:
        with self._shield:
            if self._is_late():  # a program that the deadline has ended has not failed
                self._tell_late(finished)
            else:
                self._tell_in_time(finished)
        self._on_progress()

    def _tell_late(self, finished: list[Ended]) -> None:
        for task, result, _ in finished:
            if not (result.failure or result.again):
                self._began.pop(task, None)
                self._supervisor.tell_late(task, result)

    def _tell_in_time(self, finished: list[Ended]) -> None:
        """Record the finished runs. Every success is recorded before any error is raised."""
        supervisor = self._supervisor
        successes = []
        failures = []
        for ended in finished:
            task, result, _ = ended
            del self._began[task]
            if result.again:
                self._paused[task] = 0.0
            elif not result.failure:
                successes.append(ended)
                supervisor.tell(task, result)
            elif (pause := self._pause_before_retry(ended)) is not None:
                self._paused[task] = time.monotonic() + pause
            else:
                failures.append(ended)
        for task, result, _ in successes:
            self._guard.check(task.design, self._state.names[task.design], task.number, result.time)
        if failures and supervisor.failures.rules.stops:
            raise self._stopping_error(failures) from failures[0].error
        for task, result, _ in failures:
            supervisor.fail(task, result)

    def _pause_before_retry(self, ended: Ended) -> float | None:
        task, result, _ = ended
        return self._supervisor.failures.note(self._state.names[task.design], task, result)

    def _ways_to_go_on(self) -> str:
        """Describe the failure options that are compatible with the goal and the policy."""
        allocation = self._state.setup.allocation
        ways = []
        if not (allocation and isinstance(allocation.policy, Procedure)):
            ways.append("'skip'")
        if takes_a_stand_in(self._state.results.table.simulated):
            ways.append("a value to count them as")
        go_on = f"To go on past failures, set on_failure (--on-failure) to {' or to '.join(ways)}. "
        return f"{go_on if ways else ''}retries (--retries) tries a failed run again."

    def _stopping_error(self, failures: list[Ended]) -> SimulatorError:
        names = self._state.names
        record = self._supervisor.failures
        task, result, _ = failures[0]
        full_stop = "" if "\n" in result.failure else "."
        lines = [f"{which(names[task.design], task.number)} {result.failure}{full_stop}"]
        if (tries := record.tries(task)) > 1:
            lines.append(f"It was tried {tries} times.")
        if record.kept_folders:
            lines.append(f"The failed run's folder is kept: {', '.join(record.kept_folders)}")
        if others := [*(ended.task for ended in failures[1:]), *self.runner.under_way()]:
            also = "; ".join(which(names[each.design], each.number) for each in others)
            lines.append(f"Also under way: {also}.")
        lines.append(self._ways_to_go_on().join(self._hints))
        return SimulatorError("\n".join(lines))
