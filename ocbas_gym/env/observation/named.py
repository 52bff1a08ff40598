"""The default observation, with its columns by name."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.layout import layout_of
from ocbas_gym.support.arrays import Bools, Floats, Floats32, Ints


class Observation:
    """One observation, or a batch of them, with its columns by name.

    Per-design columns have shape (..., designs), and the others (...).

    Args:
        observation: What an environment returned, under `view="designs"`.

    Raises:
        InputError: If no number of designs gives an observation of that width.

    Example:
        >>> import gymnasium as gym
        >>> seen = Observation(gym.make("OCBAS-Uniform-v0").reset(seed=0)[0])
        >>> seen.designs, float(seen.gap.min()), round(float(seen.budget_left), 2)
        (10, 0.0, 0.95)
    """

    def __init__(self, observation: ArrayLike) -> None:
        whole = np.asarray(observation, np.float32)
        self._layout = layout_of(whole)
        self._whole = whole
        self.designs = self._layout.designs

    def _field(self, name: str, absent: float | None = None) -> Floats32:
        """Return a field. One that this layout lacks is filled with `absent`, or is empty."""
        batch = self._whole.shape[:-1]
        if name in self._layout.fields:
            shape = self._layout.fields[name].shape
            return self._whole[..., self._layout.at[name]].reshape((*batch, *shape))
        if absent is None:
            return np.zeros((*batch, 0), np.float32)
        return np.full(batch, absent, np.float32)

    @property
    def gap(self) -> Floats32:
        """How far the sample mean is behind the best one. 0 with no replication."""
        return self._field("gap")

    @property
    def std(self) -> Floats32:
        """The sample standard deviation. 1, the pooled one, with fewer than two replications."""
        return self._field("std")

    @property
    def replications(self) -> Floats:
        """The number of finished replications. It is stored as 1 / sqrt(1 + n), which suits a
        network."""
        return np.rint(self._field("novelty").astype(np.float64) ** -2 - 1)

    @property
    def time_share(self) -> Floats32:
        """The time granted to the design, as a fraction of the time spent."""
        return self._field("time_share")

    @property
    def mean_time(self) -> Floats32:
        """The design's mean time per replication, as a multiple of `replication_time`."""
        return self._field("mean_time")

    @property
    def budget_left(self) -> Floats32:
        """The fraction of the budget not yet spent."""
        return self._field("budget_left")

    @property
    def step(self) -> Floats32:
        """The (expected) time of a full step, as a fraction of the time spent."""
        return self._field("step")

    @property
    def replication_time(self) -> Floats32:
        """The mean time of all finished replications, as a fraction of the time spent."""
        return self._field("replication_time")

    @property
    def whole_replications(self) -> Bools:
        """Whether a step hands out replications (grant="replications") rather than time."""
        return self._field("whole_replications") > 0

    @property
    def single_design(self) -> Bools:
        """Whether the action names one design (action="design") rather than shares."""
        return self._field("single_design") > 0

    @property
    def deadline_left(self) -> Floats32:
        """The time until the deadline, as a fraction of the time spent. Infinite with none."""
        return self._field("deadline_left", np.inf)

    @property
    def cap(self) -> Floats32:
        """The time left until the deadline over the budget left, capped at 1.

        If no share of any step exceeds it, the whole budget can be spent before the deadline.
        """
        return self._field("cap", 1)

    @property
    def tolerance(self) -> Floats32:
        """The tolerance, in the unit of the gaps."""
        return self._field("tolerance", 0)

    @property
    def top(self) -> Ints:
        """How many designs are to be chosen."""
        return self._field("top", 1).astype(np.int64)

    @property
    def confidence(self) -> Floats32:
        """The confidence at which the episode stops, or 0 if it runs to its budget."""
        return self._field("confidence", 0)

    @property
    def risk(self) -> Floats32:
        """The episode stops once this falls to 1 - confidence. 1 if no confidence is asked for."""
        return self._field("risk", 1)

    @property
    def partner(self) -> Ints:
        """Under common random numbers, the design that the others are paired with. Otherwise -1."""
        return self._field("partner", 0).astype(np.int64) - 1

    @property
    def lead(self) -> Floats32:
        """Under common random numbers, the ratio of the partner's replications to this design's
        that is needed.

        At equal run times, further runs of the design are wasted while the ratio is below min(lead,
        1). Without common random numbers the array is empty.
        """
        return self._field("lead")

    @property
    def chosen(self) -> Bools:
        """Whether the design is in the current selection.

        This and the properties below are empty without constraints or several objectives.
        """
        return self._field("chosen") > 0

    @property
    def separation(self) -> Floats32:
        """The z score of the closest threat that involves the design."""
        return self._field("separation")

    @property
    def part(self) -> Floats32:
        """The sum, over the design's threats, of its share of the threat's variance times exp(-1.5
        (z² - separation²)). So a design's weight is part × exp(-1.5 separation²)."""
        return self._field("part")

    @property
    def output_gap(self) -> Floats32:
        """How far each mean is past its limit or, for an objective, behind the best mean. The shape
        is (..., outputs, designs), with the objectives first. Each output has a unit of its own."""
        return self._field("output_gap")

    @property
    def output_std(self) -> Floats32:
        """Each output's standard deviation after shrinkage, which is 0 for a known value. The shape
        is (..., outputs, designs)."""
        return self._field("output_std")

    @property
    def output_limited(self) -> Bools:
        """Whether each output has a limit, rather than being an objective."""
        return self._field("output_limited") > 0

    @property
    def output_tolerance(self) -> Floats32:
        """Each output's tolerance, in its own unit."""
        return self._field("output_tolerance")
