"""The sampler of an allocation rule, whose grants of time become whole replications."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.env.observation.views import FLAT_VIEWS
from ocbas_gym.errors import number
from ocbas_gym.inference import pace
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.pace import SPENT
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.policies.adapters.agent import is_built_for
from ocbas_gym.policies.declarations import check_fit, check_kinds, declared_kinds
from ocbas_gym.policies.samplers import credit
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.policies.samplers.credit import NONE
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import Bound

_WHILE_RATIONING = 0.25  # of the budget
_STEP_UNDER_DRIFT = 0.02  # of the time spent, at least, since a decision then costs more
_SPREAD_UNDER_DRIFT = 0.1  # of a step, that all the designs share equally
_CHANCES = 12  # failures after which a design with no usable results is given up


class RuleSampler(Sampler):
    """The policy grants steps of time, as in the environments, and the grants become credit.

    A design runs once its credit covers half its mean time, and pays that mean. A pending
    replication counts as taking the mean, so that no worker waits for it.

    Given some `designs`, it runs only those. `least_step` is in replications.
    """

    def __init__(
        self, policy: Any, study: LiveStudy, designs: Ints | None = None, least_step: float = 0.0
    ) -> None:
        self._results = results = study.results
        self._own = own = OwnRuns(results, designs)
        self._study = study
        self._policy = policy
        self._batch = study.batch
        self._shortest_step = least_step
        self._horizon = study.budget  # the time that the study is expected to have spent at its end
        self._by_the_deadline = math.inf  # what it could have spent by then

        kinds = {"action": "shares", "view": "designs"} | declared_kinds(policy)
        check_kinds(policy, kinds["view"], answer="means")
        shown = _question_to_show(policy, study, kinds["view"], own.size)
        self._view = FLAT_VIEWS[kinds["view"]](own.size, kinds["action"], shown)
        check_fit(policy, own.size, shown, self._view.observation_space())
        self._is_single_design = kinds["action"] == "design"
        self._reads_the_study = getattr(policy, "reads_the_study", False)
        self._policy_state = None
        self._is_first_step = True

        self._places = None if designs is None else {d: at for at, d in enumerate(designs.tolist())}
        excluded = own.of(results.excluded)
        totals = map(own.of, self._totals())
        self._accounts = credit.Accounts._make(
            (*totals, *np.zeros((4, own.size)), excluded, excluded.copy())
        )
        self._take_stock = Bound(credit.take_stock, self._accounts)
        self._next_by_credit = Bound(credit.next_by_credit, self._accounts, float(self._batch))
        # A budget that is only a cap sets no pace. Nor does a deadline, until some runs have shown
        # how much time there is before it.
        self._is_paced = study.allocation.time_ahead is None
        ending = results.question.ending
        self._set_pace(ending.budget_to_spend(study.budget) if self._is_paced else 0.0)
        self._last = NONE  # the design of the last run that was proposed
        self._warmup_done = False
        self._is_stopping = False

    def _totals(self) -> tuple[Any, ...]:
        results = self._results
        return results.busy, results.replications, results.failures, results.successes

    def covers(self, study: LiveStudy, pending: Pending) -> bool:
        """Return whether its designs include all that have run or are running."""
        if self._places is None:
            return True
        runs = sum(self._own.of(counts).sum() for counts in self._totals()[2:])
        return runs == study.results.size and pending.counts.keys() <= self._places.keys()

    def propose(self, study: LiveStudy, pending: Pending, n: int) -> list[int]:
        running = self._accounts.running
        running.fill(0)
        places = self._places
        for design, count in pending.counts.items():
            running[design if places is None else places[design]] = count
        if places is not None:  # otherwise these accounts are the results' own arrays
            for account, total in zip(self._accounts, self._totals(), strict=False):
                account[:] = self._own.of(total)
        designs: list[int] = []
        while len(designs) < n and (design := self._next_design()) != NONE:
            running[design] += self._batch
            self._last = design
            designs.append(design)
        return designs if self._own.designs is None else self._own.designs[designs].tolist()

    def _set_pace(self, to_spend: float) -> None:
        """Set the warm-up and the step. If no time is sure to be spent, they are set in
        replications."""
        budget = self._study.budget
        warmup = self._study.allocation.warmup
        designs = max(int(np.count_nonzero(~self._accounts.excluded)), 1)
        usual = pace.pace_from_budget(to_spend, designs)
        fewest = max(1 if usual.step else pace.STEP_REPLICATIONS, self._shortest_step)
        self._step = usual.step
        self._least_step = max(
            fewest, self._results.question.goal.least_step(len(self._accounts.running))
        )
        if self._study.step is not None:
            self._step = min(self._study.step, budget)
            self._least_step = 1
        self._least_step = max(self._least_step, self._batch)
        # Run times are not known ahead, so the default warm-up stretches to the paper's five
        # replications, as far as the budget allows.
        shortest = usual.warmup
        longest = pace.longest_warmup(budget, designs)
        if warmup is not None:
            shortest = longest = number("warmup", warmup)
        pace.check_warmup(budget, designs * shortest, designs, "warmup", shortest)
        self._warm_up = Bound(credit.next_to_warm_up, self._accounts, shortest, longest)

    def _next_to_warm_up(self) -> int:
        """Return the next design of the warm-up. Under a deadline the workers are rationed, but
        only early in the budget, since a run may just be waiting for its worker to start."""
        has_room = self._results.spent < _WHILE_RATIONING * self._study.budget
        return self._warm_up.run(self._study.allocation.time_ahead is not None and has_room)

    def _look_ahead(self) -> None:
        """Estimate what can be spent by the deadline, at the rate so far."""
        time_ahead = self._study.allocation.time_ahead
        if time_ahead and (spent := self._study.spent_here) > 0:
            self._by_the_deadline = float(self._accounts.committed.sum() + spent * time_ahead())
            self._horizon = min(self._study.budget, self._by_the_deadline)
            if not self._is_paced:
                self._is_paced = True
                self._set_pace(self._results.question.ending.budget_to_spend(self._horizon))

    def _next_design(self) -> int:
        """Return the design to run now, or NONE once the budget is committed or the confidence
        is reached.

        Quick replications report first, and may be unlike the slow. So a confidence counts only
        when none is pending: the study waits for them, tests again, and may go on.
        """
        if self._is_stopping and self._accounts.running.any():
            return NONE
        if self._take_stock.run() >= self._study.budget * SPENT:
            return NONE
        had_failure = self._results.has_failures
        design = self._second_chance() if had_failure else NONE
        if design == NONE and not self._warmup_done:
            design = self._next_to_warm_up()
            if design == NONE and not self._is_paced:
                self._look_ahead()
                design = self._next_to_warm_up()
        if design == NONE:
            is_settled = self._warmup_done and not had_failure
            self._warmup_done = is_settled or not self._accounts.hidden.all()
            design = self._by_credit() if self._warmup_done else NONE
        if design == NONE and had_failure and self._is_stopping:
            design = self._second_chance()
        return design

    def _second_chance(self) -> int:
        """Return a failing design to retry. It is retried whenever it has had less than half an
        equal share, and before a confidence may exclude it."""
        hidden = self._accounts.hidden
        committed = self._accounts.committed
        failures = self._accounts.failures
        allowed = ~self._accounts.excluded
        if not allowed.any():
            return NONE
        modest = hidden.all() | self._is_stopping | (committed <= committed[allowed].mean() / 2)
        if self._results.question.common and not hidden.all():  # bad inputs fail every design alike
            modest |= failures <= failures[~hidden].min()
        due = (
            hidden
            & allowed
            & modest
            & (self._accounts.running == 0)
            & (failures < _CHANCES * self._batch)
        )
        return int(np.where(due, failures, np.inf).argmin()) if due.any() else NONE

    def _by_credit(self) -> int:
        accounts = self._accounts
        while self._is_stopping or (design := self._next_by_credit.run(self._last)) == NONE:
            grants = self._next_grants(accounts.committed + np.maximum(accounts.credit, 0))
            if grants is None:
                return NONE
            accounts.credit[:] += grants
        return design

    def _next_grants(self, granted: Floats) -> Floats | None:
        """Return the policy's split of one more step, or None if the confidence is reached."""
        results = self._results
        hidden = self._accounts.hidden
        self._look_ahead()
        # A step far shorter than a replication would only ask the policy the same thing again.
        step = max(self._step, self._least_step * results.spent / results.count) or 1.0
        step = max(step, _STEP_UNDER_DRIFT * results.spent * self._own.is_drifting)
        spent = np.array([granted.sum()])
        # Any design may have all the workers, so unlike an environment's, this deadline caps none.
        left = (
            np.maximum(self._by_the_deadline - spent, NEAR_ZERO)
            if self._view.layout.has_deadline
            else None
        )
        progress = Progress(
            spent, np.array([step]), self._horizon, False, self._is_single_design, left
        )
        snapshot = self._own.next_step(granted, progress, ~hidden)
        self.risk = snapshot.risk.item()
        self._is_stopping = snapshot.reached.item()
        if self._is_stopping:
            unproven = self._own.unproven(np.flatnonzero(snapshot.belief.chosen[:, 0]))
            self._is_stopping = not unproven.any()
            return None if self._is_stopping else progress.step[0] * unproven / unproven.sum()
        if self._study.allocation.in_rounds and self._accounts.running.any():
            # Or it would give the whole round to the design that was least sure as that began.
            snapshot = snapshot.expecting((self._accounts.running * ~hidden)[:, None])
        shares = np.maximum(self._shares(snapshot), 0, dtype=np.float64)
        shares[hidden] = 0
        if not shares.any():
            shares[~hidden] = 1
        shares /= shares.sum()
        return progress.step[0] * (
            _interleaved(shares, ~hidden) if self._own.is_drifting else shares
        )

    def _shares(self, snapshot: Snapshot) -> Floats:
        is_first, self._is_first_step = self._is_first_step, False
        state = self._policy_state
        if self._reads_the_study:
            shares, self._policy_state = self._policy.shares_for(snapshot, state, is_first)
            return shares
        observation = self._view.row(encode(snapshot, self._view.layout))[None]
        action, self._policy_state = self._policy.predict(
            observation, state=state, episode_start=np.array([is_first]), deterministic=True
        )
        return self._view.shares(action, (1,))[:, 0].astype(np.float64)


def _question_to_show(policy: Any, study: LiveStudy, view: str, designs: int) -> Question:
    """Under a deadline, show a policy the columns that an environment would add. Leave them out if
    it was built without them, or if no environment would run it under a deadline."""
    question = study.results.question
    if study.allocation.time_ahead is None:
        return question
    without = FLAT_VIEWS[view](designs, "shares", question).observation_space().shape[0]
    if is_built_for(policy, without) or declared_kinds(policy).get("grant", "time") != "time":
        return question
    return replace(question, deadline=1.0)  # only the driver knows its length


def _interleaved(shares: Floats, usable: Bools) -> Floats:
    """Keep any design from having over half of a step. Under drift a run is informative only beside
    other designs' runs, and a design that has been ruled out may have had a bad spell."""
    leader = np.arange(len(shares)) == shares.argmax()
    others = np.where(leader, 0.0, shares)
    if shares.max() > 0.5 and others.any():
        shares = (leader + others / others.sum()) / 2
    return (1 - _SPREAD_UNDER_DRIFT) * shares + _SPREAD_UNDER_DRIFT * usable / usable.sum()
