"""An agent of the table view in a live run: it sees the table that an environment would show."""

import math
from typing import Any

import numpy as np

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.engine.tally import Tally
from ocbas_gym.errors import InputError, number, positive
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.dispatch.base import Allocation
from ocbas_gym.live.judging import verdict_of
from ocbas_gym.live.own_runs import OwnRuns
from ocbas_gym.live.results import Results, Rows
from ocbas_gym.observation.table import Shown, TableView
from ocbas_gym.policies.declarations import check_fit, declared_kinds
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.pace import FAMILY_STEP, SPENT
from ocbas_gym.system.arrays import Bools, Floats


class ByTable:
    """Each action is dealt out as a step's runs, by its shares. While no result is in, the same
    action serves for further runs, so that no worker waits."""

    shares_seeds = True
    risk = 1.0

    def __init__(self, results: Results, allocation: Allocation, budget: float) -> None:
        policy = allocation.policy
        question = results.question
        if question.confidence:
            raise InputError(
                f"{allocation.label} may leave designs unrun, so it does not go with a confidence. "
                "Give it a budget, or leave the policy out."
            )
        designs = len(results.busy)
        kinds = {"action": "shares", "answer": "means", "grant": "replications"}
        self._kinds = kinds | declared_kinds(policy)
        self._asks = self._kinds["answer"] == "agent"
        factors = results.factors.table() if results.factors else np.zeros((designs, 1))
        self._factors = factors[None].astype(np.float32)
        self._view = TableView(designs, self._kinds["action"], question, len(factors.T), self._asks)
        check_fit(policy, designs, question, self._view.observation_space())
        self._results = results
        self._allocation = allocation
        self._budget = budget
        self._warmup = number("warmup", allocation.warmup or 0)
        self._step = allocation.step and positive("step_budget", allocation.step)
        self._spent_before = results.spent
        self._pending = np.zeros(designs)  # results
        self._seen = -1  # how many rows the agent has been shown
        self._state: Any = None
        self._shares = np.zeros(designs)  # of its last action
        self._dealt = np.zeros(designs)  # the results that have been asked for since

    def start(self) -> int | None:
        results = self._results
        committed = results.spent * (1 + self._pending.sum() / max(results.size, 1))
        allowed = self._allowed()
        if committed >= self._budget * SPENT or not allowed.any():
            return None
        if not results.size and self._pending.sum() >= FAMILY_STEP:  # no run's time has shown yet
            return None
        cold = allowed & (results.busy < self._warmup) & (self._pending == 0)
        design = int(cold.argmax()) if cold.any() else self._by_the_agent(allowed)
        self.begun(design)
        return design

    def begun(self, design: int) -> None:
        self._pending[design] += self._allocation.batch

    def withdraw(self, design: int) -> None:
        self._pending[design] -= self._allocation.batch

    def finish(self, design: int, failed: bool) -> None:
        self._pending[design] -= self._allocation.batch

    def verdict(self, results: Results, seed: int) -> Verdict:
        """A choice needs a result. So it is the agent's first among the designs that have one."""
        if not self._asks:
            return verdict_of(results, seed)
        goal = results.question.goal
        shares = self._action(results, is_answer=True)[0][:, None]
        has_result = (results.successes > 0) & results.usable
        named = goal.named_by(shares)[:, 0]
        passed_over = named[(named >= 0) & ~has_result[named]]
        if passed_over.size and np.count_nonzero(shares[has_result] > 0) < len(named[named >= 0]):
            return verdict_of(results, seed)._replace(passed_over=passed_over)
        chosen = goal.named_by(np.where(has_result[:, None], shares, -np.inf))[:, 0]
        return verdict_of(results, seed, chosen[chosen >= 0])._replace(passed_over=passed_over)

    def _allowed(self) -> Bools:
        """An agent is not shown failures, and might ask for a design that only fails for ever."""
        results = self._results
        only_fails = results.barren & (results.failures >= ENOUGH * self._allocation.batch)
        return ~(results.excluded | only_fails)

    def _by_the_agent(self, allowed: Bools) -> int:
        """Within a step, this is rounding by largest remainder."""
        runs = self._runs_a_step(self._results)
        if self._seen < 0 or (self._dealt.sum() >= runs and self._seen != self._results.size):
            shares, self._state = self._action(self._results, is_answer=False)
            self._seen = self._results.size
            self._shares = np.maximum(shares, 0)
            self._dealt[:] = 0
        quotas = self._shares * allowed
        if not quotas.any():
            quotas = allowed.astype(np.float64)
        due = quotas / quotas.sum() * runs * (self._dealt.sum() // runs + 1) - self._dealt
        have = self._results.replications + self._pending
        design = int(np.lexsort((have, -due, ~allowed))[0])
        self._dealt[design] += self._allocation.batch
        return design

    def _runs_a_step(self, results: Results) -> int:
        if self._step and results.spent:
            return max(round(self._step * results.size / results.spent), 1)
        return FAMILY_STEP

    def _action(self, results: Results, is_answer: bool) -> tuple[Floats, Any]:
        """Its shares [design], and its next state."""
        runs = self._runs_a_step(results)
        is_whole = self._kinds["grant"] == "replications"
        step = runs if is_whole else runs * results.spent / max(results.size, 1)
        spent_here = results.spent - self._spent_before
        horizon = self._allocation.horizon(self._budget, results.spent, spent_here)
        horizon = results.spent if is_answer else horizon
        budget = horizon if 0 < horizon < math.inf else 2 * results.spent or 1.0
        single = self._kinds["action"] == "design"
        progress = Progress(np.array([results.spent]), np.array([step]), budget, is_whole, single)
        snapshot = OwnRuns(results).study(results.busy).snapshot(progress, results.usable)
        tallies = [each.tally for each in results.measured]
        known = [None if np.isnan(own[0]) else own[:, None] for own in results.known_costs]
        shown = Shown(tallies, _before(results, runs), known, self._factors)
        columns = self._view.encode(snapshot, shown)
        if self._asks:
            columns[-1] = is_answer
        action, state = self._allocation.policy.predict(
            self._view.rows(columns),
            state=self._state,
            episode_start=np.array([self._seen < 0]),
            deterministic=True,
        )
        return self._view.shares(action, (1,))[:, 0].astype(np.float64), state


def _before(results: Results, rows: int) -> list[Tally]:
    """Each output's tally without the last few rows, which then show as the last step."""
    last = Rows._make(column[-rows:] for column in results.rows)
    first = results.size - len(last.design)
    tallies = []
    for measured, costs in zip(
        results.measured, results.table.costs(last.design, last.cost, last.time, first), strict=True
    ):
        tally = Tally._make(map(np.copy, measured.tally))
        counted = ~np.isnan(costs)
        deviation = np.where(counted, costs - tally.anchor[last.design, 0], 0.0)
        parts = counted, deviation, deviation**2, last.time
        for sums, part in zip((tally.replications, *tally[2:5]), parts, strict=True):
            np.subtract.at(sums[:, 0], last.design, part)
        tallies.append(tally)
    return tallies
