"""Which design runs next, when replications cannot pause and several may be under way."""

from typing import Any

import numpy as np

from ocbas_gym.env.actions import shares_of
from ocbas_gym.env.defaults import pace_from_budget
from ocbas_gym.errors import InputError, number, positive
from ocbas_gym.live.books import Books
from ocbas_gym.policies.declarations import declared_kinds
from ocbas_gym.system.arrays import Floats


class Dispatcher:
    """The policy grants steps of time as in the environments, and the grants become credit.

    A design runs once its credit covers half its mean time, and pays that mean. A replication
    under way counts as taking the mean, so that no worker waits for it.
    """

    def __init__(
        self, books: Books, policy: Any, budget: float, warmup: float | None, step: float | None
    ) -> None:
        self._books, self._policy, self._budget = books, policy, budget
        designs = len(books.busy)
        default_warmup, default_step = pace_from_budget(budget, designs)
        self._step = default_step if step is None else min(positive("step_budget", step), budget)
        self._warmup = default_warmup if warmup is None else number("warmup", warmup)
        # Run times are not known ahead, so the default warm-up stretches to the paper's five
        # replications, as far as half the budget allows.
        self._longest_warmup = budget / (2 * designs) if warmup is None else self._warmup
        if designs * self._warmup > budget * (1 + 1e-12):
            raise InputError(
                f"A budget of {budget:g} is below the warm-up, which takes "
                f"{designs * self._warmup:g} ({designs} designs, warmup={self._warmup:g}). "
                "Raise the budget or lower warmup."
            )
        self._credit, self._running = np.zeros(len(books.busy)), np.zeros(len(books.busy))
        self._warm = False
        self._state, self._starting = None, np.ones(1, bool)
        self._single = declared_kinds(policy).get("action") == "design"

    def start(self) -> int | None:
        """The design to run now, or None if the budget is spent or spoken for."""
        count, busy = self._books.replications, self._books.busy
        if self._warm:
            mean_time = busy / count
        else:
            typical = busy.sum() / max(count.sum(), 1)
            mean_time = np.where(count > 0, busy / np.maximum(count, 1), typical)
        committed = busy + self._running * mean_time
        if committed.sum() >= self._budget * (1 - 1e-12):
            return None
        design = None if self._warm else self._warming_up(committed)
        if design is None:
            self._warm = True
            design = self._by_credit(committed, mean_time)
        self._running[design] += 1
        return design

    def finish(self, design: int, value: float, time: float) -> None:
        self._running[design] -= 1
        self._books.add(design, value, time)

    def _warming_up(self, committed: Floats) -> int | None:
        """Round robin, until each design has had its warm-up time and two results."""
        started = self._books.replications + self._running
        due = np.where(started < 5, self._longest_warmup, self._warmup)
        wanting = (committed < due * (1 - 1e-12)) | (started < 2)
        if wanting.any():
            return int(np.where(wanting, started, np.inf).argmin())
        return int(committed.argmin()) if self._books.replications.min() < 2 else None

    def _by_credit(self, committed: Floats, mean_time: Floats) -> int:
        while True:
            surplus = self._credit - 0.5 * mean_time
            design = int(surplus.argmax())
            if surplus[design] > 0:
                self._credit[design] -= mean_time[design]
                return design
            # A step far shorter than a replication would only ask the policy the same thing again.
            step = max(self._step, float(self._books.busy.sum() / self._books.replications.sum()))
            self._credit += step * self._shares(committed + np.maximum(self._credit, 0), step)

    def _shares(self, granted: Floats, step: float) -> Floats:
        observation = self._books.observe(granted, self._budget, step, self._single).T
        action, self._state = self._policy.predict(
            observation, state=self._state, episode_start=self._starting, deterministic=True
        )
        self._starting = np.zeros(1, bool)
        kind = "design" if self._single else "shares"
        shares = np.maximum(shares_of(action, kind, len(granted), (1,))[:, 0], 0, dtype=np.float64)
        total = shares.sum()
        return shares / total if total > 0 else np.full(len(shares), 1 / len(shares))
