"""The ordinary observation as users meet it: its space, and its columns by name."""

from __future__ import annotations

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ocbas_gym import limits
from ocbas_gym.env import columns as layout
from ocbas_gym.errors import InputError
from ocbas_gym.inference.goal import Goal
from ocbas_gym.system.arrays import Bools, Floats, Floats32, Ints


def observation_space(designs: int, goal: Goal | None = None) -> spaces.Box[np.float32]:
    most = layout.LARGEST
    high = [most, most, 1, 1, most] * designs + [1, most, most, 1, 1]
    if goal and not goal.plain:
        high += [most] * designs * goal.common + [most, limits.DESIGNS, 1, 1, designs, designs]
    return spaces.Box(np.zeros(len(high), np.float32), np.array(high, np.float32))


class Observation:
    """One observation, or a batch of them, with its columns by name.

    Per-design columns have shape (..., designs), and the others (...).
    """

    def __init__(self, observation: ArrayLike) -> None:
        self._flat = np.asarray(observation, np.float32)
        width: int = self._flat.shape[-1] if self._flat.ndim else 0
        self._goal = self._flat[..., :0]
        if self._flat.size and width > layout.PER_GOAL and 1 < self._flat.flat[width - 1] <= width:
            designs = int(self._flat.flat[width - 1])
            plain = designs * layout.PER_DESIGN + layout.PER_EPISODE
            known = width - plain in (layout.PER_GOAL, layout.PER_GOAL + designs)
            if known:
                self._flat, self._goal = self._flat[..., :plain], self._flat[..., plain:]
            width = plain * known
        self.designs, extra = divmod(width - layout.PER_EPISODE, layout.PER_DESIGN)
        if extra or self.designs < 2:
            raise InputError(
                f"An observation has {layout.PER_DESIGN} numbers per design and "
                f"{layout.PER_EPISODE} more, but this one has shape {self._flat.shape}."
            )

    def _column(self, column: int) -> Floats32:
        return self._flat[..., column : -layout.PER_EPISODE : layout.PER_DESIGN]

    @property
    def gap(self) -> Floats32:
        """How far the sample mean is behind the best one. 0 with no replication."""
        return self._column(layout.GAP)

    @property
    def std(self) -> Floats32:
        """The sample standard deviation. 1, the pooled one, with fewer than two replications."""
        return self._column(layout.STD)

    @property
    def replications(self) -> Floats:
        """How many have finished. Stored as 1 / sqrt(1 + n), which suits a network."""
        return np.rint(self._column(layout.NOVELTY).astype(np.float64) ** -2 - 1)

    @property
    def time_share(self) -> Floats32:
        """The time granted to the design, as a fraction of the time spent."""
        return self._column(layout.TIME_SHARE)

    @property
    def mean_time(self) -> Floats32:
        """The design's mean time per replication, as a multiple of `replication_time`."""
        return self._column(layout.MEAN_TIME)

    @property
    def budget_left(self) -> Floats32:
        """The fraction of the budget not yet spent."""
        return self._flat[..., layout.BUDGET_LEFT]

    @property
    def step(self) -> Floats32:
        """The (expected) time of a full step, as a fraction of the time spent."""
        return self._flat[..., layout.STEP]

    @property
    def replication_time(self) -> Floats32:
        """The mean time of all finished replications, as a fraction of the time spent."""
        return self._flat[..., layout.REPLICATION_TIME]

    @property
    def whole_replications(self) -> Bools:
        """Whether a step hands out replications (grant="replications") rather than time."""
        return self._flat[..., layout.WHOLE_REPLICATIONS] > 0

    @property
    def single_design(self) -> Bools:
        """Whether the action names one design (action="design") rather than shares."""
        return self._flat[..., layout.SINGLE_DESIGN] > 0

    def _of_goal(self, column: int, plain: float) -> Floats32:
        if self._goal.shape[-1]:
            return self._goal[..., column]
        return np.full(self._flat.shape[:-1], plain, np.float32)

    @property
    def tolerance(self) -> Floats32:
        """In the unit of the gaps."""
        return self._of_goal(layout.TOLERANCE, 0)

    @property
    def top(self) -> Ints:
        """How many designs are to be chosen."""
        return self._of_goal(layout.TOP, 1).astype(np.int64)

    @property
    def confidence(self) -> Floats32:
        """The confidence at which the episode stops, or 0 if it runs to its budget."""
        return self._of_goal(layout.CONFIDENCE, 0)

    @property
    def risk(self) -> Floats32:
        """The episode stops once this falls to 1 - confidence. 1 if no confidence is asked for."""
        return self._of_goal(layout.RISK, 1)

    @property
    def partner(self) -> Ints:
        """Under common random numbers, the design that the others are paired with. Otherwise -1."""
        return self._of_goal(layout.PARTNER, 0).astype(np.int64) - 1

    @property
    def lead(self) -> Floats32:
        """Under common random numbers: at equal run times, more of a design is wasted once the
        partner has fewer than min(lead, 1) times its replications. Otherwise it has no entries."""
        return self._goal[..., : -layout.PER_GOAL]
