"""Watching a live simulator for the mistakes that would give a confident wrong answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ocbas_gym.errors import SimulatorWarning, VerdictWarning, warn
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.inference.live.results import Results
from ocbas_gym.live.diagnostics.repeated_runs import RepeatedRuns, doubt_about
from ocbas_gym.live.diagnostics.shared_files import SharedFiles
from ocbas_gym.live.state import State
from ocbas_gym.simulators.programs.command import Command
from ocbas_gym.simulators.replication import Result, Task

_MIXED_MARKS = set(".,?")  # both decimal marks, and a number that either would fit
_FIRST_REPEAT_CHECK = 64  # replications. Each later check is after four times as many


class MistakeWatch:
    """Warns as soon as it sees a mistake, so that a long study can be stopped and corrected."""

    def __init__(self, simulate: Any, batch: int) -> None:
        self._batch = batch
        self._is_program = isinstance(simulate, Command)
        self.files: SharedFiles | None = None  # if parallel runs share a folder
        self.repeats = RepeatedRuns(simulate, batch)
        self._first_calls: list[int] = []  # the row of each process's
        self._seen = 0  # results
        self._next_repeat_check = _FIRST_REPEAT_CHECK
        self._remarks: list[str] = []  # warnings that do not bear on the choice
        self._doubts: list[str] = []  # and those that do
        self._marks: set[str] = set()

    def see(self, state: State, task: Task, result: Result) -> None:
        """Inspect a result that has just been recorded."""
        results = state.results
        self.repeats.see(task, result)
        seen = self._seen = self._seen + 1
        # A run that was cut off before is known to be a slow one, whichever call it is.
        if not (result.call or result.failure or task in state.run_again):
            self._first_calls.append(len(results.rows.design) - 1)
        if result.doubt and result.doubt not in self._remarks:
            self._remarks.append(result.doubt)
            warn(result.doubt, SimulatorWarning)
        if result.marks and not self._marks >= _MIXED_MARKS:
            self._see_marks(result.marks)
        if self.files and self.files.watching:
            self.files.see(task, state.under_way)
            if self.files.found:
                self._warn_of_files(self.files.found)
        if seen == self._next_repeat_check:
            self._next_repeat_check *= 4
            if found := self.repeats.found(results):
                self._next_repeat_check = 0
                warn(found[1], SimulatorWarning)

    def _warn_of_a_doubt(self, text: str) -> None:
        self._doubts.append(text)
        warn(text, SimulatorWarning)

    def _see_marks(self, marks: str) -> None:
        self._marks.update(marks)
        if self._marks >= _MIXED_MARKS:
            self._warn_of_a_doubt(
                "The program prints some numbers with a decimal point and some with a comma, so "
                "one such as 1.250 may have been read 1,000 times too large or small. Name its "
                "decimal mark with decimal (--decimal), and start a new log."
            )

    def _warn_of_files(self, files: list[str]) -> None:
        if self._is_program:
            fix = "Give folder (--folder), so that each run works in a copy of its own"
        else:
            fix = "Have each run work in a temporary folder of its own"
        self._warn_of_a_doubt(
            f"Parallel runs overwrite the same file, {', '.join(files[:3])}. If a run reads it "
            f"back, it may get another's result, and the means are then mixed. {fix}."
        )

    def review(self, state: State) -> list[VerdictWarning]:
        """Tell the experiment about any doubts that its results alone do not show.

        Return the warnings that concern only this call.
        """
        results = state.results.copy()
        results.set_aside(results.rows.left_out)
        if found := self.repeats.found(results):
            seen_anyway = RepeatedRuns().found(results)
            if not seen_anyway or seen_anyway[0].found < found[0].found:
                state.leave_out(np.flatnonzero(found[0].rows).tolist())
                state.doubt(doubt_about(*found).text)
            results.set_aside(found[0].rows)
        for row, why in self._odd_first_calls(results, state):
            state.leave_out([row], why)
        for text in self._doubts:
            state.doubt(text)
        return [VerdictWarning(text, grave=False) for text in self._remarks]

    def _odd_first_calls(self, results: Results, state: State) -> Iterator[tuple[int, str]]:
        """Yield each process's first call that was far slower than its design's others, and whose
        value is an outlier too."""
        rows = results.rows
        was_logged = len(rows.design) > self._seen * self._batch
        first_calls = [0] * was_logged + self._first_calls  # a log's first row was one too
        costs = results.simulated_costs
        for row in first_calls if self._batch == 1 else ():
            others = (rows.design == rows.design[row]) & ~np.isnan(costs).any(axis=0)
            others[first_calls] = False
            if (count := others.sum()) < 3:
                continue
            slower = rows.time[row] / max(rows.time[others].max(), NEAR_ZERO)
            usual = costs[:, others]
            is_far_off = np.abs(costs[:, row] - usual.mean(axis=1)) > 3 * np.ptp(usual, axis=1)
            # The fewer there are to compare with, the more it must stand out.
            if slower > 3 + 60 / count and is_far_off.any():
                yield (
                    row,
                    (
                        f"The first call, of {state.names[rows.design[row]]!r:.80}, took "
                        f"{slower:,.0f} times as long as any other of that design, and its value "
                        "was as far out. That is likely the cost of an import or a compile, so its "
                        "value is left out. Call the simulator once beforehand."
                    ),
                )
