"""Telling a design's own failures from an outage, such as a licence server's, that hits them all.

A failure is held back until a replication that started after it has succeeded. If the failures in
a row become too many for chance, the other designs are tried. If those fail too it is an outage:
the held failures are excused, which means that they are not counted and can be run again.

On common random numbers, every design may fail on one replication's inputs. So among many designs,
a few are soon sent ahead to later replications, and inputs that are known to be bad prove nothing.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ocbas_gym.inference.live.results import Results
from ocbas_gym.simulators.replication import Result, Task
from ocbas_gym.support.arrays import Bools

PAUSE_SECONDS = 0.05  # before each try during an outage
_SUSPECT_AFTER = 3  # failures in a row, if their chance is also below the next
_SUSPECT_CHANCE = 0.01
_GIVE_UP_AFTER = 100
_GIVE_UP_CHANCE = 1e-9
_SCOUT_AFTER = 20  # failures in a row
_SCOUTS = 5
_GIVE_UP_NUMBERS = 8  # different replications that must have failed, on common random numbers
_KNOWN_BAD_AFTER = 8  # designs that have failed on the same inputs, by their own fault
_TRIES_EACH = 12  # for each design, before giving up on a run in which nothing has succeeded
_MANY_DESIGNS = 50  # that count for those tries, under factors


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
        self._counted: Counter[int] = Counter()  # failures, by the replication's number
        self._end_streak()

    def _end_streak(self) -> None:
        self.streak = 0  # failures since the last success
        self._streak_seconds = 0.0
        self._chance = 1.0
        self._failed: list[int] = []  # the designs, in order
        self._numbers: set[int] = set()
        self._tried: Counter[int] = Counter()
        self.suspected = False

    @property
    def across_designs(self) -> bool:
        return self.suspected and len(set(self._failed)) > 1

    @property
    def held_seconds(self) -> float:
        return sum(held.result.seconds for held in self.held)

    def hold(self, task: Task, result: Result) -> None:
        results = self._results
        design = task.design
        self.held.append(Held(task, result, self.failures))
        self.failures += 1
        if results.question.common and self._counted[task.number] >= _KNOWN_BAD_AFTER:
            return
        self.streak += 1
        self._streak_seconds += result.seconds
        self._failed.append(design)
        self._numbers.add(task.number)
        self._tried[design] += not self.suspected  # `design_to_try` has counted the others
        runs = results.failures[design] + results.successes[design]
        self._chance *= (results.failures[design] + 1) / (runs + 2)
        self.suspected = self.streak >= _SUSPECT_AFTER and self._chance < _SUSPECT_CHANCE

    def design_to_try(self) -> int:
        """Return the design that was tried least in this streak, among those not known always to
        fail."""
        usable = self._results.usable
        worth_trying = usable if usable.any() else ~self._results.excluded
        if self._results.factors:  # many designs may fail, and most of them have never run
            return self._design_among_many(worth_trying)
        if self._results.question.common and self.streak >= _SCOUT_AFTER:
            scouts = self._failed[_SCOUT_AFTER - _SCOUTS : _SCOUT_AFTER]
            if (among := worth_trying & np.isin(np.arange(len(usable)), scouts)).any():
                worth_trying = among
        design = min(np.flatnonzero(worth_trying).tolist(), key=self._tried.__getitem__)
        self._tried[design] += 1
        return design

    def _design_among_many(self, worth_trying: Bools) -> int:
        """Return a design that has succeeded before, if there is one. The choice is repeatable."""
        results = self._results
        has_worked = worth_trying & (results.successes > 0)
        if results.is_open_ended and not has_worked.any():
            return results.register(results.space.seeded_sample(self.failures)[:1])[0]
        among = np.flatnonzero(has_worked if has_worked.any() else worth_trying)
        return int(np.random.default_rng(self.failures).choice(among))

    def hopeless(self, budget: float) -> bool:
        designs = int(np.count_nonzero(~self._results.excluded))
        designs = min(designs, _MANY_DESIGNS) if self._results.factors else designs
        designs = _MANY_DESIGNS if self._results.is_open_ended else designs
        if self._results.successes.any():
            is_varied = len(self._numbers) >= _GIVE_UP_NUMBERS or not self._results.question.common
            return is_varied and self.streak >= _GIVE_UP_AFTER and self._chance < _GIVE_UP_CHANCE
        spent = self.streak >= 2 * designs and self._streak_seconds >= budget
        return spent or self.streak >= _TRIES_EACH * designs

    def abandon(self) -> list[Held]:
        """Release all held failures, since the study is over. In an outage they are excused."""
        if not self.across_designs:
            return self.release(self.failures)
        held = self.held
        self.held = []
        return [replace(each, excused=True) for each in held]

    def release(self, failures_before: int) -> list[Held]:
        """End the streak, and release the failures that came before a success began.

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
            self._counted[held.task.number] += not held.excused
        return released
