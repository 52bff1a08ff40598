"""A procedure such as KN in a live run: round after round of the designs that are left."""

import heapq

import numpy as np

from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.judging import verdict_of
from ocbas_gym.live.results import Results
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.study.pace import SPENT


class ByRounds:
    """A round is screened only when it is whole, so the order of results cannot matter."""

    shares_seeds = True

    def __init__(self, results: Results, procedure: Procedure, budget: float, batch: int) -> None:
        designs = len(results.busy)
        self._results = results
        self._budget = budget
        self._batch = batch
        self._first_stage = procedure.first_stage
        self._rounds = procedure.begin(results.question, designs)
        self._screened = 0  # rounds
        self._left = list(range(designs))
        self._present = 0  # how many of those, in order, are known to have the next round's result
        self._costs: dict[tuple[int, int], float] = {}  # by design and number, until screened
        self._rows_read = 0
        self._started: list[int] = results.replications.astype(int).tolist()
        self._all_started = sum(self._started)
        # Each design's entry, with the fewest started on top. Outdated ones are dropped there.
        self._queue = sorted(zip(self._started, range(designs), strict=True))
        self.risk = 1.0

    def start(self) -> int | None:
        self._screen()
        results = self._results
        committed = results.spent * self._all_started / max(results.count, 1)
        if len(self._left) == 1 or committed >= self._budget * SPENT:
            return None
        started, design = self._queue[0]
        while started != self._started[design] or not self._rounds.alive[design]:
            heapq.heappop(self._queue)
            started, design = self._queue[0]
        if started >= max(self._screened + 1, self._first_stage):
            return None
        self.begun(design)
        return design

    def begun(self, design: int) -> None:
        self._count(design, self._batch)

    def withdraw(self, design: int) -> None:
        self._count(design, -self._batch)

    def finish(self, design: int, failed: bool) -> None:
        """The result is read when it is needed."""

    def verdict(self, results: Results, seed: int) -> Verdict:
        self._screen()
        chosen = np.array([self._rounds.choice]) if self._screened else None
        verdict = verdict_of(results, seed, chosen)
        return verdict._replace(confident=len(self._left) == 1 and not verdict.flat.all())

    def _count(self, design: int, change: int) -> None:
        self._started[design] += change
        self._all_started += change
        heapq.heappush(self._queue, (self._started[design], design))

    def _screen(self) -> None:
        rows = self._results.rows
        for row in range(self._rows_read, len(rows.design)):
            self._costs[int(rows.design[row]), int(rows.number[row])] = rows.cost[row]
        self._rows_read = len(rows.design)
        while len(self._left) > 1 and self._round_is_whole():
            costs = np.zeros(len(self._started))
            costs[self._left] = [self._costs.pop((i, self._screened)) for i in self._left]
            self._rounds.add(costs)
            self._screened += 1
            self._left = np.flatnonzero(self._rounds.alive).tolist()
            self._present = 0
        if len(self._left) == 1:
            self.risk = 1 - (self._results.question.confidence or 0)

    def _round_is_whole(self) -> bool:
        while self._present < len(self._left):
            if (self._left[self._present], self._screened) not in self._costs:
                return False
            self._present += 1
        return True
