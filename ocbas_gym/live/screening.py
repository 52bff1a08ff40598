"""KN in a live run: round after round of the designs that are left."""

import numpy as np

from ocbas_gym.live.books import Books
from ocbas_gym.policies.kn import FIRST_STAGE, h_squared, screen


class KNDispatcher:
    """A round is screened only when it is whole, so the order of results cannot matter."""

    def __init__(self, books: Books, budget: float) -> None:
        designs, goal = len(books.busy), books.goal
        assert goal.confidence
        self._books, self._budget, self._h2 = books, budget, h_squared(designs, goal.confidence)
        self._first, self._totals = np.zeros((designs, FIRST_STAGE)), np.zeros(designs)
        self.alive, self._started = np.ones(designs, bool), books.replications.copy()
        self._costs: dict[tuple[int, int], float] = {}
        self._rounds = self._read = 0
        self.risk = 1.0

    @property
    def choice(self) -> int | None:
        self._screen()
        return int(np.where(self.alive, self._totals, np.inf).argmin()) if self._rounds else None

    def start(self) -> int | None:
        self._screen()
        count, busy = self._books.replications, self._books.busy
        committed = busy.sum() * self._started.sum() / max(count.sum(), 1)
        due = self.alive & (self._started < max(self._rounds + 1, FIRST_STAGE))
        if self.alive.sum() == 1 or committed >= self._budget * (1 - 1e-12) or not due.any():
            return None
        self.begun(design := int(np.where(due, self._started, np.inf).argmin()))
        return design

    def begun(self, design: int) -> None:
        self._started[design] += 1

    def withdraw(self, design: int) -> None:
        self._started[design] -= 1

    def finish(self, design: int, failed: bool) -> None:
        """The result is read from the books when it is needed."""

    def _screen(self) -> None:
        rows = self._books.rows
        design, number, cost, *_ = (column[self._read :].tolist() for column in rows)
        self._costs |= dict(zip(zip(design, number, strict=True), cost, strict=True))
        self._read = len(rows.design)
        while len(left := np.flatnonzero(self.alive)) > 1:
            if not all((i, self._rounds) in self._costs for i in left.tolist()):
                return
            costs = [self._costs.pop((i, self._rounds)) for i in left.tolist()]
            self._totals[left] += costs
            if self._rounds < FIRST_STAGE:
                self._first[:, self._rounds] = costs
            self._rounds += 1
            if self._rounds >= FIRST_STAGE:
                first, delta = (
                    self._first - self._first.mean(axis=1, keepdims=True),
                    self._books.goal.tolerance,
                )
                screen(first, self._totals, self.alive, self._rounds, self._h2, delta)
                if self.alive.sum() == 1:
                    self.risk = 1 - (self._books.goal.confidence or 0)
