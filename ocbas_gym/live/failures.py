"""What a failed replication counts as, and what it costs."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, flag, number, whole
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.live.results import Results
from ocbas_gym.live.outages import Outages
from ocbas_gym.simulators.replication import Result, Task, which
from ocbas_gym.tables.log import TIME, Log

_FIRST_PAUSE = 0.25  # seconds before a retry. It doubles with each
_LONGEST_PAUSE = 60.0


def takes_a_stand_in(simulated: Sequence[Output]) -> bool:
    """Return whether a number can stand in for a failure. That needs one output, other than the run
    time."""
    return len(simulated) == 1 and simulated[0].name.casefold() != TIME


class FailureRules(NamedTuple):
    stops: bool = True
    stand_in: float | None = None  # a failure's value, or NaN to skip it. None leaves the log's
    retries: int = 0
    rerun: bool = False  # whether the failures in a log are run again
    duration: bool = False  # whether the value is the run's own duration

    @classmethod
    def checked(
        cls, on_failure: Any, rerun: Any, retries: Any = 0, duration: bool = False
    ) -> "FailureRules":
        if not isinstance(on_failure, str):
            stand_in: float | None = number("on_failure", on_failure, -limits.MAGNITUDE)
        elif on_failure in ("stop", "skip"):
            stand_in = None if on_failure == "stop" else math.nan
        else:
            raise InputError(f"on_failure must be 'stop', 'skip' or a number, not {on_failure!r}.")
        retries = whole("retries", retries, 0, limits.RETRIES)
        return cls(stand_in is None, stand_in, retries, flag("rerun_failures", rerun), duration)

    def check_fit(self, simulated: Sequence[Output]) -> None:
        if self.stand_in is not None and not self.skips and not takes_a_stand_in(simulated):
            raise InputError(
                f"on_failure={self.stand_in:g} stands in for one value, so it does not go with "
                "several outputs or with the run time. Use 'skip', or have the simulator return "
                "its own penalties."
            )
        if self.duration and self.skips and len(simulated) > 1:
            raise InputError("With duration, name the run time once: as 'time', or as 'value'.")

    @property
    def skips(self) -> bool:
        return self.stand_in is not None and math.isnan(self.stand_in)

    def pause_before_retry(self, result: Result, failed_tries: int) -> float | None:
        """Return the seconds until the next try, or None if there is to be none.

        A time-out is not retried if the value is the run time, since keeping the quicker try would
        bias it.
        """
        if failed_tries > self.retries or (self.duration and result.timed_out):
            return None
        return min(_FIRST_PAUSE * 2.0 ** (failed_tries - 1), _LONGEST_PAUSE)

    def value_of(self, result: Result) -> float:
        """Return a failure's value. A run that timed out would have lasted at least its time
        limit."""
        stand_in = math.nan if self.stand_in is None else self.stand_in
        if self.duration and result.timed_out:
            return float(np.fmax(stand_in, result.seconds))
        return stand_in

    def applied_to(self, past: Log, rerun: bool) -> tuple[Log, list[tuple[int, int]]]:
        """Return the log as this study counts it, and the design and number of each failure to
        rerun.

        Under "stop", failures count as they were logged. A batch is rerun only if all of it failed.
        """
        again: list[tuple[int, int]] = []
        if rerun and past.failed.any():
            past = past._replace(number=past.numbers())
            calls = list(
                zip(past.design.tolist(), ((past.number - 1) // past.batch).tolist(), strict=True)
            )
            partly_sound = set(itertools.compress(calls, ~past.failed)) if past.batch > 1 else set()
            lost = past.failed & np.array([call not in partly_sound for call in calls])
            again = list(itertools.compress(calls, lost))
            past = past.only(~lost)
        if self.stand_in is None:
            return past, again
        timed_out = self.duration & (past.value == past.time)
        values = np.where(timed_out, np.fmax(self.stand_in, past.value), self.stand_in)
        return past._replace(value=np.where(past.failed, values, past.value)), again


class Failures:
    """The failed tries of a live study, and what they are charged.

    A failure costs its own seconds if the budget is in seconds, and otherwise the mean time of a
    run.
    """

    def __init__(self, rules: FailureRules, results: Results, batch: int) -> None:
        self.rules = rules
        self.outages = Outages(results)
        self._batch = batch
        self.last = ""  # a sentence on the latest
        self.kept_folders: list[str] = []
        self._results = results
        self._tries: dict[Task, list[float]] = {}  # the seconds of each that had another after it
        self.by_the_clock = rules.duration  # whether times are, and are not the simulator's own
        self._reported = 0.0
        self._measured = 0.0

    def note(self, name: str, task: Task, result: Result) -> float | None:
        """Record a failed try. Return the pause before the next, or None if there is to be none."""
        if result.kept_folder:
            self.kept_folders.append(result.kept_folder)
        self.last = f"{which(name, task.number)} {result.failure}"
        pause = self.rules.pause_before_retry(result, self.tries(task))
        if pause is not None:
            self._tries.setdefault(task, []).append(result.seconds)
        return pause

    def tries(self, task: Task) -> int:
        return len(self._tries.get(task, ())) + 1

    def retry_time(self, task: Task) -> float:
        """Return the time that a replication's earlier tries add to it, and forget them."""
        seconds = self._tries.pop(task, None)
        return sum(seconds) if seconds and self.in_seconds else 0.0

    def see(self, success: Result) -> None:
        self.by_the_clock |= success.clocked
        if success.call:  # a first call may also have loaded the model
            self._reported += success.time
            self._measured += success.seconds

    @property
    def in_seconds(self) -> bool:
        """Whether the budget is in seconds. A simulator that reports its own times may be reporting
        those."""
        return self.by_the_clock or self._measured / 2 < self._reported < self._measured * 2

    def as_time(self, seconds: float) -> float:
        """Convert seconds to the budget's unit, at the rate that the runs have shown."""
        if self.in_seconds or not self._measured:
            return seconds
        return seconds * self._reported / self._measured

    def price(self, task: Task, result: Result) -> float:
        retry_time = self.retry_time(task)
        if self.rules.duration and result.timed_out:  # a log shows one by value = time
            return result.seconds
        if result.outputs or result.batch:  # it ran to its end, and only lacks an output
            return result.time + retry_time
        return self._price_of_one_try(task.design, result.seconds) + retry_time

    def _price_of_one_try(self, design: int, seconds: float) -> float:
        results = self._results
        if seconds and (self.in_seconds or not results.successes.any()):
            return seconds
        return self._batch * usual_time(results, design)


def usual_time(results: Results, design: int) -> float:
    """Return the design's mean run time, or that of all designs if it has had no success."""
    runs = results.successes + results.failures
    if results.successes[design]:
        return float(results.busy[design] / runs[design])
    return float(results.busy.sum() / max(runs.sum(), 1))
