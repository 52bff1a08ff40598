"""Endings: how large the next step is, and when to stop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ocbas_gym.errors import InputError, positive
from ocbas_gym.goals.base import Goal, Summary
from ocbas_gym.goals.outputs import Output
from ocbas_gym.inference.estimates import NEAR_ZERO
from ocbas_gym.system.arrays import Array, Bools, Floats, Floats32

_GROWTH = 0.02
_GROWTH_OF_A_SHARE = 0.2  # a step for one design is at most this part of an equal share


class Progress(NamedTuple):
    """Where a batch of episodes stands."""

    spent: Floats  # [episode], like the next
    step: Floats  # the size of the next one, in time or in replications
    budget: float
    whole_replications: bool = False  # whether a step hands out replications
    single_design: bool = False  # whether it all goes to one design
    deadline_left: Floats | None = None  # [episode], in an environment that has a deadline


@dataclass(frozen=True)
class Ending:
    """The paper's: steps of one size, until the budget is spent."""

    # Whether a run may end before its budget. The budget is then only a cap, which sets no pace,
    # and the time taken is part of the result.
    early: ClassVar[bool] = False
    budget_multiple: ClassVar[int] = 1  # an id's default budget, over its usual one

    def checked_budget(self, budget: float | None, simulated: Sequence[Output]) -> float:
        """The budget of a live run, which must estimate the `simulated` outputs."""
        if budget is None:
            raise InputError(
                "Give a budget, a deadline, or a confidence and a tolerance at which to stop."
            )
        return positive("budget", budget)

    def budget_to_spend(self, budget: float) -> float:
        """The time that a run is sure to take."""
        return budget

    def growth(self, designs: int, single_design: bool) -> float:
        """The least part of what has been handed out so far that the next step hands out."""
        return 0.0

    def grow_step(self, progress: Progress, done: Floats, designs: int) -> None:
        """Set `progress.step`, after `done` [episode] of time or replications."""

    def target_and_risk(self, goal: Goal, summary: Summary) -> tuple[float, Floats | float]:
        """What the observation shows as the confidence to reach, and as the present risk."""
        return 0.0, 1.0

    def reached(self, risk: Floats32) -> Bools:
        """Whether each episode stops here."""
        return np.zeros(len(risk), bool)

    def describe(self, reached: Bools, spent: Floats) -> dict[str, Array]:
        """What an episode's last `info` says of how it ended."""
        return {}

    def nearness(self, risk: float) -> tuple[float, str]:
        """For a progress bar: how near stopping a run is, from 0 to 1, and a note."""
        return 0.0, ""

    def why_stopped(self, goal: Goal, confident: bool) -> str:
        return "It stopped because the budget was spent."

    def standing(self, goal: Goal, confident: bool) -> list[str]:
        """What a plan says of whether more runs are needed."""
        return []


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

    def budget_to_spend(self, budget: float) -> float:
        return 0.0

    def growth(self, designs: int, single_design: bool) -> float:
        return min(_GROWTH, _GROWTH_OF_A_SHARE / designs) if single_design else _GROWTH

    def grow_step(self, progress: Progress, done: Floats, designs: int) -> None:
        grown = self.growth(designs, progress.single_design) * done
        if progress.whole_replications:
            grown = np.floor(grown)
        np.maximum(progress.step, grown, out=progress.step, where=progress.step > 0)

    def target_and_risk(self, goal: Goal, summary: Summary) -> tuple[float, Floats | float]:
        return self.confidence, goal.risk(summary)

    def reached(self, risk: Floats32) -> Bools:
        return risk <= 1 - self.confidence

    def describe(self, reached: Bools, spent: Floats) -> dict[str, Array]:
        return {"confident": reached, "time_spent": spent.copy()}

    def nearness(self, risk: float) -> tuple[float, str]:
        """The bar follows the log of the risk, which falls about evenly."""
        sure = math.log(max(risk, NEAR_ZERO)) / math.log(1 - self.confidence)
        return sure, f"confidence {1 - risk:.1%} of {self.confidence:.1%}"

    def _assurance(self, goal: Goal) -> str:
        return f"a confidence of {100 * self.confidence:g}%{goal.within()}"

    def why_stopped(self, goal: Goal, confident: bool) -> str:
        if confident:
            return f"It stopped on reaching {self._assurance(goal)}."
        return (
            f"The budget ran out before it reached {self._assurance(goal)}. With the same log and "
            "a larger budget, it carries on."
        )

    def standing(self, goal: Goal, confident: bool) -> list[str]:
        if confident:
            return [f"The choice has {self._assurance(goal)}, so no more runs are needed."]
        return [f"The choice does not yet have {self._assurance(goal)}."]
