"""The Pareto set: the feasible designs that no other beats in every objective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.goals.limited import LimitedGoal
from ocbas_gym.inference.goals.threats import (
    Criteria,
    ThreatTotals,
    add_limit_threats,
    add_threat,
    becoming_feasible,
    catching_up,
    no_threats,
    overtaking,
)
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import inline, kernel, lean_kernel, work
from ocbas_gym.support.compiling.same_math import square

_PAIRS_A_REPLICATION = 25_000  # that a live run may compare, which takes about a millisecond


@dataclass(frozen=True, kw_only=True)
class Pareto(LimitedGoal):
    most_objectives = limits.OBJECTIVES

    @classmethod
    def is_asked_for(cls, options: dict[str, Any]) -> bool:
        objective = options.get("objective")
        return isinstance(objective, tuple) and len(objective) > 1

    def check(self, designs: int) -> None:
        if designs > limits.PARETO_DESIGNS:
            raise InputError(
                f"A Pareto set may compare every pair of designs, so the limit is "
                f"{limits.PARETO_DESIGNS:,} designs, not {designs:,}. Screen them first, with one "
                "objective and constraints on the others."
            )

    def least_step(self, designs: int) -> float:
        return designs**2 / _PAIRS_A_REPLICATION

    def includes(self, costs: Floats) -> Bools:
        return self._undominated(costs, self.feasible(costs))

    def _undominated(self, costs: Floats, among: Bools) -> Bools:
        return among & ~_dominated(costs, len(self.objectives), among)

    def _surest(self, means: Means) -> Bools:
        return self._undominated(means.mean, self._surely_feasible(means))

    def losses(self, costs: Floats, units: Floats) -> Floats:
        """Return the losses. A design's distance behind another is that in the closest
        objective."""
        objectives = (costs / units)[: len(self.objectives)]
        chosen = self.includes(costs)
        losses = self._past_the_limits(costs, units)
        for member in np.flatnonzero(chosen.any(axis=1)):
            behind = (objectives - objectives[:, member, None]).min(axis=0)
            losses = np.maximum(losses, behind * chosen[member])
        return losses

    def mistakes(self, costs: Floats, chosen: Bools, all_of_them: bool = True) -> Bools:
        """Mark the mistakes. Only a design inside every limit by the tolerance must be covered, or
        can dominate a member.

        There may be thousands of members, so each is compared only with the designs that it could
        cover or be dominated by in some episode.
        """
        tolerance = self.criteria.tolerance[: len(self.objectives), None]
        objectives = costs[: len(tolerance)]
        low = objectives.min(axis=2)
        high = objectives.max(axis=2)
        inside = self.feasible(costs, -1)
        wrongly_in = chosen & ~self.feasible(costs, +1)
        uncovered = inside & ~chosen
        needs_cover = np.asarray(uncovered.any(axis=1))
        is_wrong = wrongly_in.any(axis=0)  # [episode]
        for member in np.flatnonzero(chosen.any(axis=1)):
            if not all_of_them and is_wrong.all():
                return wrongly_in
            with np.errstate(invalid="ignore"):  # between designs that have no result
                cannot_beat = (high[:, member, None] - low < tolerance).any(axis=0)
                cannot_cover = (low[:, member, None] - high > tolerance).any(axis=0)
                near = np.flatnonzero(~cannot_beat | (needs_cover & ~cannot_cover))
                behind = objectives[:, member, None] - objectives[:, near]
            beaten_by = (behind >= tolerance[..., None]).all(axis=0) & (behind > 0).any(axis=0)
            wrongly_in[member] |= chosen[member] & (beaten_by & inside[near]).any(axis=0)
            is_wrong |= wrongly_in[member]
            uncovered[near] &= ~(chosen[member] & (behind <= tolerance[..., None]).all(axis=0))
            needs_cover[near] = uncovered[near].any(axis=1)
        return wrongly_in | uncovered

    def is_wrong(self, costs: Floats, chosen: Bools) -> Bools:
        return np.asarray(self.mistakes(costs, chosen, all_of_them=False).any(axis=0))

    def threats(self, means: Means, chosen: Bools) -> ThreatTotals:
        threats = _no_threats(means.known)
        _add_threats(threats, means, self.criteria, chosen, np.empty(len(chosen), np.int64))
        return threats

    def ruling(self, means: Means, usable: Bools, chosen: Ints, judged: bool) -> Verdict:
        verdict = super().ruling(means, usable, chosen, judged)
        return verdict._replace(standing=self._standing(means) * judged)

    def front(self, verdict: Verdict) -> Ints:
        return verdict.chosen

    def winner(self, verdict: Verdict) -> int | None:
        return None


@kernel
@work(lambda costs, objectives, feasible: feasible.size * len(feasible))
def _dominated(costs: Floats, objectives: int, feasible: Bools) -> Bools:
    """Mark the feasible designs that another feasible one dominates. Each is compared only with the
    front of those before it."""
    designs, episodes = feasible.shape
    dominated = np.zeros((designs, episodes), np.bool_)
    front = np.empty(designs, np.int64)
    for e in range(episodes):
        size = 0
        for i in range(designs):
            for place in range(size if feasible[i, e] else 0):
                if _is_behind(costs, objectives, i, front[place], e):
                    dominated[i, e] = True
                    break
            if feasible[i, e] and not dominated[i, e]:
                kept = 0
                for place in range(size):
                    j = front[place]
                    dominated[j, e] = _is_behind(costs, objectives, j, i, e)
                    front[kept] = j
                    kept += 0 if dominated[j, e] else 1
                front[kept] = i
                size = kept + 1
    return dominated


@inline
def _is_behind(costs: Floats, objectives: int, i: int, j: int, e: int) -> bool:
    strictly = False
    for output in range(objectives):
        if costs[output, i, e] < costs[output, j, e]:
            return False
        strictly |= costs[output, i, e] > costs[output, j, e]
    return strictly


@inline
def _covers(costs: Floats, tolerance: Floats, objectives: int, s: int, i: int, e: int) -> bool:
    for output in range(objectives):
        if costs[output, s, e] - costs[output, i, e] > tolerance[output]:
            return False
    return True


@kernel
def _no_threats(known: Bools) -> ThreatTotals:
    return no_threats(known)


@lean_kernel
@work(lambda threats, means, criteria, chosen, room: len(means.mean) * len(chosen) * chosen.sum())
def _add_threats(
    threats: ThreatTotals, means: Means, criteria: Criteria, chosen: Bools, room: Ints
) -> None:
    """Add the threats: a member may break a limit or be dominated, and a design that is left out
    may be feasible and not dominated after all."""
    designs, episodes = chosen.shape
    for e in range(episodes):
        size = 0
        for i in range(designs):
            if chosen[i, e]:
                room[size] = i
                size += 1
                add_limit_threats(threats, means, criteria, i, e)
        members = room[:size]
        for i in range(designs):
            feasible = becoming_feasible(means, criteria, i, e)
            for s in members:
                if s != i and _could_be_ahead(means, criteria.objectives, i, s, e):
                    threat = feasible
                    for output in range(criteria.objectives):
                        threat = catching_up(threat, means, criteria, output, i, s, e)
                    add_threat(threats, means, threat, i, s, e, of_other=True)
            if chosen[i, e]:
                continue
            s = _surest_cover(means, criteria, members, i, e)
            if s < 0:
                add_threat(threats, means, feasible, i, i, e)
                continue
            for output in range(criteria.objectives):  # to lead in any one would be enough
                threat = overtaking(feasible, means, criteria, output, i, s, e)
                add_threat(threats, means, threat, i, s, e)


@inline
def _could_be_ahead(means: Means, objectives: int, i: int, s: int, e: int) -> bool:
    """Return False only if every objective is known, and design i leads j in none."""
    for output in range(objectives):
        if means.variance[output, i, e] > 0 or means.mean[output, i, e] < means.mean[output, s, e]:
            return True
    return False


@inline
def _surest_cover(means: Means, criteria: Criteria, members: Ints, i: int, e: int) -> int:
    """Return the member whose smallest margin over design i is largest, or -1 if none covers it."""
    surest = -1
    largest = -1.0
    for s in members:
        if _covers(means.mean, criteria.tolerance, criteria.objectives, s, i, e):
            smallest = np.inf
            for output in range(criteria.objectives):
                error = means.variance[output, i, e] + means.variance[output, s, e]
                gap = means.mean[output, i, e] - means.mean[output, s, e]
                if error > 0:
                    smallest = min(smallest, square(gap + criteria.tolerance[output]) / error)
            if smallest > largest:
                surest = s
                largest = smallest
    return surest
