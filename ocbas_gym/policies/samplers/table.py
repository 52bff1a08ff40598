"""The sampler of a table-view agent, which is shown the table that an environment would show."""

import math
from typing import Any

import numpy as np

from ocbas_gym.engine.tally import Tally
from ocbas_gym.env.observation.table import Shown, TableView
from ocbas_gym.errors import InputError, number
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results, Rows
from ocbas_gym.inference.pace import FAMILY_STEP
from ocbas_gym.inference.pending import Pending
from ocbas_gym.policies.declarations import check_fit, declared_kinds
from ocbas_gym.policies.samplers.arrangement import arrangement_for
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.support.arrays import Bools, Floats, Ints

_LARGEST_LAST_PART = 0.2  # of the budget, that is kept for running the agent's answer


class TableSampler(Sampler):
    """Each action is dealt out as a step's runs, by its shares. Until a new result is in, the same
    action serves for further runs, so that no worker waits."""

    def __init__(self, policy: Any, study: LiveStudy) -> None:
        results = study.results
        question = results.question
        if question.confidence:
            raise InputError(
                f"{study.allocation.label} may leave some designs without a run, so it does not go "
                "with a confidence. Give it a budget, or leave the policy out."
            )
        designs = study.size
        kinds: dict[str, Any] = {"action": "shares", "answer": "means", "grant": "replications"}
        self._kinds = kinds | declared_kinds(policy)
        self._asks = self._kinds["answer"] == "agent"
        factors = results.factors.table() if results.factors else np.zeros((designs, 1))
        self._factors = factors[None].astype(np.float32)
        shown = len(factors.T), self._asks, "clocks" in self._kinds
        self._view = TableView(designs, self._kinds["action"], question, *shown)
        check_fit(policy, designs, question, self._view.observation_space())
        self._policy = policy
        self._arrangement = arrangement_for(policy, study)
        self._study = study
        self._results = results
        self._warmup = number("warmup", study.allocation.warmup or 0)
        self._seen = -1  # how many rows the agent has been shown
        self._state: Any = None
        self._shares = np.zeros(designs)  # of its last action
        self._dealt = np.zeros(designs)  # the replications that have been proposed since
        self._answers: list[Ints] = []  # that it has given in the last runs of the budget

    def propose(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        results = study.results
        allowed = self._allowed()
        running = np.zeros(study.size)
        running[pending.designs] = pending.of(pending.designs)
        designs: list[int] = []
        while len(designs) < n and allowed.any() and not study.is_spent(int(running.sum())):
            if not results.size and running.sum() >= FAMILY_STEP:  # no run time is known yet
                break
            cold = allowed & (results.busy < self._warmup) & (running == 0)
            wanted = cold if cold.any() else allowed & self._unrun_answer(running)
            design = int(wanted.argmax()) if wanted.any() else self._by_the_agent(allowed, running)
            running[design] += study.batch
            designs.append(design)
        return designs

    def verdict(self, results: Results, seed: int) -> Verdict:
        """Judge the agent's latest answer that has run, or else its best designs that have."""
        if not self._asks:
            return verdict_of(results, seed)
        goal = results.question.goal
        shares = self._action(results, is_answer=True)[0][:, None]
        has_result = (results.successes > 0) & results.usable
        named = goal.named_by(shares)[:, 0]
        passed_over = named[(named >= 0) & ~has_result[named]]
        earlier = [own for own in self._answers if has_result[own].all()]
        if passed_over.size and earlier:
            return verdict_of(results, seed, earlier[-1])
        if passed_over.size and np.count_nonzero(shares[has_result] > 0) < len(named[named >= 0]):
            return verdict_of(results, seed)._replace(passed_over=passed_over)
        chosen = goal.named_by(np.where(has_result[:, None], shares, -np.inf))[:, 0]
        return verdict_of(results, seed, chosen[chosen >= 0])._replace(passed_over=passed_over)

    def _unrun_answer(self, running: Floats) -> Bools:
        """Near the end of the budget, return the designs of its present answer that lack runs.

        An environment scores an answer that never ran, but a study chooses only designs that have.
        """
        results = self._results
        is_lacking = np.zeros(len(running), bool)
        committed = self._study.committed(int(running.sum()))
        horizon = self._study.horizon(committed)
        run_time = self._study.batch * results.spent / max(results.size, 1)
        named = len(self._answers[-1]) if self._answers else results.question.top
        kept = min((1 + ENOUGH * named) * run_time, _LARGEST_LAST_PART * horizon)
        if self._asks and results.size and horizon - committed <= max(kept, run_time) < math.inf:
            shares = self._action(results, is_answer=True)[0]
            answer = results.question.goal.named_by(shares[:, None])[:, 0]
            self._answers.append(answer[answer >= 0])
            is_lacking[self._answers[-1]] = True
        return is_lacking & (results.replications + running < ENOUGH)

    def _allowed(self) -> Bools:
        """Return the designs that may run. An agent does not see failures, and might otherwise ask
        for a failing design for ever."""
        results = self._results
        only_fails = results.barren & (results.failures >= ENOUGH * self._study.batch)
        return ~(results.excluded | only_fails)

    def _by_the_agent(self, allowed: Bools, running: Floats) -> int:
        """Return the next design. Within a step, the shares are rounded by largest remainder."""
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
        have = self._results.replications + running
        design = int(np.lexsort((have, -due, ~allowed))[0])
        self._dealt[design] += self._study.batch
        return design

    def _runs_a_step(self, results: Results) -> int:
        if self._study.step and results.spent:
            return max(round(self._study.step * results.size / results.spent), 1)
        return FAMILY_STEP

    def _action(self, results: Results, is_answer: bool) -> tuple[Floats, Any]:
        """Return the agent's shares [design] and its next state."""
        runs = self._runs_a_step(results)
        is_whole = self._kinds["grant"] == "replications"
        step = runs if is_whole else runs * results.spent / max(results.size, 1)
        horizon = results.spent if is_answer else self._study.horizon(results.spent)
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
        action, state = self._policy.predict(
            self._arrangement.shown(self._view.rows(columns)),
            state=self._state,
            episode_start=np.array([self._seen < 0]),
            deterministic=True,
        )
        shares = self._view.shares(action, (1,))[:, 0].astype(np.float64)
        return self._arrangement.in_our_order(shares), state


def _before(results: Results, rows: int) -> list[Tally]:
    """Return each output's tally without the last few rows, which then appear as the last step."""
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
