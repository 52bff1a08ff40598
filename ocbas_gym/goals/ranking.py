"""What the best design and the best m share: both are the head of a ranking by one mean."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocbas_gym.display.text import amount
from ocbas_gym.engine.tally import select
from ocbas_gym.goals.base import EDGE, Goal, Summary, check_top
from ocbas_gym.goals.verdict import Verdict, listed
from ocbas_gym.inference import stopping
from ocbas_gym.inference.candidates import expected_loss, margins
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.system.arrays import Array, Bools, Floats, Ints, Words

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

    def choose(self, summary: Summary, keys: Words) -> Ints:
        return select(summary.tally, keys, self.top)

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

    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        better = costs[0] < costs[0, chosen].max() - self.tolerance
        better[chosen] = False
        return int(np.where(better, costs[0], np.inf).argmin()) if better.any() else None

    def risk(self, summary: Summary) -> Floats:
        steady = steady_variances(summary.estimates).steady
        return stopping.risk(summary.estimates, steady, self.scaled_tolerance(summary), self.top)

    def verdict(self, summary: Summary, chosen: Ints, seed: int, judged: bool) -> Verdict:
        estimates = summary.estimates
        count = summary.replications[:, 0]
        gap = np.where(count > 0, estimates.gap[:, 0], np.inf)
        by_gap = np.argsort(gap, kind="stable")
        order = np.append(chosen, by_gap[~np.isin(by_gap, chosen)])
        if not judged:
            return Verdict(order, len(chosen), summary.usable)

        steady = steady_variances(estimates).steady
        last_in = int(chosen[-1])
        margin = margins(estimates, steady, last_in, self.top)
        behind = gap - gap[last_in]
        rivals: Bools = summary.usable & (~(behind > margin) | (count < 2))
        rivals[chosen] = False
        candidates = rivals.copy()
        candidates[chosen] = True

        # A gap's margin falls with the root of the time that the pair has had.
        tolerance = self.scaled_tolerance(summary).item()
        time = summary.tally.busy[:, 0]
        measured = rivals & (count > 1)
        with np.errstate(divide="ignore", over="ignore"):
            distance = np.where(behind > _LEVEL * margin, behind, 0.0) + tolerance
            more = np.maximum((margin / distance) ** 2 - 1, 0.0)[measured]
        errors = np.sqrt(steady[:, 0] / np.maximum(count, 1))
        shown = summary.usable & (count > 0)
        loss = expected_loss(gap[shown], errors[shown], (candidates & ~rivals)[shown])
        return Verdict(
            order,
            len(chosen),
            candidates,
            expected_loss=loss / summary.per_unit.item(),
            pcs=self._pcs(estimates, steady, chosen, tolerance, seed),
            possible_loss=float((margin - behind)[rivals].max(initial=0) / summary.per_unit[0]),
            further_budget=float(more @ time[measured] + more.max(initial=0) * time[last_in]),
        )

    @abstractmethod
    def _pcs(
        self, estimates: Estimates, steady: Floats, chosen: Ints, tolerance: float, seed: int
    ) -> float:
        """The posterior chance that the choice is correct."""

    def doubts(self, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
        rivals = verdict.others[verdict.candidates[verdict.others]]
        if not rivals.size:
            yield "Every other design is ruled out at 95%."
            return
        yield f"Not ruled out at 95%: {listed(rivals, names)}."
        if verdict.confident and self.tolerance:
            yield f"None of them is likely to be better by {self.tolerance:g} or more."
        elif verdict.confident:
            yield "That test is stricter than the one that stopped the run."
        elif not math.isnan(verdict.possible_loss):
            loss = _rounded(verdict.possible_loss, figures=2)
            yield f"The choice could lose up to {loss}. {self._settling(verdict.further_budget)}"
        if not math.isnan(verdict.pcs):
            yield f"The expected loss is {_rounded(verdict.expected_loss, figures=2)}."

    def _settling(self, more: float) -> str:
        if more == 0:
            return "That is within the tolerance." if self.tolerance else ""
        if math.isinf(more):
            return "No budget would settle an exact tie; give a tolerance."
        rough = _rounded(more, figures=1)
        return f"Roughly {rough} more would settle it, if the gaps are as they seem."


def _rounded(value: float, figures: int) -> str:
    return amount(float(f"{value:.{figures}g}"))
