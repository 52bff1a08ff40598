"""What the goals with several outputs share: objectives first, and then limits on means."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ocbas_gym import limits
from ocbas_gym.beliefs.base import Means
from ocbas_gym.beliefs.output import Output
from ocbas_gym.errors import InputError
from ocbas_gym.goals.base import EDGE
from ocbas_gym.goals.outputs import parse_constraint, texts
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.goals.threats import NEAR, Criteria
from ocbas_gym.goals.verdict import Verdict, Withheld, z_to_be_sure
from ocbas_gym.system.arrays import Bools, Floats, Ints
from ocbas_gym.system.lazy import lazy

FAILS, UNDECIDED, MEETS = -1, 0, 1  # a design's standing on a limit
Z_TO_FAIL = 2.33  # a chance of 1%. Its own interval may rule a design out too: see `ruled_out`
_UNDECIDED_PCS = 0.95


@dataclass(frozen=True, kw_only=True)
class LimitedGoal(ThreatGoal):
    constraints: str | Sequence[str] = ()

    def _read_outputs(self) -> list[Output]:
        self._set("constraints", texts("constraints", self.constraints))
        if len(self.constraints) > limits.CONSTRAINTS:
            raise InputError(
                f"There are {len(self.constraints)} constraints; the limit is {limits.CONSTRAINTS}."
            )
        return [*super()._read_outputs(), *map(parse_constraint, self.constraints)]

    @property
    def names_outputs(self) -> bool:
        return True

    @lazy
    def criteria(self) -> Criteria:
        return Criteria(
            objectives=len(self.objectives),
            limit=np.array([output.highest_cost for output in self.outputs]),
            tolerance=EDGE * np.array([output.tolerance for output in self.outputs]),
        )

    def feasible(self, costs: Floats, tolerances: float = 0.0) -> Bools:
        """Within every limit, once that is moved out by this many of its tolerances."""
        objectives, limit, tolerance = self.criteria
        within = costs[0] < np.inf
        for output in range(objectives, len(limit)):
            within &= costs[output] <= limit[output] + tolerances * tolerance[output]
        return within

    def _past_the_limits(self, costs: Floats, units: Floats) -> Floats:
        """[design, episode]: by how many units, at most."""
        objectives, limit, _ = self.criteria
        excess = (costs - limit[:, None, None]) / units
        return np.asarray(excess[objectives:].max(axis=0, initial=0.0))

    def _standing(self, means: Means, tolerances: float = 0.0) -> Ints:
        """[limit, design], for one episode, with each limit moved out by so many of its tolerances.

        The more designs lie near a limit, the likelier that one seems to meet it by luck, and so
        the more that takes. Failing has no such price, since only the true best must not seem to.
        """
        first, limit, tolerance = self.criteria
        slack = (limit + tolerances * tolerance)[first:, None] - means.mean[first:, :, 0]
        count = means.freedom[:, 0]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            squared = np.nan_to_num(slack**2 / means.error[first:, :, 0], nan=np.inf, posinf=np.inf)
        z = np.sqrt(count * np.log1p(squared / count))  # as the variance is estimated
        to_meet = [z_to_be_sure(max(near, 1)) for near in (squared < NEAR**2).sum(axis=1)]
        needed = np.where(slack >= 0, np.reshape(to_meet, (-1, 1)), Z_TO_FAIL)
        sure = (z > needed) & means.known[:, 0] & (slack > -np.inf)
        return np.where(sure, np.where(slack >= 0, MEETS, FAILS), UNDECIDED)

    def tempered(self, verdict: Verdict, means: Means, chosen: Ints, is_large: bool) -> Verdict:
        """Draws know nothing of luck among many designs, nor of a variance that few runs give. And
        of many designs, some lie so near a limit that no figure holds without a tolerance."""
        assert verdict.standing is not None
        is_sure = (self._standing(means, tolerances=1)[:, chosen] == MEETS).all()
        if verdict.pcs > _UNDECIDED_PCS and is_sure:
            return verdict
        is_exact = self.criteria.tolerance[len(self.objectives) :] == 0
        is_open = (verdict.standing[is_exact][:, verdict.candidates] == UNDECIDED).any()
        if is_large and is_open and not verdict.withheld:
            return verdict._replace(pcs=math.nan, withheld=Withheld.LIMIT)
        return verdict._replace(pcs=min(verdict.pcs, _UNDECIDED_PCS))

    def _others(self, means: Means, evidence: Floats, inside: Bools) -> Ints:
        """With nothing feasible, the nearest comes first: the least past the limits, in standard
        deviations."""
        if inside.any():
            return super()._others(means, evidence, inside)
        first = len(self.objectives)
        excess = np.maximum(means.mean[first:, :, 0] - self.criteria.limit[first:, None], 0)
        unmeasured = np.isinf(excess)
        excess[unmeasured] = 0
        variance = means.error[first:, :, 0] * means.freedom[:, 0]
        unit = np.sqrt(np.median(variance, axis=1, keepdims=True))
        distance = (excess / np.where(unit > 0, unit, 1)).sum(axis=0)
        return np.lexsort((distance, unmeasured.sum(axis=0)))

    def _surely_feasible(self, means: Means) -> Bools:
        """[design, 1]: whether it meets every limit at 95%."""
        return (self._standing(means) == MEETS).all(axis=0)[:, None] & self.feasible(means.mean)

    @abstractmethod
    def _surest(self, means: Means) -> Bools:
        """[design, 1]: the answer, if only the surely feasible designs are counted."""

    def _evidence(self, means: Means, inside: Bools) -> Floats:
        """A chosen design that may break a limit is no reason to rule another out. So a design is
        out only if it fails a limit itself, or is behind one that is surely feasible."""
        surest = self._surest(means)
        against_choice = super()._evidence(means, inside)
        if np.array_equal(surest, inside) and not self.constraints:
            return against_choice
        against_surest = np.where(surest[:, 0], 0.0, super()._evidence(means, surest))
        fails = (self._standing(means) == FAILS).any(axis=0)
        of_others = np.where(fails, np.inf, np.minimum(against_choice, against_surest))
        return np.where(inside[:, 0], against_choice, of_others)


def ruled_out(verdict: Verdict, past: Bools) -> Verdict:
    """Without the rivals that are `past` [limit, design], as the intervals in a table show."""
    assert verdict.standing is not None
    assert verdict.undecided is not None
    is_out = past.any(axis=0) & verdict.candidates & ~verdict.is_chosen
    verdict = verdict._replace(
        candidates=verdict.candidates & ~is_out,
        undecided=verdict.undecided & ~is_out,
        standing=np.where(past, FAILS, verdict.standing),
    )
    if not verdict.size:  # the order then has the nearest first
        return verdict
    return verdict._replace(order=verdict.order[np.argsort(is_out[verdict.order], kind="stable")])
