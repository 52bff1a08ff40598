"""The ordinary observation as users meet it, with its columns by name."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.errors import InputError
from ocbas_gym.study import columns as layout
from ocbas_gym.study import deadline_columns, threat_columns
from ocbas_gym.system.arrays import Bools, Floats, Floats32, Ints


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
        self._deadline = None
        if whole.size and whole.ndim and whole.flat[-1] == deadline_columns.DEADLINE_LAYOUT:
            self._deadline = whole[..., -deadline_columns.PER_DEADLINE :]
            whole = whole[..., : -deadline_columns.PER_DEADLINE]
        self.designs, goal_ends = _parts(whole)
        plain_ends = layout.plain_width(self.designs)
        self._flat = whole[..., :plain_ends]
        self._goal = whole[..., plain_ends:goal_ends]
        self._threats = whole if goal_ends < whole.shape[-1] else None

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

    def _of_deadline(self, column: int, none: float) -> Floats32:
        if self._deadline is None:
            return np.full(self._flat.shape[:-1], none, np.float32)
        return self._deadline[..., column]

    @property
    def deadline_left(self) -> Floats32:
        """The time until the deadline, as a fraction of the time spent. Infinite with none."""
        return self._of_deadline(deadline_columns.DEADLINE_LEFT, np.inf)

    @property
    def cap(self) -> Floats32:
        """The deadline left over the budget left, and at most 1. If no share of any step is larger,
        the whole budget can be spent."""
        return self._of_deadline(deadline_columns.CAP, 1)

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

    def _of_threats(self, name: str) -> Floats32:
        batch = self._flat.shape[:-1]
        if self._threats is None:
            return np.zeros((*batch, 0), np.float32)
        columns = self._threats.reshape(-1, self._threats.shape[-1]).T
        part = np.moveaxis(getattr(threat_columns.parts_of(columns), name), -1, 0)
        return part.reshape(*batch, *part.shape[1:])

    @property
    def chosen(self) -> Bools:
        """Whether the design is in the present answer. Like all that follow, it has entries only
        under constraints or several objectives."""
        return self._of_threats("chosen") > 0

    @property
    def separation(self) -> Floats32:
        """The z of the closest threat that the design has a part in."""
        return self._of_threats("separation")

    @property
    def part(self) -> Floats32:
        """Its parts in the threats' errors, each times that threat's weight over the closest's."""
        return self._of_threats("part")

    @property
    def output_gap(self) -> Floats32:
        """(..., outputs, designs): how far a mean is past its limit or, for an objective, behind
        the best mean. The objectives come first. Each output has a unit of its own."""
        return self._of_threats("gap")

    @property
    def output_std(self) -> Floats32:
        """(..., outputs, designs): the steadied standard deviation. 0 for a known value."""
        return self._of_threats("std")

    @property
    def output_limited(self) -> Bools:
        """(..., outputs): whether it has a limit, rather than being an objective."""
        return self._of_threats("limited") > 0

    @property
    def output_tolerance(self) -> Floats32:
        """(..., outputs)"""
        return self._of_threats("tolerance")


def _parts(observation: Floats32) -> tuple[int, int]:
    """The number of designs, and where the goal's columns end."""
    width: int = observation.shape[-1] if observation.ndim else 0
    last = observation.flat[width - 1] if observation.size and width > layout.PER_GOAL else 0
    designs = width // layout.PER_DESIGN - 1
    fits = width == layout.plain_width(designs)
    goal_ends = width
    if 1 < last <= width:
        designs = int(last)
        fits = width in (layout.goal_width(designs, False), layout.goal_width(designs, True))
    elif last == threat_columns.THREAT_LAYOUT:
        sizes = observation.reshape(-1, width)[0, threat_columns.OUTPUT_COUNT : -1]
        outputs, paired, designs = (int(min(n, width)) if n > 0 else 0 for n in sizes.tolist())
        goal_ends = layout.goal_width(designs, bool(paired))
        fits = width == threat_columns.threat_width(designs, bool(paired), outputs)
    if not fits or designs < 2:
        raise InputError(
            f"An observation has {layout.PER_DESIGN} numbers per design and "
            f"{layout.PER_EPISODE} more, but this one has shape {observation.shape}."
        )
    return designs, goal_ends
