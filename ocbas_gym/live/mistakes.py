"""Watching a live simulator for the mistakes that would give a confident wrong answer."""

import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ocbas_gym.display.text import amount
from ocbas_gym.errors import VerdictWarning
from ocbas_gym.inference.estimates import NEAR_ZERO
from ocbas_gym.live.repeated_runs import RepeatedRuns
from ocbas_gym.live.results import Results
from ocbas_gym.live.shared_files import SharedFiles
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.replication import WATCHED
from ocbas_gym.simulators.runners import Ended, Runner
from ocbas_gym.system.arrays import Floats

_MIXED_MARKS = set(".,?")  # both decimal marks, and a number that either would fit
_PACE_CHECK = 2_000  # replications
_FIRST_REPEAT_CHECK = 64  # replications. Each later check is after four times as many


class MistakeWatch:
    """It warns as soon as it sees a mistake, so that a long run can be stopped and mended.

    `budget` is the time that the run is sure to take.
    """

    def __init__(
        self,
        results: Results,
        budget: float,
        simulate: Any,
        runner: Runner,
        files: SharedFiles | None,
    ) -> None:
        self._results = results
        self._budget = budget
        self._is_program = isinstance(simulate, Command)
        self._runner = runner
        self._files = files
        self.repeats = RepeatedRuns(results, simulate)
        self._logged = len(results.rows.design)
        self._first_calls = [0] if self._logged else []  # rows. A log's first was one too
        self._seconds: list[float] = []
        self._fixed_seed_judged = False
        self._next_repeat_check = _FIRST_REPEAT_CHECK
        self._pace_began = 0.0, 0.0
        self._warned: list[str] = []
        self._marks: set[str] = set()

    def see(self, ended: Ended) -> None:
        """Call it after each result is in the results."""
        task, result, _ = ended
        self._seconds.append(result.seconds)
        self.repeats.see(ended)
        seen = len(self._seconds)
        if not result.call and not result.failure:
            self._first_calls.append(self._logged + seen - 1)
        if result.doubt and result.doubt not in self._warned:
            self._warn_and_keep(result.doubt)
        if result.marks and not self._marks >= _MIXED_MARKS:
            self._see_marks(result.marks)
        if not self._fixed_seed_judged and task.number < WATCHED and not result.failure:
            self._check_fixed_seed(result.drew and not self._is_program)
        if self._files and self._files.watching:
            self._files.see(task, self._runner.under_way())
            if self._files.found:
                self._warn_of_files(self._files.found)
        if seen == self._next_repeat_check:
            self._next_repeat_check *= 4
            if found := self.repeats.found():
                self._next_repeat_check = 0
                warnings.warn(found[1], stacklevel=1)
        if seen == _PACE_CHECK // 2:  # past any compiling
            self._pace_began = time.monotonic(), self._results.spent
        elif seen == _PACE_CHECK and result.clocked:
            self._check_pace()

    def seconds(self, times_are_seconds: bool) -> Floats:
        """Each row's time by the clock, or NaN where that is not known."""
        if times_are_seconds:
            return self._results.rows.time
        seconds = np.append(np.full(self._logged, np.nan), self._seconds)
        seconds[self._first_calls] = np.nan
        return seconds

    def _warn_and_keep(self, text: str) -> None:
        self._warned.append(text)
        warnings.warn(text, stacklevel=1)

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

    def _check_fixed_seed(self, drew: bool) -> None:
        results = self._results
        if drew or (results.successes[results.usable] < 3).any():
            self._fixed_seed_judged = drew
            return
        self._fixed_seed_judged = True
        tally = results.measured[results.table.lead].tally
        values = set(tally.anchor[results.usable, 0].tolist())
        counts = len(values) <= 2 and all(value.is_integer() for value in values)  # of rare events
        if not (counts or any(each.tally.squares.any() for each in results.measured)):
            warnings.warn(
                "Every design has given the same value three times. A model that seeds itself "
                "with a constant repeats one run, and the choice then rests on that run's luck. "
                f"{self.repeats.how_to_seed}.",
                stacklevel=1,
            )

    def _check_pace(self) -> None:
        wall = time.monotonic() - self._pace_began[0]
        spent = self._results.spent - self._pace_began[1]
        if not wall > 4 * spent > 0:
            return
        expected = self._budget * wall / spent
        if expected > 2:
            warnings.warn(
                f"A run takes only {2e6 * spent / _PACE_CHECK:.2g} µs, far less than the "
                f"bookkeeping around it, so the budget of {amount(self._budget)} s will take "
                f"about {expected:,.0f} s. Average many runs in each call, or return (value, 1) "
                "and give the budget in runs.",
                stacklevel=1,
            )

    def conclude(self, names: Sequence[str]) -> list[VerdictWarning]:
        """Set aside the results that must not count, and say what the verdict should add."""
        costs = self._results.rows.cost[~np.isnan(self._results.rows.cost)]
        # A file that is overwritten may be harmless. A value seen twice says that it was read back.
        mixed = bool(self._files and self._files.found) and len(np.unique(costs)) < len(costs)
        mixed |= self._marks >= _MIXED_MARKS
        said = [VerdictWarning(text, grave=False, unsettles=mixed) for text in self._warned]
        return [*said, *self.repeats.set_aside(), *self._set_aside_first_calls(names)]

    def _set_aside_first_calls(self, names: Sequence[str]) -> Iterator[VerdictWarning]:
        """A process's first call, if it was far slower than its design's others and far off too."""
        rows = self._results.rows
        for row in self._first_calls:
            others = (rows.design == rows.design[row]) & ~np.isnan(rows.cost)
            others[self._first_calls] = False
            if (count := others.sum()) < 3 or rows.failed[row]:
                continue
            slower = rows.time[row] / max(rows.time[others].max(), NEAR_ZERO)
            costs = rows.cost[others]
            # The fewer there are to compare with, the more it must stand out.
            if slower > 3 + 60 / count and abs(rows.cost[row] - costs.mean()) > 3 * np.ptp(costs):
                self._results.set_aside(row)
                yield VerdictWarning(
                    f"The first call, of {names[rows.design[row]]!r:.80}, took {slower:,.0f} "
                    "times as long as any other of that design, and its value was as far out. "
                    "That is likely the cost of an import or a compile, so its value is left "
                    "out. Call the simulator once beforehand."
                )
