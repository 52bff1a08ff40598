"""Which design runs next, when replications cannot pause and several may be under way."""

from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.env import columns as column
from ocbas_gym.env.defaults import pace_from_budget
from ocbas_gym.env.settings import GROWTH
from ocbas_gym.env.views import VIEWS
from ocbas_gym.errors import InputError, number, positive
from ocbas_gym.live.books import Books
from ocbas_gym.policies.declarations import declared_kinds
from ocbas_gym.system.arrays import Bools, Floats

_WARMUP_REPLICATIONS, _STEP_REPLICATIONS = 5, 10
_CHANCES = 12  # failures after which a design with no usable results is given up


class Pace(NamedTuple):
    budget: float  # infinite if there is only a confidence
    warmup: float | None
    step: float | None


class Dispatcher:
    """The policy grants steps of time as in the environments, and the grants become credit.

    A design runs once its credit covers half its mean time, and pays that mean. A replication
    under way counts as taking the mean, so that no worker waits for it.
    """

    def __init__(self, books: Books, policy: Any, pace: Pace) -> None:
        self._books, self._policy, self._budget = books, policy, pace.budget
        designs, capped = len(books.busy), books.goal.confidence is not None
        # Under a confidence the budget is only a cap, so the pace is set in replications.
        default_warmup, default_step = (
            (0.0, 0.0) if capped else pace_from_budget(pace.budget, designs)
        )
        self._step = (
            default_step
            if pace.step is None
            else min(positive("step_budget", pace.step), pace.budget)
        )
        self._warmup = default_warmup if pace.warmup is None else number("warmup", pace.warmup)
        self._least_step = _STEP_REPLICATIONS if capped and pace.step is None else 1
        # Run times are not known ahead, so the default warm-up stretches to the paper's five
        # replications, as far as half the budget allows.
        self._longest_warmup = pace.budget / (2 * designs) if pace.warmup is None else self._warmup
        if designs * self._warmup > pace.budget * (1 + 1e-12):
            raise InputError(
                f"A budget of {pace.budget:g} is below the warm-up, which takes "
                f"{designs * self._warmup:g} ({designs} designs, warmup={self._warmup:g}). "
                "Raise the budget or lower warmup."
            )
        self._credit, self._running = np.zeros(designs), np.zeros(designs)
        self._warm = self._stopping = False
        self._troubled = bool(books.failures.any())
        self._state, self._starting = None, np.ones(1, bool)
        kinds = {"action": "shares", "view": "designs"} | declared_kinds(policy)
        self._single = kinds["action"] == "design"
        self._view = VIEWS[kinds["view"]](designs, kinds["action"], books.goal)
        self.risk = 1.0  # at the last decision

    def start(self) -> int | None:
        """The design to run now; None if the budget is spoken for or the confidence is reached.

        Quick replications report first, and may be unlike the slow. So a confidence counts only
        when none is under way: the run waits for them, looks again, and may go on.
        """
        count, busy = self._books.replications, self._books.busy
        if self._stopping and self._running.any():
            return None
        if self._warm and not self._troubled:
            mean_time = busy / count
        else:
            tried = np.maximum(count, self._books.failures)
            mean_time = np.where(
                tried > 0, busy / np.maximum(tried, 1), busy.sum() / max(tried.sum(), 1)
            )
        committed = busy + self._running * mean_time
        if committed.sum() >= self._budget * (1 - 1e-12):
            return None
        design = self._second_chance(committed) if self._troubled else None
        if design is None and not self._warm:
            design = self._warming_up(committed)
        if design is None:
            self._warm = not (self._troubled and self._hidden().all())
            design = self._by_credit(committed, mean_time) if self._warm else None
        if design is None and self._troubled and self._stopping:
            design = self._second_chance(committed)
        if design is not None:
            self._running[design] += 1
        return design

    def begun(self, design: int) -> None:
        """For a replication that it did not choose."""
        self._running[design] += 1

    def withdraw(self, design: int) -> None:
        """For one that will have no result."""
        self._running[design] -= 1

    def finish(self, design: int, failed: bool) -> None:
        self._running[design] -= 1
        self._troubled |= failed

    def _hidden(self) -> Bools:
        """Designs that fail and have too little to show. A policy would give them everything."""
        books = self._books
        return (books.failures > 0) & ((books.successes == 0) | (books.replications < 2))

    def _second_chance(self, committed: Floats) -> int | None:
        """A hidden design runs again whenever it has had less than half an equal share, and
        before a confidence may count it out."""
        hidden, failures = self._hidden(), self._books.failures
        modest = hidden.all() | self._stopping | (committed <= committed.mean() / 2)
        due = hidden & modest & (self._running == 0) & (failures < _CHANCES)
        return int(np.where(due, failures, np.inf).argmin()) if due.any() else None

    def _warming_up(self, committed: Floats) -> int | None:
        """Round robin, until each design has had its warm-up time and two results."""
        count, shown = self._books.replications, ~self._hidden()
        started = count + self._running
        due = np.where(started < _WARMUP_REPLICATIONS, self._longest_warmup, self._warmup)
        wanting = shown & ((committed < due * (1 - 1e-12)) | (started < 2))
        if wanting.any():
            return int(np.where(wanting, started, np.inf).argmin())
        if not (shown & (count < 2)).any():
            return None
        return int(np.where(shown, committed + 1e-300 * started, np.inf).argmin())

    def _by_credit(self, committed: Floats, mean_time: Floats) -> int | None:
        books = self._books
        while True:
            surplus = self._credit - 0.5 * mean_time
            design = int(surplus.argmax())
            if surplus[design] > 0 and not self._stopping:
                self._credit[design] -= mean_time[design] or self._credit[design]
                return design
            # A step far shorter than a replication would only ask the policy the same thing again.
            spent = float(books.busy.sum())
            step = max(self._step, self._least_step * spent / books.replications.sum()) or 1.0
            step = max(step, GROWTH * spent) if books.goal.confidence else step
            shares = self._shares(committed + np.maximum(self._credit, 0), step)
            if shares is None:
                return None
            self._credit += step * shares

    def _shares(self, granted: Floats, step: float) -> Floats | None:
        hidden, confidence = self._hidden(), self._books.goal.confidence
        columns, _ = self._books.observe(granted, self._budget, step, self._single, hidden)
        if confidence:
            self.risk = float(columns[column.RISK, 0])
            self._stopping = self.risk <= 1 - confidence
            if self._stopping:
                return None
        action, self._state = self._policy.predict(
            self._view.rows(columns),
            state=self._state,
            episode_start=self._starting,
            deterministic=True,
        )
        self._starting = np.zeros(1, bool)
        shares = np.maximum(self._view.shares(action, (1,))[:, 0], 0, dtype=np.float64) * ~hidden
        total = shares.sum()
        return shares / total if total > 0 else ~hidden / np.count_nonzero(~hidden)
