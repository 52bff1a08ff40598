"""The base of the goals that take the head of a ranking by one mean: the best, and the best m."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocbas_gym.engine.tally import select
from ocbas_gym.inference.beliefs.one_output import stopping
from ocbas_gym.inference.beliefs.one_output.candidates import expected_loss, margins
from ocbas_gym.inference.beliefs.one_output.codec import scaled
from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.inference.beliefs.selection import shrunk_gaps
from ocbas_gym.inference.goals.base import EDGE, Goal, Knowledge, check_top, membership
from ocbas_gym.inference.goals.verdict import CROWD, Verdict
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints, Words

_LEVEL = 1e-12  # of a margin: a smaller gap is an exact tie


@dataclass(frozen=True, kw_only=True)
class Ranking(Goal):
    if TYPE_CHECKING:

        @property
        def top(self) -> int:
            """How many designs are chosen."""

    def check(self, designs: int) -> None:
        check_top(self.top, designs)

    @property
    def partner_rank(self) -> int:
        return self.top

    def includes(self, costs: Floats) -> Bools:
        return membership(np.argsort(costs[0], axis=0, kind="stable")[: self.top], costs.shape[1])

    def choose(self, snapshot: Knowledge, keys: Words) -> Ints:
        return select(snapshot.paper_form.tally, keys, self.top)

    def named_by(self, shares: Array) -> Ints:
        """Return the `top` designs with the largest shares, even if those are not positive."""
        if self.top == 1:
            return shares.argmax(axis=0)[None]
        return np.argsort(-shares, axis=0, kind="stable")[: self.top]

    def judge(self, costs: Floats, choice: Ints) -> dict[str, Array]:
        """The opportunity cost is how far the best design left out is ahead of the worst chosen."""
        cost = costs[0]
        episodes = np.arange(cost.shape[1])
        left_out = cost.copy()
        left_out[choice, episodes] = np.inf
        shortfall = np.maximum(cost[choice, episodes].max(axis=0) - left_out.min(axis=0), 0.0)
        first_is_best = cost[choice[0], episodes] == cost.min(axis=0)
        return {
            "best": np.where(first_is_best, choice[0], cost.argmin(axis=0)),
            "is_success": (shortfall == 0) | (shortfall < self.tolerance * EDGE),
            "opportunity_cost": shortfall,
        }

    def losses(self, costs: Floats, units: Floats) -> Floats:
        last_in = np.partition(costs[0], self.top - 1, axis=0)[self.top - 1]
        return np.maximum(costs[0] - last_in, 0.0) / units[0]

    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        better = costs[0] < costs[0, chosen].max() - self.tolerance
        better[chosen] = False
        return int(np.where(better, costs[0], np.inf).argmin()) if better.any() else None

    def risk(self, snapshot: Knowledge) -> Floats:
        form = snapshot.paper_form
        steady = steady_variances(form.estimates).steady
        return stopping.risk(
            form.estimates, steady, scaled(self.tolerance, form.per_unit), self.top
        )

    def verdict(self, snapshot: Knowledge, chosen: Ints, seed: int, judged: bool) -> Verdict:
        form = snapshot.paper_form
        estimates = form.estimates
        count = snapshot.replications[:, 0]
        gap = np.where(count > 0, estimates.gap[:, 0], np.inf)
        by_gap = np.argsort(gap, kind="stable")
        order = np.append(chosen, by_gap[~np.isin(by_gap, chosen)])
        if not (judged and len(chosen)):
            return Verdict(order, len(chosen), snapshot.usable)

        steady = steady_variances(estimates).steady
        last_in = int(chosen[-1])
        margin = margins(estimates, steady, last_in, self.top)
        behind = gap - gap[last_in]
        rivals: Bools = snapshot.usable & (~(behind > margin) | (count < 2))
        rivals[chosen] = False
        candidates = rivals.copy()
        candidates[chosen] = True
        if not snapshot.needs_pcs:
            return Verdict(order, len(chosen), candidates)

        # A gap's margin falls with the root of the time that the pair has had.
        tolerance = scaled(self.tolerance, form.per_unit).item()
        time = form.tally.busy[:, 0]
        measured = rivals & (count > 1)
        with np.errstate(divide="ignore", over="ignore"):
            distance = np.where(behind > _LEVEL * margin, behind, 0.0) + tolerance
            more = np.maximum((margin / distance) ** 2 - 1, 0.0)[measured]
        errors = np.sqrt(steady[:, 0] / np.maximum(count, 1))
        shown = snapshot.usable & (count > 0)
        loss = expected_loss(gap[shown], errors[shown], (candidates & ~rivals)[shown])
        gaps = estimates.gap - estimates.gap[last_in]
        is_ahead = gaps < 0
        is_ahead[chosen] = False  # such a rival of an agent's choice keeps all of its lead
        gaps = np.where(
            is_ahead, gaps, shrunk_gaps(gaps, errors[:, None] ** 2 + errors[last_in] ** 2)
        )
        tied = estimates._replace(gap=estimates.gap[last_in] + gaps)
        # The stopping rule's bound holds for the leading designs, and may say more.
        least_pcs = 0.0 if is_ahead.any() else 1 - self.risk(snapshot).item()
        verdict = Verdict(
            order,
            len(chosen),
            candidates,
            expected_loss=loss / form.per_unit.item(),
            pcs=max(self._pcs(tied, steady, chosen, tolerance, seed), least_pcs),
            possible_loss=float((margin - behind)[rivals].max(initial=0) / form.per_unit[0]),
            further_budget=float(more @ time[measured] + more.max(initial=0) * time[last_in]),
        )
        if len(order) <= CROWD:
            return verdict
        main = np.append(chosen, verdict.main_rivals(count))
        few = estimates._replace(
            gap=tied.gap[main],
            variance=estimates.variance[main],
            replications=estimates.replications[main],
        )
        first = np.arange(len(chosen))
        return verdict.with_pcs(
            verdict.pcs, lambda: self._pcs(few, steady[main], first, tolerance, seed)
        )

    @abstractmethod
    def _pcs(
        self, estimates: Estimates, steady: Floats, chosen: Ints, tolerance: float, seed: int
    ) -> float:
        """Return the posterior probability that the choice is correct."""
