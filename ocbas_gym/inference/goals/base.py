"""The interface of a goal."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Protocol

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.base import Belief
from ocbas_gym.inference.beliefs.one_output.codec import PaperForm
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.outputs import (
    check_distinct,
    checked_tolerance,
    parse_objective,
    texts,
    with_tolerances,
)
from ocbas_gym.inference.goals.threats import ThreatTotals
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints, Words

_DESIGNS_A_REPLICATION = 2_000  # that a live run may decide among, in under a millisecond
EDGE = 1 - 1e-9  # of a tolerance: a design that only rounding puts inside it is outside


class Knowledge(Protocol):
    """The parts of a snapshot that a goal reads. `inference/snapshot.py` describes each."""

    needs_pcs: bool

    @property
    def belief(self) -> Belief: ...
    @property
    def threats(self) -> ThreatTotals: ...
    @property
    def paper_form(self) -> PaperForm: ...
    @property
    def replications(self) -> Floats: ...
    @property
    def usable(self) -> Bools: ...


@dataclass(frozen=True, kw_only=True)
class Goal(ABC):
    """A kind of answer. Its fields, apart from `maximize`, are options that users give.

    A *choice* is an array [rank, episode] of designs, best first, and padded with -1.
    """

    objective: str | Sequence[str] = ()
    # The indifference zone: a smaller difference does not matter. It may be given for each output,
    # by name. Once checked, this is the first output's, and `outputs` has them all.
    tolerance: float = 0.0
    maximize: bool = False
    outputs: tuple[Output, ...] = field(init=False, repr=False, compare=False)

    planner: ClassVar[str]  # the name of the policy by which `plan` splits, if it has no threats
    has_threats: ClassVar[bool] = False  # or else it is restated as the paper's goal
    most_objectives: ClassVar[int] = 1

    def __post_init__(self) -> None:
        outputs = with_tolerances(self._read_outputs(), checked_tolerance(self.tolerance))
        self._set("outputs", outputs)
        self._set("tolerance", outputs[0].tolerance)

    def _read_outputs(self) -> list[Output]:
        """Parse the outputs that the goal reads. The objectives come first."""
        self._set("objective", texts("objective", self.objective))
        objectives = [parse_objective(text, self.maximize) for text in self.objective or ["value"]]
        check_distinct(objectives)
        if len(objectives) > self.most_objectives:
            raise InputError(
                f"There are {len(objectives)} objectives; the limit is {self.most_objectives}. "
                "Put constraints on the others."
            )
        return objectives

    def _set(self, option: str, checked: Any) -> None:
        object.__setattr__(self, option, checked)

    @classmethod
    def options(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.init and each.name != "maximize"]

    @classmethod
    def is_asked_for(cls, options: dict[str, Any]) -> bool:
        """Return whether the options ask for this goal, by giving all its fields that have no
        default."""
        return all(f.name in options for f in fields(cls) if f.init and f.default is MISSING)

    def check(self, designs: int) -> None:  # noqa: B027
        """Refuse a number of designs that the goal cannot take."""

    @property
    def objectives(self) -> list[Output]:
        return [output for output in self.outputs if output.limit is None]

    @property
    def names_outputs(self) -> bool:
        """Whether the goal names outputs. If not, a replication has just a value and a time."""
        return bool(self.objective)

    @property
    def output_names(self) -> list[str]:
        """The names of the outputs that it reads, if it names any."""
        return [output.name for output in self.outputs] if self.names_outputs else []

    def least_step(self, designs: int) -> float:
        """Return the fewest replications for a live step, so that deciding costs little by
        comparison."""
        return designs / _DESIGNS_A_REPLICATION

    def feasible(self, costs: Floats) -> Bools:
        """Return [design, episode]: whether the design has results, and they meet every limit."""
        return costs[0] < np.inf

    @property
    def partner_rank(self) -> int:
        """The rank of the design that paired designs are compared with, or 0 for a chosen one."""
        return 0

    @abstractmethod
    def includes(self, costs: Floats) -> Bools:
        """Return the answer [design, episode], if these costs [output, design, episode] were
        true."""

    @abstractmethod
    def choose(self, snapshot: Knowledge, keys: Words) -> Ints:
        """Return the choice that the estimates point to. `keys` [episode] may break ties."""

    def most_chosen(self, designs: int) -> int:
        return getattr(self, "top", designs)

    def named_by(self, shares: Array) -> Ints:
        """Return the choice that an action [design, episode] names: the designs with the largest
        positive shares."""
        order = np.argsort(-shares, axis=0, kind="stable")[: self.most_chosen(len(shares))]
        return np.where(np.take_along_axis(shares, order, axis=0) > 0, order, -1)

    @abstractmethod
    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        """Return what an episode's last `info` says about the choice, beyond its first design."""

    @abstractmethod
    def judge(self, costs: Floats, choice: Ints) -> dict[str, Array]:
        """Return `is_success` and `opportunity_cost`, given the true costs [output, design,
        episode]."""

    def losses(self, costs: Floats, units: Floats) -> Floats:
        """Return how far each design is from being in the answer, given the true costs. Each output
        is measured in its `units` [output, 1, episode]."""
        return np.where(self.includes(costs), 0.0, 1.0)

    @abstractmethod
    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        """Return a design that shows the `chosen` to be wrong, if the costs [output, design] are
        true."""

    @abstractmethod
    def risk(self, snapshot: Knowledge) -> Floats:
        """Return a bound on each episode's probability of a wrong choice, valid under repeated
        testing."""

    @abstractmethod
    def verdict(self, snapshot: Knowledge, chosen: Ints, seed: int, judged: bool) -> Verdict:
        """Judge one episode. Unless `judged`, there are too few results to rule anything out."""

    def front(self, verdict: Verdict) -> Ints:
        """Return the chosen designs that no other beats in every objective."""
        return verdict.chosen[:1]

    def winner(self, verdict: Verdict) -> int | None:
        """Return the design that is first by the objective, if there is one."""
        return int(verdict.order[0]) if verdict.size else None

    def mistakes_behind(self, opportunity_cost: Floats) -> Floats | None:
        """Return the number of designs that are wrongly in or out, if the opportunity cost counts
        that."""
        return None


def check_top(top: int, designs: int) -> None:
    if top >= designs:
        raise InputError(f"top={top} must be below the number of designs, {designs}.")
    if designs * top > limits.DESIGNS_TIMES_TOP:
        raise InputError(
            f"Designs × top is {designs * top:,}; the limit is {limits.DESIGNS_TIMES_TOP:,}, since "
            "each chosen design is compared with the rest."
        )


def membership(choice: Ints, designs: int) -> Bools:
    """Return [design, episode]: whether the design is in the choice."""
    chosen = np.zeros((designs + 1, choice.shape[1]), bool)  # the padding lands in the last row
    chosen[choice, np.arange(choice.shape[1])] = True
    return chosen[:-1]
