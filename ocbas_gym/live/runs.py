"""Running replications until the dispatcher has no more to give."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ocbas_gym.errors import InputError, SimulatorError
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.inference.cut_off import CutOff
from ocbas_gym.live import outages
from ocbas_gym.live.deadline import WallClock
from ocbas_gym.live.failures import FailureRules, Prices
from ocbas_gym.live.hangs import HangWatch
from ocbas_gym.live.numbering import Numbering
from ocbas_gym.live.results import Results
from ocbas_gym.logs.journal import Journal
from ocbas_gym.simulators.replication import StallGuard, Task, which
from ocbas_gym.simulators.runners import Ended, Runner
from ocbas_gym.system.interrupts import Shield

_LOOK_SECONDS = 0.002


class ReadAgain(Exception):
    """The first result has these outputs, among which the goal's names mean something else."""

    def __init__(self, outputs: list[str]) -> None:
        self.outputs = outputs


class Dispatch(Protocol):
    risk: float

    def start(self) -> int | None: ...
    def begun(self, design: int) -> None: ...
    def withdraw(self, design: int) -> None: ...
    def finish(self, design: int, failed: bool) -> None: ...
    def verdict(self, seed: int) -> Verdict: ...


@dataclass(kw_only=True)
class Runs:
    names: Sequence[str]
    seed: int
    budget: float
    rules: FailureRules
    hint: str  # to add to a failure's message
    results: Results
    dispatcher: Dispatch
    runner: Runner
    journal: Journal | None
    guard: StallGuard
    hangs: HangWatch
    clock: WallClock
    on_result: Callable[[Ended], None]
    on_first_outputs: Callable[[list[str]], None]

    def __post_init__(self) -> None:
        self.prices = Prices(self.results, known_to_be_seconds=self.rules.duration)
        self.outages = outages.Outages(self.results)
        self.last_failure = ""
        self._answered = False  # whether a result has shown that it has the goal's outputs
        self.kept_folders: list[str] = []
        self.shield = Shield()
        self.late = False  # whether the deadline has ended the runs
        self._began: dict[Task, float] = {}  # of those under way, by the clock
        self._stopped: float | None = None
        self._numbering = Numbering(self.results)
        self._owed: list[Task] = []  # to run before the dispatcher is asked, last first
        self._paused: dict[Task, float] = {}  # until when. Each keeps its worker's place
        self._failures_before: dict[Task, int] = {}  # of those under way
        self._failed_tries: dict[Task, list[float]] = {}  # the seconds that each took

    def run_again(self, replications: Iterable[tuple[int, int]]) -> None:
        """Owe these, each a design and a number. Call it before anything is run."""
        for design, number in sorted(set(replications), key=lambda each: -each[1]):
            if not self.results.excluded[design]:
                self._numbering.reserve(design, number)
                self._owed.append(self._task(design, number))

    def finish_interrupted(self) -> None:
        """Owe those that an interruption lost. They were the slow ones, which may be the worse."""
        self.run_more(self._numbering.interrupted())

    def run_more(self, designs: Iterable[int]) -> None:
        """Owe the next replication of each, whatever the dispatcher would say."""
        self._owed += [
            self._task(design) for design in designs if not self.results.excluded[design]
        ]

    @property
    def cut_off(self) -> CutOff:
        """The replications that were under way when the runs ended."""
        now = self.clock.elapsed() if self._stopped is None else self._stopped
        began = self._began.copy()
        designs = np.array([task.design for task in began], np.int64)
        numbers = np.array([task.number for task in began], np.int64)
        return CutOff(designs, now - np.array(list(began.values())), numbers)

    def run(self) -> None:
        """Keep the runner full, starting a replication as soon as another ends."""
        self._stopped = None
        try:
            while self._go_on():
                pass
        finally:  # after the deadline, an error or Ctrl-C, still log what has finished
            self._stopped = self.clock.elapsed()
            with self.shield:
                self._keep_successes(self._collect(wait=False))

    def may_compile(self, takes: float, longest_wait: float) -> bool:
        """Not if that might pass the deadline, nor beside a run whose time it might lengthen."""
        give_up = time.monotonic() + longest_wait
        while self.clock.left() > takes:
            if self.runner.is_idle() or not self.prices.in_seconds:
                return True
            if time.monotonic() > give_up:
                break
            time.sleep(_LOOK_SECONDS)
        return False

    def _go_on(self) -> bool:
        """Start what can be started, and take in what ends next. False if that was all."""
        self.late = self.clock.limited and not self.clock.left()
        if not self.late:
            self._fill()
        if self.runner.under_way() and not self.late:
            finished = self._collect()
            with self.shield:
                # A program that the deadline has ended has not failed.
                (self._take if self.clock.left() else self._keep_successes)(finished)
        elif self._paused and not self.late:
            pause = min(self._paused.values()) - time.monotonic()
            time.sleep(min(max(pause, 0), self.clock.left()))
        elif self.outages.held and not self.outages.across_designs:
            with self.shield:
                self._settle(self.outages.failures)
        else:
            return False
        return True

    def _keep_successes(self, finished: list[Ended]) -> None:
        for ended in finished:
            if not (ended.result.failure or ended.result.again):
                self._began.pop(ended.task, None)
                self._record(ended, ended.result.value, ended.result.time)

    def _collect(self, wait: bool = True) -> list[Ended]:
        finished = self.runner.collect(wait)
        if not self.results.table.wanted:
            return finished
        return [
            ended if ended.result.outputs is None else self._valued(ended) for ended in finished
        ]

    def _valued(self, ended: Ended) -> Ended:
        """With the value that its outputs give, or as a failure if one of them is missing."""
        task, result, _ = ended
        table = self.results.table
        assert result.outputs is not None
        if not (result.again or self._answered):
            try:
                self.on_first_outputs(list(result.outputs))
                table.check_first(result.outputs)
            except (InputError, ReadAgain):
                if self.journal and table.is_new:  # if the name is misspelt, the run is still good
                    self.journal.append(
                        task.design, 0, result.time, task.number, False, result.outputs
                    )
                raise
            self._answered = True
        table.check_known(task.design, result.outputs)
        try:
            value = table.value_of(result.outputs, result.time)
        except ValueError as error:
            return ended._replace(result=result._replace(failure=str(error), outputs=None))
        return ended._replace(result=result._replace(value=value))

    def _task(self, design: int, number: int | None = None) -> Task:
        stream = self.results.question.evidence.stream(self.seed, design)
        return Task(design, self._numbering.take(design) if number is None else number, stream)

    def _fill(self) -> None:
        if self._paused:
            for task in [task for task, due in self._paused.items() if due <= time.monotonic()]:
                del self._paused[task]
                self._start(task)
        while self.runner.room() > len(self._paused):
            if self.outages.held and self._failures_forbid_more():
                return
            if self.outages.suspected:
                self._try_another_design()
            elif self._owed:
                self.dispatcher.begun(self._owed[-1].design)
                self._start(self._owed.pop())
            elif (design := self.dispatcher.start()) is not None:
                self._start(self._task(design))
            else:
                return

    def _failures_forbid_more(self) -> bool:
        """The dispatcher takes held failures for mean runs, though a time-out is far longer."""
        if self.outages.suspected and self.outages.hopeless(self.budget):
            return True
        spent = self.results.spent + self.outages.held_seconds
        return self.prices.in_seconds and bool(spent >= self.budget)

    def _try_another_design(self) -> None:
        design = self.outages.design_to_try()
        self.dispatcher.begun(design)
        pause = outages.PAUSE_SECONDS if self.results.successes.any() else 0.0
        self._paused[self._task(design)] = time.monotonic() + pause

    def _start(self, task: Task) -> None:
        self._failures_before[task] = self.outages.failures
        self._began[task] = self.clock.elapsed()
        self.hangs.start(task)
        self.runner.start(task)

    def _take(self, finished: list[Ended]) -> None:
        """Every success is recorded before any error is raised."""
        successes = []
        failures = []
        for ended in finished:
            self.hangs.end(ended)
            del self._began[ended.task]
            failures_before = self._failures_before.pop(ended.task)
            if ended.result.again:
                self._paused[ended.task] = 0.0
            elif not ended.result.failure:
                successes.append(ended)
                self._succeed(ended, failures_before)
            elif not self._will_retry(ended):
                failures.append(ended)
        for task, result, _ in successes:
            self.guard.check(task.design, self.names[task.design], task.number, result.time)
        if failures and self.rules.stand_in is None:
            raise self._stop(failures) from failures[0].error
        for ended in failures:
            self.outages.hold(ended)

    def _succeed(self, ended: Ended, failures_before: int) -> None:
        self.prices.see(ended.result)
        held = self.outages.release(failures_before) if self.outages.held else ()
        # In the order they happened, unless there is no mean run yet to price a failure by.
        first = not (held and self.results.successes.any())
        if not first:
            self._count(held)
        self._record(ended, ended.result.value, ended.result.time + self._retry_time(ended.task))
        if first:
            self._count(held)

    def _will_retry(self, ended: Ended) -> bool:
        task, result, _ = ended
        if result.kept_folder:
            self.kept_folders.append(result.kept_folder)
        self.last_failure = f"{which(self.names[task.design], task.number)} {result.failure}"
        failed_tries = len(self._failed_tries.get(task, ())) + 1
        pause = self.rules.pause_before_retry(result, failed_tries)
        if pause is not None:
            self._failed_tries.setdefault(task, []).append(result.seconds)
            self._paused[task] = time.monotonic() + pause
        return pause is not None

    def _retry_time(self, task: Task) -> float:
        """What a replication's failed tries add to its time."""
        seconds = self._failed_tries.pop(task, None)
        return sum(seconds) if seconds and self.prices.in_seconds else 0.0

    def _settle(self, failures_before: int) -> None:
        self._count(self.outages.release(failures_before))

    def _count(self, released: Iterable[outages.Held]) -> None:
        for held in released:
            task, result, _ = held.ended
            retry_time = self._retry_time(task)
            if held.excused:
                self._numbering.give_back(task.design, task.number)
                self.dispatcher.withdraw(task.design)
            elif self.rules.duration and result.timed_out:  # a log shows one by value = time
                self._record(held.ended, self.rules.value_of(result), result.seconds)
            else:
                price = self.prices.of_failure(task.design, result.seconds) + retry_time
                self._record(held.ended, self.rules.value_of(result), price)

    def _record(self, ended: Ended, value: float, time: float) -> None:
        design, number, _ = ended.task
        failed = bool(ended.result.failure)
        if self.journal:
            self.journal.append(design, value, time, number, failed, ended.result.outputs)
        self.results.add(design, number, value, time, failed, ended.result.outputs)
        self.dispatcher.finish(design, failed)
        self.on_result(ended)

    def _stop(self, failures: list[Ended]) -> SimulatorError:
        task, result, _ = failures[0]
        full_stop = "" if "\n" in result.failure else "."
        lines = [f"{which(self.names[task.design], task.number)} {result.failure}{full_stop}"]
        if tries := len(self._failed_tries.get(task, ())):
            lines.append(f"It was tried {tries + 1} times.")
        if self.kept_folders:
            lines.append(f"The failed run's folder is kept: {', '.join(self.kept_folders)}")
        if others := [*(ended.task for ended in failures[1:]), *self.runner.under_way()]:
            also = "; ".join(which(self.names[each.design], each.number) for each in others)
            lines.append(f"Also under way: {also}.")
        lines.append(
            f"{self.hint}To go on past failures, set on_failure (--on-failure) to 'skip' or to a "
            "value to count them as. retries (--retries) tries a failed run again, and timeout "
            "(--timeout) ends one that hangs."
        )
        return SimulatorError("\n".join(lines))
