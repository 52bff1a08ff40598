"""The base of the goals with several outputs: objectives first, and then limits on means."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.base import EDGE
from ocbas_gym.inference.goals.outputs import parse_constraint, texts
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.threats import NEAR, Criteria
from ocbas_gym.inference.goals.verdict import Verdict, Withheld, z_to_be_sure
from ocbas_gym.support.arrays import Bools, Floats, Ints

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

    @cached_property
    def criteria(self) -> Criteria:
        return Criteria(
            objectives=len(self.objectives),
            limit=np.array([output.highest_cost for output in self.outputs]),
            tolerance=EDGE * np.array([output.tolerance for output in self.outputs]),
        )

    def feasible(self, costs: Floats, tolerances: float = 0.0) -> Bools:
        """Return whether each design meets every limit, relaxed by so many of its tolerances."""
        objectives, limit, tolerance = self.criteria
        within = costs[0] < np.inf
        for output in range(objectives, len(limit)):
            within &= costs[output] <= limit[output] + tolerances * tolerance[output]
        return within

    def _past_the_limits(self, costs: Floats, units: Floats) -> Floats:
        """Return each design's largest violation of a limit, in `units`."""
        objectives, limit, _ = self.criteria
        excess = (costs - limit[:, None, None]) / units
        return np.asarray(excess[objectives:].max(axis=0, initial=0.0))

    def _standing(self, means: Means, tolerances: float = 0.0) -> Ints:
        """Return one episode's standing [limit, design], with each limit relaxed by so many
        tolerances.

        The more designs lie near a limit, the more likely one seems to meet it by luck, so meeting
        it takes more evidence. Failing needs no such correction, since only the true best matters
        there.
        """
        first, limit, tolerance = self.criteria
        slack = (limit + tolerances * tolerance)[first:, None] - means.mean[first:, :, 0]
        count = means.dof[:, 0]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            squared = np.nan_to_num(
                slack**2 / means.variance[first:, :, 0], nan=np.inf, posinf=np.inf
            )
        z = np.sqrt(count * np.log1p(squared / count))  # as the variance is estimated
        to_meet = [z_to_be_sure(max(near, 1)) for near in (squared < NEAR**2).sum(axis=1)]
        needed = np.where(slack >= 0, np.reshape(to_meet, (-1, 1)), Z_TO_FAIL)
        sure = (z > needed) & means.known[:, 0] & (slack > -np.inf)
        return np.where(sure, np.where(slack >= 0, MEETS, FAILS), UNDECIDED)

    def tempered(self, verdict: Verdict, means: Means, chosen: Ints, is_large: bool) -> Verdict:
        """Limit the PCS, since posterior draws ignore luck among many designs and variances
        estimated from few runs. In a large study with no tolerance, give none if a candidate lies
        near a limit."""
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
        """Order the other designs. If none is feasible, the least infeasible in standard deviations
        is first."""
        if inside.any():
            return super()._others(means, evidence, inside)
        first = len(self.objectives)
        excess = np.maximum(means.mean[first:, :, 0] - self.criteria.limit[first:, None], 0)
        unmeasured = np.isinf(excess)
        excess[unmeasured] = 0
        variance = means.variance[first:, :, 0] * means.dof[:, 0]
        unit = np.sqrt(np.median(variance, axis=1, keepdims=True))
        distance = (excess / np.where(unit > 0, unit, 1)).sum(axis=0)
        return np.lexsort((distance, unmeasured.sum(axis=0)))

    def _surely_feasible(self, means: Means) -> Bools:
        """Return [design, 1]: whether the design meets every limit at 95%."""
        return (self._standing(means) == MEETS).all(axis=0)[:, None] & self.feasible(means.mean)

    @abstractmethod
    def _surest(self, means: Means) -> Bools:
        """Return the answer [design, 1] among the surely feasible designs."""

    def _evidence(self, means: Means, inside: Bools) -> Floats:
        """Return the evidence for each design. A chosen design that may break a limit cannot rule
        out another, so a design is out only if it fails a limit or is behind a surely feasible one.
        """
        surest = self._surest(means)
        against_choice = super()._evidence(means, inside)
        if np.array_equal(surest, inside) and not self.constraints:
            return against_choice
        against_surest = np.where(surest[:, 0], 0.0, super()._evidence(means, surest))
        fails = (self._standing(means) == FAILS).any(axis=0)
        of_others = np.where(fails, np.inf, np.minimum(against_choice, against_surest))
        return np.where(inside[:, 0], against_choice, of_others)


def ruled_out(verdict: Verdict, past: Bools) -> Verdict:
    """Remove the rivals that are `past` [limit, design] a limit, as the table's intervals show."""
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
