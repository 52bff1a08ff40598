"""The best design, or the best m, among those whose means meet some limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.goals.base import check_top
from ocbas_gym.inference.goals.limited import LimitedGoal
from ocbas_gym.inference.goals.threats import (
    Criteria,
    ThreatTotals,
    add_limit_threats,
    add_threat,
    becoming_feasible,
    no_threats,
    overtaking,
)
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import kernel, lean_kernel, work

_LEVEL = 0.5  # the evidence of one standard error
_FEWEST_LEVEL = 3


@dataclass(frozen=True, kw_only=True)
class Constrained(LimitedGoal):
    top: int = 1

    @classmethod
    def is_asked_for(cls, options: dict[str, Any]) -> bool:
        return "constraints" in options

    def check(self, designs: int) -> None:
        check_top(self.top, designs)

    def includes(self, costs: Floats) -> Bools:
        return _best_of(self.feasible(costs), costs, self.top)

    def mistakes(self, costs: Floats, chosen: Bools) -> Bools:
        """Mark the mistakes. Leaving a design out is one only if it is inside every limit by the
        tolerance, and either there is room for it or it beats a chosen design by the tolerance."""
        worst_chosen = np.where(chosen, costs[0], -np.inf).max(axis=0)
        to_beat = np.where(chosen.sum(axis=0) < self.top, np.inf, worst_chosen)
        better = costs[0] < to_beat - self.criteria.tolerance[0]
        return np.where(chosen, ~self.feasible(costs, +1), better & self.feasible(costs, -1))

    def losses(self, costs: Floats, units: Floats) -> Floats:
        chosen = self.includes(costs)
        last_in = np.where(chosen, costs[0], -np.inf).max(axis=0)
        behind = costs[0] - np.where(chosen.sum(axis=0) < self.top, np.inf, last_in)
        return np.maximum(behind / units[0], self._past_the_limits(costs, units))

    def threats(self, means: Means, chosen: Bools) -> ThreatTotals:
        return _threats(means, self.criteria, chosen, self.top)

    def _surest(self, means: Means) -> Bools:
        return _best_of(self._surely_feasible(means), means.mean, self.top)

    def _claims(self, evidence: Floats) -> int:
        """Count the comparisons. Only the best design must stay a candidate, and the more designs
        tie with the choice, the luckier that is likely to have been. The limits take half of the
        risk."""
        level = max(int(np.count_nonzero(evidence < _LEVEL)), _FEWEST_LEVEL)
        return min(2 * self.top * level, len(evidence))

    def ruling(self, means: Means, usable: Bools, chosen: Ints, judged: bool) -> Verdict:
        verdict = super().ruling(means, usable, chosen, judged)
        surest = np.flatnonzero(self._surest(means)[:, 0] & judged)
        return verdict._replace(
            standing=self._standing(means) * judged,
            surely_feasible=surest[np.argsort(means.mean[0, surest, 0], kind="stable")],
        )


@kernel
@work(lambda eligible, costs, top: eligible.size * top)
def _best_of(eligible: Bools, costs: Floats, top: int) -> Bools:
    """Return the best eligible designs. A known objective often ties, and the design that is
    further inside the first limit then wins."""
    designs, episodes = eligible.shape
    chosen = np.zeros((designs, episodes), np.bool_)
    first_limit = min(1, len(costs) - 1)
    best = np.empty(episodes, np.int64)
    least = np.empty(episodes)
    its_excess = np.empty(episodes)
    for _ in range(top):
        best[:] = -1
        least[:] = np.inf
        its_excess[:] = np.inf
        for i in range(designs):
            for e in range(episodes):
                cost = costs[0, i, e]
                excess = costs[first_limit, i, e]
                better = (cost < least[e]) | ((cost == least[e]) & (excess < its_excess[e]))
                takes = better & eligible[i, e] & (not chosen[i, e])
                best[e] = i if takes else best[e]
                least[e] = cost if takes else least[e]
                its_excess[e] = excess if takes else its_excess[e]
        for e in range(episodes):
            if best[e] >= 0:
                chosen[best[e], e] = True
    return chosen


@kernel
@work(lambda means, criteria, chosen, top: means.mean.size * top)
def _threats(means: Means, criteria: Criteria, chosen: Bools, top: int) -> ThreatTotals:
    """Return the threats: a chosen design may break a limit, or a rival may be feasible and
    better."""
    designs, episodes = chosen.shape
    threats = no_threats(means.known)
    members = np.empty((top, episodes), np.int64)
    size = np.zeros(episodes, np.int64)
    for i in range(designs):
        for e in range(episodes):
            if chosen[i, e]:
                members[size[e], e] = i
                size[e] += 1
    _add_threats(threats, means, criteria, chosen, members, size)
    return threats


@lean_kernel
def _add_threats(
    threats: ThreatTotals,
    means: Means,
    criteria: Criteria,
    chosen: Bools,
    members: Ints,
    size: Ints,
) -> None:
    designs, episodes = chosen.shape
    for i in range(designs):
        for e in range(episodes):
            if chosen[i, e]:
                add_limit_threats(threats, means, criteria, i, e)
                continue
            feasible = becoming_feasible(means, criteria, i, e)
            if size[e] < len(members):  # there is room, so it need beat nobody
                add_threat(threats, means, feasible, i, i, e)
                continue
            for rank in range(len(members)):
                b = members[rank, e]
                threat = overtaking(feasible, means, criteria, 0, i, b, e)
                add_threat(threats, means, threat, i, b, e)
