"""The best designs under limits, worked out with whole arrays.

`Constrained` has kernels for batches of episodes. A search has one episode and thousands of
candidates, and would otherwise take longer to compile those kernels than to do all its work.
"""

from dataclasses import dataclass, fields

import numpy as np

from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.goals.constrained import Constrained
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.threats import NO_THREAT, TEMPER, ThreatTotals
from ocbas_gym.support.arrays import Bools, Floats

_EXACT_TIE = 250.0  # its z². It may never part, and would take the whole budget
_LEAST_WEIGHT = 1e-9


def for_a_search(goal: ThreatGoal) -> ThreatGoal:
    if type(goal) is not Constrained:
        return goal
    options = {field.name: getattr(goal, field.name) for field in fields(goal) if field.init}
    options["tolerance"] = {output.name: output.tolerance for output in goal.outputs}
    return ArrayConstrained(**options)


@dataclass(frozen=True, kw_only=True)
class ArrayConstrained(Constrained):
    """It takes one episode, whose means have normal errors."""

    def includes(self, costs: Floats) -> Bools:
        feasible = np.flatnonzero(self.feasible(costs))
        order = np.lexsort((costs[min(1, len(costs) - 1), feasible, 0], costs[0, feasible, 0]))
        chosen = np.zeros(costs.shape[1:], bool)
        chosen[feasible[order[: self.top]]] = True
        return chosen

    def threats(self, means: Means, chosen: Bools) -> ThreatTotals:
        mean, variance = means.mean[..., 0], means.variance[..., 0]
        _, limit, tolerance = self.criteria
        members, rivals = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        excess = mean[1:] - limit[1:, None]
        of_members = _z_squared(tolerance[1:, None] - excess[:, members], variance[1:, members])
        to_be_inside = excess[:, rivals] + tolerance[1:, None]
        of_limits = _z_squared(to_be_inside, variance[1:, rivals]) * (to_be_inside > 0)

        # A rival must be feasible and, unless there is room for it, pass a member. [member, rival]
        is_full = len(members) == self.top
        passed = members if is_full else rivals[:1]
        to_pass = mean[0, rivals] - mean[0, passed, None] + tolerance[0]
        of_gaps = variance[0, rivals] + variance[0, passed, None]
        of_passing = _z_squared(to_pass, of_gaps) * ((to_pass >= 0) & is_full)
        separation = of_passing + of_limits.sum(axis=0)
        weight = (of_passing + _LEAST_WEIGHT) * ((to_pass >= 0) & is_full)
        with np.errstate(invalid="ignore"):
            share = weight * variance[0, passed, None] / of_gaps / (weight + of_limits.sum(axis=0))
        share = np.nan_to_num(share)  # the member's

        threats = ThreatTotals(np.zeros(1), *np.full((3, len(chosen), 1), NO_THREAT))
        evidence = np.maximum(of_passing, of_limits.max(axis=0, initial=0))
        threats.evidence[rivals, 0] = evidence.min(axis=0, initial=np.inf) / 2
        threats.evidence[members, 0] = of_members.min(axis=0, initial=NO_THREAT) / 2
        threats.separation[rivals, 0], threats.part[rivals, 0] = _total(separation, 1 - share)
        if is_full:
            parts = np.vstack((np.ones_like(of_members), share.T))
            of_members = np.vstack((of_members, np.where(share > 0, separation, NO_THREAT).T))
        else:
            parts = np.ones_like(of_members)
        threats.separation[members, 0], threats.part[members, 0] = _total(of_members, parts)
        return threats


def _z_squared(distance: Floats, variance: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        squared = np.where(distance == 0, _EXACT_TIE, distance * (distance / variance))
    return np.where(variance > 0, np.minimum(squared, NO_THREAT / 100), NO_THREAT)


def _total(separation: Floats, part: Floats) -> tuple[Floats, Floats]:
    """Add up threats [threat, design], as `ThreatTotals` holds them."""
    closest = separation.min(axis=0, initial=NO_THREAT)
    weight = np.exp(-TEMPER / 2 * (separation - closest)) * (separation < NO_THREAT)
    return closest, (weight * part).sum(axis=0)
