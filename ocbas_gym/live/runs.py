"""Running replications until the dispatcher has no more to give."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import SimulatorError
from ocbas_gym.live.books import Books
from ocbas_gym.live.vigil import Vigil
from ocbas_gym.logs.journal import Journal
from ocbas_gym.simulators.replication import StallGuard, which
from ocbas_gym.simulators.runners import Ended, Runner, Task

_SHARED_STREAM = 2**32 - 1  # in the place of a design's index


class Dispatch(Protocol):
    risk: float

    def start(self) -> int | None: ...
    def begun(self, design: int) -> None: ...
    def finish(self, design: int, failed: bool) -> None: ...


@dataclass(kw_only=True)
class Runs:
    names: Sequence[str]
    seed: int
    stand_in: float | None  # a failure's value: NaN to skip it, or None to stop
    hint: str  # to add to a failure's message
    books: Books
    dispatcher: Dispatch
    journal: Journal | None
    guard: StallGuard
    vigil: Vigil
    on_result: Callable[[Ended], None]

    def __post_init__(self) -> None:
        self._clocked: bool | None = None  # whether the simulator's time is the clock's, once known
        self._unpriced: list[Ended] = []
        self.last_failure = ""

    def run(self, runner: Runner) -> None:
        """Keep the runner full, starting a replication as soon as another ends."""
        numbers, lost = _unused_numbers(self.books)
        try:
            while True:
                while runner.has_room():
                    if lost:
                        self.dispatcher.begun(design := lost.pop())
                    elif (chosen := self.dispatcher.start()) is None:
                        break
                    else:
                        design = chosen
                    stream = self.seed, _SHARED_STREAM if self.books.goal.common else design
                    self.vigil.start(task := Task(design, next(numbers[design]), stream))
                    runner.start(task)
                if not runner.under_way() and not self._unpriced:
                    return
                if not runner.under_way():
                    self._price_failures()
                else:
                    self._keep_all(runner.collect(), runner)
        finally:  # after an error or Ctrl-C, still log what has finished
            for ended in runner.collect(wait=False):
                if not ended.result.failure:
                    self._book(ended, ended.result.value, ended.result.time)

    def _keep_all(self, finished: list[Ended], runner: Runner) -> None:
        for ended in finished:
            self.vigil.end(ended)
        failures = [ended for ended in finished if ended.result.failure]
        sound = [ended for ended in finished if not ended.result.failure] if failures else finished
        for ended in sound:
            self._clocked = ended.result.clocked
            self._book(ended, ended.result.value, ended.result.time)
        for task, result, _, _ in sound:
            self.guard.check(task.design, self.names[task.design], task.number, result.time)
        if failures and self.stand_in is None:
            raise self._stop(failures, runner) from failures[0].error
        self._unpriced += failures
        if self._unpriced and (
            self._clocked is not None or len(self._unpriced) >= 2 * len(self.names)
        ):
            self._price_failures()

    def _price_failures(self) -> None:
        """A failure costs its own seconds if the clock times the simulator, and else a mean run.

        Which of the two holds is known only from a success, so early failures wait for one.
        """
        books, failures, self._unpriced = self.books, self._unpriced, []
        for ended in failures:
            design, runs = ended.task.design, books.successes + books.failures
            mean = (
                books.busy[design] / runs[design]
                if books.successes[design]
                else books.busy.sum() / max(runs.sum(), 1)
            )
            time = float(mean) if self._clocked is False else ended.result.time or float(mean)
            assert self.stand_in is not None
            self._book(ended, self.stand_in, time)
            self.last_failure = (
                f"{which(self.names[design], ended.task.number)} {ended.result.failure}"
            )

    def _book(self, ended: Ended, value: float, time: float) -> None:
        (design, number, _), failed = ended.task, bool(ended.result.failure)
        if self.journal:
            self.journal.append(design, value, time, number, failed)
        self.books.add(design, number, value, time, failed)
        self.dispatcher.finish(design, failed)
        self.on_result(ended)

    def _stop(self, failures: list[Ended], runner: Runner) -> SimulatorError:
        (design, number, _), failure = failures[0].task, failures[0].result.failure
        others = [*(ended.task for ended in failures[1:]), *runner.under_way()]
        also = "; ".join(which(self.names[task.design], task.number) for task in others)
        stop = "" if "\n" in failure else "."
        return SimulatorError(
            f"{which(self.names[design], number)} {failure}{stop}\n"
            + (f"Also under way: {also}.\n" if others else "")
            + (
                f"{self.hint}To go on past failures, set on_failure (--on-failure) to 'skip' or "
                "to a value to count them as. timeout (--timeout) ends a run that hangs."
            )
        )


def _unused_numbers(books: Books) -> tuple[list[Iterator[int]], list[int]]:
    """Each design's replication numbers still to run, those lost in an interruption first.

    The lost were the slow ones, so a confidence must not count without them. The list has the
    design of each, to be run before anything else.
    """
    used: list[set[int]] = [set() for _ in books.busy]
    for design, number in zip(books.rows.design.tolist(), books.rows.number.tolist(), strict=True):
        used[design].add(number)
    holes = [max(max(taken, default=-1) + 1 - len(taken), 0) for taken in used]
    owed = books.goal.confidence and sum(holes) <= limits.WORKERS
    lost = np.repeat(np.arange(len(used)), holes).tolist() if owed else []
    return [itertools.filterfalse(taken.__contains__, itertools.count()) for taken in used], lost
