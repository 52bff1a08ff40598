"""The sampler of a procedure such as KN, which runs the surviving designs round after round."""

import collections
from typing import Protocol

import numpy as np

from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.pending import Pending
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.support.arrays import Bools, Floats


class Rounds(Protocol):
    """One run of a procedure. A round is one more replication of each surviving design."""

    @property
    def alive(self) -> Bools:
        """Whether each design survives. The procedure is over when only one does."""

    @property
    def choice(self) -> int: ...

    def add(self, costs: Floats) -> None:
        """Take the costs [design] of a whole round, and screen the designs."""


class RoundsSampler(Sampler):
    """A round is screened only when it is complete, so the order of the results cannot matter."""

    def __init__(self, rounds: Rounds, first_stage: int, study: LiveStudy) -> None:
        self._results = study.results
        self._rounds = rounds
        self._first_stage = first_stage
        self._screened = 0  # rounds
        self._alive = list(range(study.size))
        self._present = 0  # how many of those, in order, are known to have the next round's result
        self._costs: dict[tuple[int, int], float] = {}  # by design and number, until screened
        self._rows_read = 0
        self._queue: collections.deque[int] = collections.deque()

    def propose(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        self._screen()
        if len(self._alive) == 1:
            return []
        target = max(self._screened + 1, self._first_stage)
        pending = pending.copy() if n > 1 else pending

        def started(design: int) -> float:
            return study.results.replications[design] + pending[design]

        designs: list[int] = []
        while len(designs) < n and not study.is_spent(pending.total):
            if not self._queue:
                fewest = min(map(started, self._alive))
                if fewest >= target:
                    break
                self._queue += [design for design in self._alive if started(design) == fewest]
            design = self._queue.popleft()
            if self._rounds.alive[design] and started(design) < target:
                designs.append(design)
                if n > 1:
                    pending.add(design, study.batch)
        return designs

    def verdict(self, results: Results, seed: int) -> Verdict:
        self._screen()
        chosen = np.array([self._rounds.choice]) if self._screened else None
        verdict = verdict_of(results, seed, chosen)
        return verdict._replace(confident=len(self._alive) == 1 and not verdict.flat.all())

    def _screen(self) -> None:
        rows = self._results.rows
        for row in range(self._rows_read, len(rows.design)):
            self._costs[int(rows.design[row]), int(rows.number[row])] = rows.cost[row]
        self._rows_read = len(rows.design)
        while len(self._alive) > 1 and self._round_is_complete():
            costs = np.zeros(len(self._rounds.alive))
            costs[self._alive] = [self._costs.pop((i, self._screened)) for i in self._alive]
            self._rounds.add(costs)
            self._screened += 1
            self._alive = np.flatnonzero(self._rounds.alive).tolist()
            self._present = 0
        if len(self._alive) == 1:
            self.risk = 1 - (self._results.question.confidence or 0)

    def _round_is_complete(self) -> bool:
        while self._present < len(self._alive):
            if (self._alive[self._present], self._screened) not in self._costs:
                return False
            self._present += 1
        return True
