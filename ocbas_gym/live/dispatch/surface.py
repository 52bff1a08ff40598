"""The search in a live run: each of its steps becomes a queue of runs."""

import collections
import itertools
import math
from collections.abc import Callable

import numpy as np

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.errors import positive
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.dispatch.base import Allocation, Dispatcher
from ocbas_gym.live.judging import verdict_of
from ocbas_gym.live.results import Results
from ocbas_gym.policies.surface.search import Search
from ocbas_gym.study.pace import SPENT
from ocbas_gym.system.arrays import Ints

_LOOK_AGAIN = 2  # a selection is interrupted to consult the model when its runs have grown so much


class BySurface:
    """Searches, and then hands over to a dispatcher that goes by the designs' own runs.

    `selection_among` makes that dispatcher for some designs, or for all of them if given None.
    """

    def __init__(
        self,
        results: Results,
        allocation: Allocation,
        budget: float,
        selection_among: Callable[[Ints | None], Dispatcher],
    ) -> None:
        self._results = results
        self._allocation = allocation
        self._budget = budget
        self._selection_among = selection_among
        self._selection: Dispatcher | None = None
        self._batch = allocation.batch
        self._step = allocation.step and positive("step_budget", allocation.step)
        self._spent_before = results.spent
        self._search = Search(results.question, results.among_tried)
        self._seen = -1  # how many rows the search has looked at
        self._queue: collections.deque[int] = collections.deque()
        self._pending = np.zeros(len(results.busy))  # results
        self._all_pending = 0
        self.shares_seeds = False

    @property
    def risk(self) -> float:
        return self._selection.risk if self._selection else 1.0

    def start(self) -> int | None:
        is_stale = self._results.among_tried and self._results.size >= _LOOK_AGAIN * self._seen
        if self._selection and not is_stale:
            design = self._start_in_the_selection()
            if design is not None or self._all_pending:
                return design
        if self._committed() >= self._budget * SPENT:
            return None
        while self._queue and self._has_only_failed(self._queue[0]):
            self._queue.popleft()
        if not self._queue:
            self._look()
            if self._selection:
                return self._start_in_the_selection()
            self._plan_a_step()
        if not self._queue:
            return None
        self.begun(self._queue[0])
        return self._queue.popleft()

    def _start_in_the_selection(self) -> int | None:
        assert self._selection
        if (design := self._selection.start()) is not None:
            self._count(design, self._batch)
        return design

    def begun(self, design: int) -> None:
        results = self._results
        if results.among_tried and not (
            results.successes[design] or results.failures[design] or self._pending[design]
        ):  # as during an outage: the selection must begin again, with this design too
            self._selection = None
            self._seen = -1
        if self._selection:
            self._selection.begun(design)
        self._count(design, self._batch)

    def withdraw(self, design: int) -> None:
        if self._selection:
            self._selection.withdraw(design)
        self._count(design, -self._batch)

    def finish(self, design: int, failed: bool) -> None:
        if self._selection:
            self._selection.finish(design, failed)
        self._count(design, -self._batch)

    def verdict(self, results: Results, seed: int) -> Verdict:
        return verdict_of(results, seed)

    def _count(self, design: int, change: int) -> None:
        self._pending[design] += change
        self._all_pending += change

    def _committed(self) -> float:
        results = self._results
        return results.spent * (1 + self._all_pending / max(results.size, 1))

    def _has_only_failed(self, design: int) -> bool:
        """Return whether the design has only failed, and has failed since its runs were queued."""
        failures = self._results.failures[design]
        is_news = failures > self._search.findings.failures[design]
        return bool(is_news and failures >= ENOUGH and not self._results.successes[design])

    def _look(self) -> None:
        """Show the search any new results, and begin or end the selection as it says.

        A selection ends only if a verdict agrees, so the model is then fitted afresh, as a
        verdict's is.
        """
        results = self._results
        search = self._search
        if self._seen == results.size:
            return
        self._seen = results.size
        search.look(results.findings(), afresh=self._selection is not None)
        if search.goes_by_own_runs:
            designs = None
        elif search.is_over(results.rows.design):
            designs = np.union1d(search.findings.tried, np.flatnonzero(self._pending))
        else:
            self._selection = None
            return
        if self._selection is None:
            self.shares_seeds = True
            self._selection = self._selection_among(designs)
            for design in np.flatnonzero(self._pending).tolist():
                for _ in range(round(self._pending[design] / self._batch)):
                    self._selection.begun(design)

    def _plan_a_step(self) -> None:
        search = self._search
        committed = self._committed()
        spent_here = self._results.spent - self._spent_before
        left = self._allocation.horizon(self._budget, committed, spent_here) - committed
        self.shares_seeds = search.shares_seeds(self._pending, left)
        runs = search.next_runs(self._pending, left, self._step, max(ENOUGH, self._batch))
        calls = [[design] * math.ceil(count / self._batch) for design, count in runs]
        # The designs take turns, so that a drift affects them alike, and a failing one shows early.
        turns = itertools.chain.from_iterable(itertools.zip_longest(*calls))
        self._queue += [design for design in turns if design is not None]
