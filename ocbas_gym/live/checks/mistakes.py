"""Watching a live simulator for the mistakes that would give a confident wrong answer."""

import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.display.text import amount
from ocbas_gym.errors import SimulatorWarning, VerdictWarning, warn
from ocbas_gym.live.checks.repeated_runs import RepeatedRuns
from ocbas_gym.live.checks.shared_files import SharedFiles
from ocbas_gym.live.results import Results
from ocbas_gym.simulators.programs.command import Command
from ocbas_gym.simulators.replication import WATCHED, Result, Task
from ocbas_gym.system.arrays import Floats

_MIXED_MARKS = set(".,?")  # both decimal marks, and a number that either would fit
_PACE_CHECK = 2_000  # replications
_FIRST_REPEAT_CHECK = 64  # replications. Each later check is after four times as many


class MistakeWatch:
    """It warns as soon as it sees a mistake, so that a long run can be stopped and mended."""

    def __init__(self, simulate: Any) -> None:
        self._is_program = isinstance(simulate, Command)
        self.files: SharedFiles | None = None  # if parallel runs share a folder
        self.repeats = RepeatedRuns(simulate)
        self._first_calls: list[int] = []  # of each process, among the results that it has seen
        self._seconds: list[float] = []
        self._fixed_seed_judged = False
        self._next_repeat_check = _FIRST_REPEAT_CHECK
        self._pace_began = 0.0, 0.0
        self._warned: list[str] = []
        self._marks: set[str] = set()

    def see(
        self, results: Results, task: Task, result: Result, pending: Collection[Task], budget: float
    ) -> None:
        """Call it once this result is in the `results`. `budget` is the time sure to be spent."""
        self._seconds.append(result.seconds)
        self.repeats.see(task, result)
        seen = len(self._seconds)
        if not result.call and not result.failure:
            self._first_calls.append(seen - 1)
        if result.doubt and result.doubt not in self._warned:
            self._warn_and_keep(result.doubt)
        if result.marks and not self._marks >= _MIXED_MARKS:
            self._see_marks(result.marks)
        if not self._fixed_seed_judged and task.number < WATCHED and not result.failure:
            self._check_fixed_seed(results, result.drew and not self._is_program)
        if self.files and self.files.watching:
            self.files.see(task, pending)
            if self.files.found:
                self._warn_of_files(self.files.found)
        if seen == self._next_repeat_check:
            self._next_repeat_check *= 4
            if found := self.repeats.found(results):
                self._next_repeat_check = 0
                warn(found[1], SimulatorWarning)
        if seen == _PACE_CHECK // 2:  # past any compiling
            self._pace_began = time.monotonic(), results.spent
        elif seen == _PACE_CHECK and result.clocked:
            self._check_pace(results.spent, budget)

    def seconds(self, results: Results) -> Floats:
        """Each row's time by the clock, or NaN where that is not known."""
        logged = len(results.rows.design) - len(self._seconds)
        seconds = np.append(np.full(logged, np.nan), self._seconds)
        seconds[self._rows_of_first_calls(results)] = np.nan
        return seconds

    def _rows_of_first_calls(self, results: Results) -> list[int]:
        """A log's first row was one too."""
        logged = len(results.rows.design) - len(self._seconds)
        return [0] * bool(logged) + [logged + seen for seen in self._first_calls]

    def _warn_and_keep(self, text: str) -> None:
        self._warned.append(text)
        warn(text, SimulatorWarning)

    def _see_marks(self, marks: str) -> None:
        self._marks.update(marks)
        if self._marks >= _MIXED_MARKS:
            self._warn_and_keep(
                "The program prints some numbers with a decimal point and some with a comma, so "
                "one such as 1.250 may have been read 1,000 times too large or small. Name its "
                "decimal mark with decimal (--decimal), and start a new log."
            )

    def _warn_of_files(self, files: list[str]) -> None:
        if self._is_program:
            fix = "Give folder (--folder), so that each run works in a copy of its own"
        else:
            fix = "Have each run work in a temporary folder of its own"
        self._warn_and_keep(
            f"Parallel runs overwrite the same file, {', '.join(files[:3])}. If a run reads it "
            f"back, it may get another's result, and the means are then mixed. {fix}."
        )

    def _check_fixed_seed(self, results: Results, drew: bool) -> None:
        if drew or (results.successes[results.usable] < 3).any():
            self._fixed_seed_judged = drew
            return
        self._fixed_seed_judged = True
        tally = results.measured[results.table.lead].tally
        values = set(tally.anchor[results.usable, 0].tolist())
        counts = len(values) <= 2 and all(value.is_integer() for value in values)  # of rare events
        if not (counts or any(each.tally.squares.any() for each in results.measured)):
            warn(
                "Every design has given the same value three times. A model that seeds itself "
                "with a constant repeats one run, and the choice then rests on that run's luck. "
                f"{self.repeats.how_to_seed}.",
                SimulatorWarning,
            )

    def _check_pace(self, spent_now: float, budget: float) -> None:
        wall = time.monotonic() - self._pace_began[0]
        spent = spent_now - self._pace_began[1]
        if not wall > 4 * spent > 0:
            return
        expected = budget * wall / spent
        if expected > 2:
            warn(
                f"A run takes only {2e6 * spent / _PACE_CHECK:.2g} µs, far less than the "
                f"bookkeeping around it, so the budget of {amount(budget)} s will take "
                f"about {expected:,.0f} s. Average many runs in each call, or return (value, 1) "
                "and give the budget in runs.",
                SimulatorWarning,
            )

    def review(self, results: Results, names: Sequence[str]) -> list[VerdictWarning]:
        """Set aside the results that must not count, and say what the verdict should add."""
        costs = results.rows.cost[~np.isnan(results.rows.cost)]
        # A file that is overwritten may be harmless. A value seen twice says that it was read back.
        mixed = bool(self.files and self.files.found) and len(np.unique(costs)) < len(costs)
        mixed |= self._marks >= _MIXED_MARKS
        said = [VerdictWarning(text, grave=False, unsettles=mixed) for text in self._warned]
        return [
            *said,
            *self.repeats.set_aside(results),
            *self._set_aside_first_calls(results, names),
        ]

    def _set_aside_first_calls(
        self, results: Results, names: Sequence[str]
    ) -> Iterator[VerdictWarning]:
        """A process's first call, if it was far slower than its design's others and far off too."""
        rows = results.rows
        first_calls = self._rows_of_first_calls(results)
        for row in first_calls:
            others = (rows.design == rows.design[row]) & ~np.isnan(rows.cost)
            others[first_calls] = False
            if (count := others.sum()) < 3 or rows.failed[row]:
                continue
            slower = rows.time[row] / max(rows.time[others].max(), NEAR_ZERO)
            costs = rows.cost[others]
            # The fewer there are to compare with, the more it must stand out.
            if slower > 3 + 60 / count and abs(rows.cost[row] - costs.mean()) > 3 * np.ptp(costs):
                results.set_aside(row)
                yield VerdictWarning(
                    f"The first call, of {names[rows.design[row]]!r:.80}, took {slower:,.0f} "
                    "times as long as any other of that design, and its value was as far out. "
                    "That is likely the cost of an import or a compile, so its value is left "
                    "out. Call the simulator once beforehand."
                )
