"""The base of a goal that is given by its threats. docs/architecture.md walks through one."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocbas_gym.goals.base import Goal, Summary, membership
from ocbas_gym.goals.verdict import Verdict, draws_for, listed, z_to_rule_out
from ocbas_gym.inference.means import Means
from ocbas_gym.inference.threats import Threats
from ocbas_gym.system.arrays import Array, Bools, Floats, Ints, Words


@dataclass(frozen=True, kw_only=True)
class ThreatGoal(Goal):
    """A subclass gives `title` and three methods. Arrays of costs are [output, design, episode],
    with infinity for a design that has no result, and those of truth values [design, episode]."""

    title = "Chosen designs"
    planner = "ea"
    has_threats = True

    @abstractmethod
    def includes(self, costs: Floats) -> Bools:
        """The designs that would be the answer if these were the true costs."""

    @abstractmethod
    def mistakes(self, costs: Floats, chosen: Bools) -> Bools:
        """The designs that are wrongly in or out by the tolerance or more, under true costs."""

    @abstractmethod
    def threats(self, means: Means, chosen: Bools) -> Threats:
        """The ways in which the present answer could be wrong."""

    def choose(self, summary: Summary, keys: Words) -> Ints:
        costs = summary.means.mean
        chosen = self.includes(costs)
        order = np.lexsort((costs[0], ~chosen), axis=0)
        return np.where(np.take_along_axis(chosen, order, axis=0), order, -1)

    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        return {"chosen": membership(choice, designs).T}

    def judge(self, costs: Floats, choice: Ints) -> dict[str, Array]:
        """The opportunity cost is the number of mistakes."""
        wrong = self.mistakes(costs, membership(choice, costs.shape[1])).sum(axis=0)
        return {"is_success": wrong == 0, "opportunity_cost": wrong.astype(np.float64)}

    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        wrong = self.mistakes(costs[..., None], membership(chosen[:, None], costs.shape[1]))
        return int(wrong.argmax()) if wrong.any() else None

    def risk(self, summary: Summary) -> Floats:
        return np.minimum(summary.threats.risk, 1.0)

    def verdict(self, summary: Summary, chosen: Ints, seed: int, judged: bool) -> Verdict:
        means = summary.means
        designs = len(summary.usable)
        inside = membership(chosen[:, None], designs)
        undecided = summary.usable.copy()
        if judged:
            exact = replace(self, tolerance=0.0).threats(means, inside)
            undecided &= exact.evidence[:, 0] < z_to_rule_out(designs) ** 2 / 2
        others = np.lexsort((means.mean[0, :, 0], ~undecided))
        order = np.append(chosen, others[~inside[others, 0]])
        pcs = self._pcs(means, inside, seed) if judged else np.nan
        candidates = inside[:, 0] | undecided
        return Verdict(order, len(chosen), candidates, pcs, undecided=undecided, means=means)

    def _pcs(self, means: Means, chosen: Bools, seed: int) -> float:
        """The share of draws from the posterior in which the choice is correct."""
        shape = (*means.mean.shape[:2], draws_for(means.mean.size))
        noise = np.random.default_rng(seed).standard_normal(shape)
        draws = means.mean + np.sqrt(means.error) * noise
        wrong = self.mistakes(draws, np.repeat(chosen, shape[-1], axis=1))
        return 1 - float(wrong.any(axis=0).mean())

    def headline(self, verdict: Verdict, names: Sequence[str]) -> str:
        return f"{self.title}: {listed(verdict.chosen, names) or 'none'}"

    def doubts(self, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
        assert verdict.undecided is not None
        undecided = verdict.order[verdict.undecided[verdict.order]]
        if undecided.size:
            yield f"Undecided at 95%: {listed(undecided, names)}."
        else:
            yield "Every design is surely in or surely out, at 95%."
