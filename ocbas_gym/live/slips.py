"""Watching a live simulator for the slips that would give a confident wrong answer."""

import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ocbas_gym.display.text import amount
from ocbas_gym.live.books import Books
from ocbas_gym.live.cautions import Caution
from ocbas_gym.simulators.replication import WATCHED
from ocbas_gym.simulators.runners import Ended

_PACE_CHECK = 2_000  # replications


class SlipWatch:
    def __init__(self, books: Books, budget: float, opaque: bool) -> None:
        """`opaque` is for a program, which is handed a seed but may ignore it."""
        self._books, self._budget, self._opaque = books, budget, opaque
        self._drew = self._judged = False
        self._cold = [0] if len(books.rows.design) else []  # a log's first row was a first call too
        self._seen, self._began = 0, (0.0, 0.0)

    def see(self, ended: Ended) -> None:
        """Call it after each result is in the books."""
        self._seen += 1
        if ended.cold:
            self._cold.append(len(self._books.rows.design) - 1)
        if not self._judged and ended.task.number < WATCHED and not ended.result.failure:
            self._drew |= ended.result.drew and not self._opaque
            self._check_repeats()
        if self._seen == _PACE_CHECK // 2:  # past any compiling
            self._began = time.monotonic(), float(self._books.busy.sum())
        elif self._seen == _PACE_CHECK and ended.result.clocked:
            self._check_pace()

    def _check_repeats(self) -> None:
        books = self._books
        if self._drew or (books.successes[~books.barren] < 3).any():
            self._judged = self._drew
            return
        self._judged, values = True, set(books.tally.anchor[~books.barren, 0].tolist())
        counts = len(values) <= 2 and all(value.is_integer() for value in values)  # of rare events
        if not (counts or books.tally.squares.any()):
            fix = (
                "Pass {seed} to the program"
                if self._opaque
                else "Seed it from rng, as in seed=int(rng.integers(2**31))"
            )
            warnings.warn(
                "Every design has given the same value three times. A model that seeds itself "
                "with a constant repeats one run, and the choice then rests on that run's luck. "
                f"{fix}.",
                stacklevel=1,
            )

    def _check_pace(self) -> None:
        wall, spent = (
            time.monotonic() - self._began[0],
            float(self._books.busy.sum()) - self._began[1],
        )
        if (
            wall > 4 * spent > 0
            and 2 < (expected := self._budget * wall / spent) < np.inf
            and not self._books.goal.confidence
        ):
            warnings.warn(
                f"A run takes only {2e6 * spent / _PACE_CHECK:.2g} µs, far less than the "
                f"bookkeeping around it, so the budget of {amount(self._budget)} s will take "
                f"about {expected:,.0f} s. Average many runs in each call, or return (value, 1) "
                "and give the budget in runs.",
                stacklevel=1,
            )

    def set_aside_first_calls(self, names: Sequence[str]) -> Iterator[Caution]:
        """A process's first call, if it was far slower than its design's others and far off too."""
        rows = self._books.rows
        for row in self._cold:
            others = (rows.design == rows.design[row]) & ~np.isnan(rows.cost)
            others[self._cold] = False
            if (count := others.sum()) < 3:
                continue
            # The fewer there are to compare with, the more it must stand out.
            slower, costs = rows.time[row] / max(rows.time[others].max(), 1e-300), rows.cost[others]
            if slower > 3 + 60 / count and abs(rows.cost[row] - costs.mean()) > 3 * np.ptp(costs):
                self._books.set_aside(row)
                yield Caution(
                    f"The first call, of {names[rows.design[row]]!r:.80}, took {slower:,.0f} "
                    "times as long as any other of that design, and its value was as far out. "
                    "That is likely the cost of an import or a compile, so its value is left "
                    "out. Call the simulator once beforehand."
                )
