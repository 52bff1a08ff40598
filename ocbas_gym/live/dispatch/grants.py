"""A policy in a live run: its steps of time become replications."""

import math

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.engine.kernels.jit import Bound
from ocbas_gym.errors import number, positive
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.dispatch import credit
from ocbas_gym.live.dispatch.base import Allocation
from ocbas_gym.live.dispatch.credit import NONE
from ocbas_gym.live.judging import verdict_of
from ocbas_gym.live.own_runs import OwnRuns
from ocbas_gym.live.results import Results
from ocbas_gym.observation.encoding import encode
from ocbas_gym.observation.views import FLAT_VIEWS
from ocbas_gym.policies.declarations import declared_kinds
from ocbas_gym.study import pace
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.pace import SPENT
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Bools, Floats

_WHILE_RATIONING = 0.25  # of the budget
_STEP_UNDER_DRIFT = 0.02  # of the time spent, at least, since a decision then costs more
_SPREAD_UNDER_DRIFT = 0.1  # of a step, that all the designs share equally
_CHANCES = 12  # failures after which a design with no usable results is given up


class ByGrants:
    """The policy grants steps of time as in the environments, and the grants become credit.

    A design runs once its credit covers half its mean time, and pays that mean. A replication
    under way counts as taking the mean, so that no worker waits for it.
    """

    shares_seeds = True

    def __init__(
        self, own: OwnRuns, allocation: Allocation, budget: float, shown: Question
    ) -> None:
        """`budget` is infinite if there is only a confidence or a deadline. The observation is laid
        out for the question that is `shown`. The designs of `own` must include all that have run.
        """
        results = own.results
        designs = own.size
        question = results.question
        self._own = own
        self._results = results
        self._allocation = allocation
        self._policy = allocation.policy
        self._budget = budget
        self._horizon = budget  # the time that the run is expected to have spent at its end
        self._by_the_deadline = math.inf  # what it could have spent by then
        self._batch = allocation.batch
        self._spent_before = results.spent

        self._accounts = credit.Accounts(
            busy=own.of(results.busy),
            replications=own.of(results.replications),
            failures=own.of(results.failures),
            successes=own.of(results.successes),
            running=np.zeros(designs),
            credit=np.zeros(designs),
            mean_time=np.zeros(designs),
            committed=np.zeros(designs),
            excluded=own.of(results.excluded),
            hidden=own.of(results.excluded).copy(),
        )
        self._running = self._accounts.running
        self._take_stock = Bound(credit.take_stock, self._accounts)
        self._next_by_credit = Bound(credit.next_by_credit, self._accounts, float(self._batch))
        # A budget that is only a cap sets no pace. Nor does a deadline, until some runs have shown
        # how much time there is before it.
        self._paced = allocation.time_ahead is None
        self._set_pace(question.ending.budget_to_spend(budget) if self._paced else 0.0)
        self._last = NONE  # the design of the last run that was started
        self._warm = False
        self._stopping = False
        self._troubled = bool(results.failures.any())
        self._state = None
        self._starting = np.ones(1, bool)
        kinds = {"action": "shares", "view": "designs"} | declared_kinds(self._policy)
        self._single = kinds["action"] == "design"
        self._view = FLAT_VIEWS[kinds["view"]](designs, kinds["action"], shown)
        self.risk = 1.0  # at the last decision

    def _set_pace(self, to_spend: float) -> None:
        """If nothing is sure to be spent, the pace is in replications."""
        budget = self._budget
        warmup = self._allocation.warmup
        step = self._allocation.step
        designs = max(int(np.count_nonzero(~self._accounts.excluded)), 1)
        usual = pace.pace_from_budget(to_spend, designs)
        fewest = max(1 if usual.step else pace.STEP_REPLICATIONS, self._allocation.least_step)
        self._step = usual.step
        self._least_step = max(fewest, self._results.question.goal.least_step(len(self._running)))
        if step is not None:
            self._step = min(positive("step_budget", step), budget)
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
        """Under a deadline it rations the workers, but not until the others have had the budget
        too: a run may only be waiting for its worker to start."""
        has_room = self._results.spent < _WHILE_RATIONING * self._budget
        return self._warm_up.run(self._allocation.time_ahead is not None and has_room)

    def _look_ahead(self) -> None:
        """Expect to go on spending at the same rate until the deadline."""
        time_ahead = self._allocation.time_ahead
        if time_ahead and (spent := self._results.spent - self._spent_before) > 0:
            self._by_the_deadline = float(self._accounts.committed.sum() + spent * time_ahead())
            self._horizon = min(self._budget, self._by_the_deadline)
            if not self._paced:
                self._paced = True
                self._set_pace(self._results.question.ending.budget_to_spend(self._horizon))

    def start(self) -> int | None:
        """The design to run now; None if the budget is spoken for or the confidence is reached.

        Quick replications report first, and may be unlike the slow. So a confidence counts only
        when none is under way: the run waits for them, looks again, and may go on.
        """
        if self._stopping and self._running.any():
            return None
        if self._take_stock.run() >= self._budget * SPENT:
            return None
        design = self._second_chance() if self._troubled else NONE
        if design == NONE and not self._warm:
            design = self._next_to_warm_up()
            if design == NONE and not self._paced:
                self._look_ahead()
                design = self._next_to_warm_up()
        if design == NONE:
            self._warm = (self._warm and not self._troubled) or not self._accounts.hidden.all()
            design = self._by_credit() if self._warm else NONE
        if design == NONE and self._troubled and self._stopping:
            design = self._second_chance()
        if design == NONE:
            return None
        self._running[design] += self._batch
        self._last = design
        return design if self._own.designs is None else int(self._own.designs[design])

    def _place_of(self, design: int) -> int:
        designs = self._own.designs
        return design if designs is None else int(designs.searchsorted(design))

    def begun(self, design: int) -> None:
        self._running[self._place_of(design)] += self._batch

    def withdraw(self, design: int) -> None:
        self._running[self._place_of(design)] -= self._batch

    def finish(self, design: int, failed: bool) -> None:
        place = self._place_of(design)
        self._running[place] -= self._batch
        self._troubled |= failed
        if self._own.designs is not None:  # otherwise these accounts are the results' own arrays
            for name in ("busy", "replications", "failures", "successes"):
                getattr(self._accounts, name)[place] = getattr(self._results, name)[design]

    def verdict(self, results: Results, seed: int) -> Verdict:
        return verdict_of(results, seed)

    def _second_chance(self) -> int:
        """A hidden design runs again whenever it has had less than half an equal share, and
        before a confidence may count it out."""
        hidden = self._accounts.hidden
        committed = self._accounts.committed
        failures = self._accounts.failures
        allowed = ~self._accounts.excluded
        if not allowed.any():
            return NONE
        modest = hidden.all() | self._stopping | (committed <= committed[allowed].mean() / 2)
        if self._results.question.common and not hidden.all():  # bad inputs fail every design alike
            modest |= failures <= failures[~hidden].min()
        due = hidden & allowed & modest & (self._running == 0) & (failures < _CHANCES * self._batch)
        return int(np.where(due, failures, np.inf).argmin()) if due.any() else NONE

    def _by_credit(self) -> int:
        accounts = self._accounts
        while self._stopping or (design := self._next_by_credit.run(self._last)) == NONE:
            grants = self._next_grants(accounts.committed + np.maximum(accounts.credit, 0))
            if grants is None:
                return NONE
            accounts.credit[:] += grants
        return design

    def _next_grants(self, granted: Floats) -> Floats | None:
        """The policy's split of one more step; None if the run has reached its ending."""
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
        progress = Progress(spent, np.array([step]), self._horizon, False, self._single, left)
        snapshot = self._own.next_step(granted, progress, ~hidden)
        self.risk = snapshot.risk.item()
        self._stopping = snapshot.reached.item()
        if self._stopping:
            unproven = self._own.unproven(np.flatnonzero(snapshot.belief.chosen[:, 0]))
            self._stopping = not unproven.any()
            return None if self._stopping else progress.step[0] * unproven / unproven.sum()
        if self._allocation.in_rounds and self._running.any():
            # Or it would give the whole round to the design that was least sure as that began.
            snapshot = snapshot.expecting((self._running * ~hidden)[:, None])
        action, self._state = self._policy.predict(
            self._view.row(encode(snapshot, self._view.layout))[None],
            state=self._state,
            episode_start=self._starting,
            deterministic=True,
        )
        self._starting = np.zeros(1, bool)
        shares = np.maximum(self._view.shares(action, (1,))[:, 0], 0, dtype=np.float64)
        shares[hidden] = 0
        if not shares.any():
            shares[~hidden] = 1
        shares /= shares.sum()
        return progress.step[0] * (
            _interleaved(shares, ~hidden) if self._own.is_drifting else shares
        )


def _interleaved(shares: Floats, usable: Bools) -> Floats:
    """Keep any design from having over half of a step. Under drift a run is informative only beside
    other designs' runs, and a design that has been ruled out may have had a bad spell."""
    leader = np.arange(len(shares)) == shares.argmax()
    others = np.where(leader, 0.0, shares)
    if shares.max() > 0.5 and others.any():
        shares = (leader + others / others.sum()) / 2
    return (1 - _SPREAD_UNDER_DRIFT) * shares + _SPREAD_UNDER_DRIFT * usable / usable.sum()
