"""Running replications until the budget is spent: here, or on an executor."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from ocbas_gym.errors import SimulatorError
from ocbas_gym.live.dispatch import Dispatcher
from ocbas_gym.logs.journal import Journal
from ocbas_gym.simulators.replication import Simulate, StallGuard, replicate
from ocbas_gym.system.pools import Pool, finished
from ocbas_gym.system.portable import Portable


class Runs:
    def __init__(
        self,
        simulate: Simulate,
        designs: Sequence[Any],
        names: Sequence[str],
        seed: int,
        dispatcher: Dispatcher,
        journal: Journal | None,
        guard: StallGuard,
        on_result: Callable[[float], None],
        remote: bool,
    ) -> None:
        self._calls = [
            Portable(functools.partial(replicate, simulate, design, name, (seed, index)), remote)
            for index, (design, name) in enumerate(zip(designs, names, strict=True))
        ]
        self._names, self._dispatcher, self._journal = names, dispatcher, journal
        self._guard, self._on_result = guard, on_result
        self._numbers = _unused_numbers(len(designs), journal)

    def check_portable(self) -> None:
        self._calls[0].pickled()

    def serially(self) -> None:
        while (design := self._dispatcher.start()) is not None:
            number = next(self._numbers[design])
            self._keep(design, number, *self._calls[design](number))

    def in_parallel(self, pool: Pool) -> None:
        """Keep `width` replications under way, starting one as soon as another ends."""
        pending: dict[Future[tuple[float, float]], tuple[int, int]] = {}
        try:
            while True:
                while (
                    len(pending) < pool.width() and (design := self._dispatcher.start()) is not None
                ):
                    number = next(self._numbers[design])
                    pending[pool.submit(self._calls[design], number)] = design, number
                if not pending:
                    return
                for future in finished(pending):
                    self._collect(future, *pending.pop(future))
        finally:  # after an error or Ctrl-C, still log what has finished
            for future, (design, number) in pending.items():
                if (
                    self._journal
                    and not future.cancelled()
                    and future.done()
                    and not future.exception()
                ):
                    self._journal.append(design, *future.result(), number)
            pool.abandon(pending)

    def _collect(self, future: Future[tuple[float, float]], design: int, number: int) -> None:
        try:
            value, time = future.result()
        except SimulatorError:
            raise
        except Exception as error:
            raise SimulatorError(
                f"The workers failed while replication {number + 1} of design "
                f"{self._names[design]!r} was under way: {type(error).__name__}: {error}"
            ) from error
        self._keep(design, number, value, time)

    def _keep(self, design: int, number: int, value: float, time: float) -> None:
        if self._journal:
            self._journal.append(design, value, time, number)
        self._dispatcher.finish(design, value, time)
        self._guard.check(design, self._names[design], number, time)
        self._on_result(time)


def _unused_numbers(designs: int, journal: Journal | None) -> list[Iterator[int]]:
    """Each design's replication numbers still to run, those lost in an interruption first."""
    used: list[set[int]] = [set() for _ in range(designs)]
    if journal:
        past = journal.past
        for design, cell in itertools.zip_longest(past.design.tolist(), past.replication):
            numbered = cell is not None and cell.strip().isdecimal()
            used[design].add(int(cell) - 1 if numbered else len(used[design]))
    return [itertools.filterfalse(taken.__contains__, itertools.count()) for taken in used]
