"""The layouts of the observation. Each begins with the whole of an earlier one.

`columns.py` names the columns, and envs/README.md describes them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from ocbas_gym import limits
from ocbas_gym.goals.outputs import Output
from ocbas_gym.inference.estimates import LARGEST, Estimates
from ocbas_gym.inference.posterior import posterior
from ocbas_gym.inference.variances import pooled_shrinkage
from ocbas_gym.study import columns as column
from ocbas_gym.study import contenders, deadline_columns, threat_columns
from ocbas_gym.study.endings import Ending
from ocbas_gym.study.summary import StudySummary
from ocbas_gym.study.threat_contenders import contenders_for_threats
from ocbas_gym.study.unpack import unpack
from ocbas_gym.system.arrays import Floats, Floats32, Ints


@dataclass(frozen=True)
class Layout:
    """For the paper's question."""

    def _bounds(self, designs: int) -> list[tuple[float, float]]:
        high = [LARGEST, LARGEST, 1, 1, LARGEST] * designs + [1, LARGEST, LARGEST, 1, 1]
        return [(0, most) for most in high]

    def space(self, designs: int) -> spaces.Box[np.float32]:
        low, high = np.array(self._bounds(designs), np.float32).T
        return spaces.Box(low, high)

    def columns(self, summary: StudySummary, ending: Ending) -> Floats32:
        return summary.plain_columns

    @property
    def contenders(self) -> Callable[[Floats32, Ints], Floats32]:
        """What makes the contenders view of these observations."""
        return contenders.contenders

    @property
    def contenders_space(self) -> spaces.Box[np.float32]:
        return contenders.space(contenders.WIDTH)

    def risk(self, columns: Floats32) -> Floats32:
        """[episode]: as these observations show it."""
        return np.ones(columns.shape[1], np.float32)

    def chance_correct(self, columns: Floats32, summarise: Callable[[], StudySummary]) -> Floats:
        """[episode]: the posterior chance that the present answer is correct. A deadline's columns
        are left out of `columns`. A summary is made only if they do not suffice."""
        return _chance_that_leader_is_best(unpack(columns))


@dataclass(frozen=True)
class GoalLayout(Layout):
    """For a tolerance, a confidence, the best m, or common random numbers."""

    paired: bool
    top: int

    def _bounds(self, designs: int) -> list[tuple[float, float]]:
        leads = [LARGEST] * designs if self.paired else []
        high = [*leads, LARGEST, limits.DESIGNS, 1, 1, designs, designs]
        return super()._bounds(designs) + [(0, most) for most in high]

    def columns(self, summary: StudySummary, ending: Ending) -> Floats32:
        designs, episodes = summary.replications.shape
        columns = np.empty((column.goal_width(designs, self.paired), episodes), np.float32)
        self._write_goal(columns, summary, ending)
        return columns

    def _write_goal(self, columns: Floats32, summary: StudySummary, ending: Ending) -> None:
        plain = len(summary.plain_columns)
        comparisons = summary.comparisons[0]
        columns[:plain] = summary.plain_columns
        columns[plain : -column.PER_GOAL] = comparisons.lead
        columns[column.TOLERANCE] = summary.goal.scaled_tolerance(summary)
        columns[column.TOP] = self.top
        target, risk = ending.target_and_risk(summary.goal, summary)
        columns[column.CONFIDENCE] = target
        columns[column.RISK] = risk
        columns[column.PARTNER] = comparisons.partner + 1
        columns[column.DESIGNS] = len(summary.usable)

    @property
    def contenders(self) -> Callable[[Floats32, Ints], Floats32]:
        return contenders.contenders_for_goal

    def risk(self, columns: Floats32) -> Floats32:
        return columns[column.RISK]

    def chance_correct(self, columns: Floats32, summarise: Callable[[], StudySummary]) -> Floats:
        estimates = unpack(columns)
        estimates.gap[estimates.leader, np.arange(columns.shape[1])] -= columns[column.TOLERANCE]
        return _chance_that_leader_is_best(estimates)


@dataclass(frozen=True)
class ThreatLayout(GoalLayout):
    """For every goal that is given by its threats."""

    outputs: tuple[Output, ...]

    def _bounds(self, designs: int) -> list[tuple[float, float]]:
        return super()._bounds(designs) + threat_columns.threat_bounds(designs, len(self.outputs))

    def columns(self, summary: StudySummary, ending: Ending) -> Floats32:
        designs, episodes = summary.replications.shape
        columns = threat_columns.new_columns(designs, self.paired, len(self.outputs), episodes)
        parts = threat_columns.parts_of(columns)
        self._write_goal(parts.goal, summary, ending)
        threat_columns.write_threats(parts, summary.chosen, summary.threats)
        for index, output in enumerate(self.outputs):
            bound = output.highest_cost, output.tolerance
            threat_columns.write_output(parts, summary.means, index, *bound)
        return columns

    @property
    def contenders(self) -> Callable[[Floats32, Ints], Floats32]:
        return contenders_for_threats

    def risk(self, columns: Floats32) -> Floats32:
        return threat_columns.parts_of(columns).goal[column.RISK]

    def chance_correct(self, columns: Floats32, summarise: Callable[[], StudySummary]) -> Floats:
        return summarise().chance_correct


@dataclass(frozen=True)
class DeadlineLayout(Layout):
    """Any other, and then how tight the deadline is."""

    other: Layout

    def _bounds(self, designs: int) -> list[tuple[float, float]]:
        return [*self.other._bounds(designs), *deadline_columns.BOUNDS]

    def columns(self, summary: StudySummary, ending: Ending) -> Floats32:
        return deadline_columns.with_deadline(self.other.columns(summary, ending), summary.progress)

    @property
    def contenders(self) -> Callable[[Floats32, Ints], Floats32]:
        return self._contenders

    def _contenders(self, columns: Floats32, targets: Ints) -> Floats32:
        view = self.other.contenders(deadline_columns.without_deadline(columns), targets)
        return np.column_stack((view, columns[deadline_columns.CAP]))

    @property
    def contenders_space(self) -> spaces.Box[np.float32]:
        return contenders.space(contenders.WIDTH + 1)

    def risk(self, columns: Floats32) -> Floats32:
        return self.other.risk(deadline_columns.without_deadline(columns))

    def chance_correct(self, columns: Floats32, summarise: Callable[[], StudySummary]) -> Floats:
        return self.other.chance_correct(columns, summarise)


def _chance_that_leader_is_best(estimates: Estimates) -> Floats:
    leaders = estimates.leader, np.arange(len(estimates.leader))
    return posterior(estimates, pooled_shrinkage(estimates))[leaders]
