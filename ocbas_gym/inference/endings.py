"""How a study ends: at its budget, or at a confidence. The ending also sizes the next step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ocbas_gym.errors import InputError, positive
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.support.arrays import Array, Bools, Floats

_GROWTH = 0.02
_GROWTH_OF_A_SHARE = 0.2  # a step for one design is at most this part of an equal share


class Progress(NamedTuple):
    """The progress of a batch of episodes."""

    spent: Floats  # [episode], like the next
    step: Floats  # the size of the next one, in time or in replications
    budget: float
    whole_replications: bool = False  # whether a step hands out replications
    single_design: bool = False  # whether it all goes to one design
    deadline_left: Floats | None = None  # [episode], in an environment that has a deadline


class Ending(ABC):
    # Whether a run may end before its budget. The budget is then only a cap, which sets no pace,
    # and the time taken is part of the result.
    early: ClassVar[bool]
    budget_multiple: ClassVar[int]  # an id's default budget, over its usual one

    @abstractmethod
    def checked_budget(self, budget: float | None, simulated: Sequence[Output]) -> float:
        """Return the budget of a live study that must estimate the `simulated` outputs."""

    def budget_to_spend(self, budget: float) -> float:
        """Return the time that a study is sure to spend."""
        return 0.0 if self.early else budget

    @abstractmethod
    def growth(self, designs: int, single_design: bool) -> float:
        """Return the smallest next step, as a share of what has been handed out so far."""

    def grow_step(self, progress: Progress, done: Floats, designs: int) -> None:
        """Set `progress.step`, after `done` [episode] of time or replications."""
        if growth := self.growth(designs, progress.single_design):
            grown = np.floor(growth * done) if progress.whole_replications else growth * done
            np.maximum(progress.step, grown, out=progress.step, where=progress.step > 0)

    @abstractmethod
    def reached(self, risk: Floats) -> Bools:
        """Return whether each episode stops here."""

    def describe(self, reached: Bools, spent: Floats) -> dict[str, Array]:
        """Return what an episode's last `info` says about how it ended."""
        return {"confident": reached, "time_spent": spent.copy()} if self.early else {}


@dataclass(frozen=True)
class OnBudget(Ending):
    """The paper's ending: steps of equal size, until the budget is spent."""

    early = False
    budget_multiple = 1

    def checked_budget(self, budget: float | None, simulated: Sequence[Output]) -> float:
        if budget is None:
            raise InputError(
                "Give a budget, a deadline, or a confidence and a tolerance at which to stop."
            )
        return positive("budget", budget)

    def growth(self, designs: int, single_design: bool) -> float:
        return 0.0

    def reached(self, risk: Floats) -> Bools:
        return np.zeros(len(risk), bool)


@dataclass(frozen=True)
class AtConfidence(Ending):
    """Stop as soon as the risk of a wrong choice is at most 1 - confidence.

    Steps grow with the run, so that a long one takes few of them and overshoots by 2% at most.
    """

    confidence: float
    early = True
    budget_multiple = 10

    def checked_budget(self, budget: float | None, simulated: Sequence[Output]) -> float:
        if budget is not None:
            return positive("budget", budget)
        if not any(output.tolerance for output in simulated):
            raise InputError(
                "A confidence with no tolerance and no budget might never stop, since the best "
                "designs may tie. Give a tolerance, or a budget as a cap."
            )
        if bare := [output.name for output in simulated if not output.tolerance]:
            raise InputError(
                f"With no budget, a confidence needs a tolerance for {bare[0]!r} too, or the run "
                "might never stop. Give one, or a budget as a cap."
            )
        return math.inf

    def growth(self, designs: int, single_design: bool) -> float:
        return min(_GROWTH, _GROWTH_OF_A_SHARE / designs) if single_design else _GROWTH

    def reached(self, risk: Floats) -> Bools:
        """Compare in float32, to agree with the risk that an observation shows."""
        return risk.astype(np.float32) <= 1 - self.confidence
