"""Telling a design's own failures from an outage, such as a licence server's, that hits them all.

A failure is held back until a replication that started after it has succeeded. If the failures in
a row become too many for chance, the other designs are tried. If those fail too it is an outage:
the held failures are excused, which means that they are not counted and can be run again.
"""

from dataclasses import dataclass

import numpy as np

from ocbas_gym.live.results import Results
from ocbas_gym.simulators.replication import Result, Task

PAUSE_SECONDS = 0.05  # before each try during an outage
_SUSPECT_AFTER = 3  # failures in a row, if their chance is also below the next
_SUSPECT_CHANCE = 0.01
_GIVE_UP_AFTER = 100
_GIVE_UP_CHANCE = 1e-9
_TRIES_EACH = 12  # for each design, before giving up on a run in which nothing has succeeded


@dataclass
class Held:
    task: Task
    result: Result
    order: int  # how many failures came before it
    excused: bool = False


class Outages:
    def __init__(self, results: Results) -> None:
        self._results = results
        self.held: list[Held] = []
        self.failures = 0  # so far, counted or not
        self.excused: set[Task] = set()  # and not since seen to fail by their own fault
        self._once_excused: set[Task] = set()
        self.suspected = False
        self._end_streak()

    def _end_streak(self) -> None:
        self.streak = 0  # failures since the last success
        self._streak_seconds = 0.0
        self._chance = 1.0
        self._failed: set[int] = set()
        self._tried = np.zeros(len(self._results.busy), np.int64)
        self.suspected = False

    @property
    def across_designs(self) -> bool:
        return self.suspected and len(self._failed) > 1

    @property
    def held_seconds(self) -> float:
        return sum(held.result.seconds for held in self.held)

    def hold(self, task: Task, result: Result) -> None:
        results = self._results
        design = task.design
        self.held.append(Held(task, result, self.failures))
        self.failures += 1
        self.streak += 1
        self._streak_seconds += result.seconds
        self._failed.add(design)
        self._tried[design] += not self.suspected  # `design_to_try` has counted the others
        runs = results.failures[design] + results.successes[design]
        self._chance *= (results.failures[design] + 1) / (runs + 2)
        self.suspected = self.streak >= _SUSPECT_AFTER and self._chance < _SUSPECT_CHANCE

    def design_to_try(self) -> int:
        """The one tried least during this streak, of those that are not known always to fail."""
        usable = self._results.usable
        worth_trying = usable if usable.any() else ~self._results.excluded
        design = int(np.where(worth_trying, self._tried, np.inf).argmin())
        self._tried[design] += 1
        return design

    def hopeless(self, budget: float) -> bool:
        designs = int(np.count_nonzero(~self._results.excluded))
        if self._results.successes.any():
            return self.streak >= _GIVE_UP_AFTER and self._chance < _GIVE_UP_CHANCE
        spent = self.streak >= 2 * designs and self._streak_seconds >= budget
        return spent or self.streak >= _TRIES_EACH * designs

    def release(self, failures_before: int) -> list[Held]:
        """End the streak, and give up those that came before a success began.

        A replication is excused only once, so one that always fails is counted in the end.
        """
        if self.across_designs:
            for held in self.held:
                held.excused |= held.task not in self._once_excused
                self._once_excused.add(held.task)
        if self.streak:
            self._end_streak()
        released = [held for held in self.held if held.order < failures_before]
        self.held = self.held[len(released) :]
        for held in released:
            (self.excused.add if held.excused else self.excused.discard)(held.task)
        return released
