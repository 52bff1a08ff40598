"""The observation: how it is written from a tally, and how to read it by name.

Values are in units of the pooled standard deviation and times are fractions of the time spent.
Only `budget_left` depends on the budget.
"""

from __future__ import annotations

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.tally import Tally, gap_above, sample_mean, scatter
from ocbas_gym.errors import InputError
from ocbas_gym.system.arrays import Bools, Floats, Floats32

PER_DESIGN = 5
GAP, STD, NOVELTY, TIME_SHARE, MEAN_TIME = range(PER_DESIGN)
PER_EPISODE = 5
BUDGET_LEFT, STEP, REPLICATION_TIME, WHOLE_REPLICATIONS, SINGLE_DESIGN = range(-PER_EPISODE, 0)

_LARGEST = 1e9


def observation_space(designs: int) -> spaces.Box[np.float32]:
    high = [_LARGEST, _LARGEST, 1, 1, _LARGEST] * designs + [1, _LARGEST, _LARGEST, 1, 1]
    return spaces.Box(np.zeros(len(high), np.float32), np.array(high, np.float32))


class Observation:
    """One observation, or a batch of them, with its columns by name.

    Per-design columns have shape (..., designs), and the others (...).
    """

    def __init__(self, observation: ArrayLike) -> None:
        self._flat = np.asarray(observation, np.float32)
        width: int = self._flat.shape[-1] if self._flat.ndim else 0
        self.designs, extra = divmod(width - PER_EPISODE, PER_DESIGN)
        if extra or self.designs < 2:
            raise InputError(
                f"An observation has {PER_DESIGN} numbers per design and {PER_EPISODE} more, "
                f"but this one has shape {self._flat.shape}."
            )

    def _column(self, column: int) -> Floats32:
        return self._flat[..., column:-PER_EPISODE:PER_DESIGN]

    @property
    def gap(self) -> Floats32:
        """How far the sample mean is behind the best one. 0 with no replication."""
        return self._column(GAP)

    @property
    def std(self) -> Floats32:
        """The sample standard deviation. 1, the pooled one, with fewer than two replications."""
        return self._column(STD)

    @property
    def replications(self) -> Floats:
        """How many have finished. Stored as 1 / sqrt(1 + n), which suits a network."""
        return np.rint(self._column(NOVELTY).astype(np.float64) ** -2 - 1)

    @property
    def time_share(self) -> Floats32:
        """The time granted to the design, as a fraction of the time spent."""
        return self._column(TIME_SHARE)

    @property
    def mean_time(self) -> Floats32:
        """The design's mean time per replication, as a multiple of `replication_time`."""
        return self._column(MEAN_TIME)

    @property
    def budget_left(self) -> Floats32:
        """The fraction of the budget not yet spent."""
        return self._flat[..., BUDGET_LEFT]

    @property
    def step(self) -> Floats32:
        """The (expected) time of a full step, as a fraction of the time spent."""
        return self._flat[..., STEP]

    @property
    def replication_time(self) -> Floats32:
        """The mean time of all finished replications, as a fraction of the time spent."""
        return self._flat[..., REPLICATION_TIME]

    @property
    def whole_replications(self) -> Bools:
        """Whether a step hands out replications (grant="replications") rather than time."""
        return self._flat[..., WHOLE_REPLICATIONS] > 0

    @property
    def single_design(self) -> Bools:
        """Whether the action names one design (action="design") rather than shares."""
        return self._flat[..., SINGLE_DESIGN] > 0


@kernel
def _write_values(tally: Tally, columns: Floats32) -> None:
    designs, episodes = tally.replications.shape
    least, most = np.full(episodes, np.inf), np.full(episodes, -np.inf)
    pooled, freedom = np.zeros(episodes), np.zeros(episodes)
    means, scatters = np.empty((designs, episodes)), np.empty((designs, episodes))
    for design in range(designs):
        for episode in range(episodes):
            means[design, episode] = sample_mean(tally, design, episode)
            scatters[design, episode] = scatter(tally, design, episode)
        for episode in range(episodes):
            mean = means[design, episode]
            least[episode] = min(least[episode], mean)
            most[episode] = max(most[episode], mean if mean < np.inf else -np.inf)
            pooled[episode] += scatters[design, episode]
            freedom[episode] += max(tally.replications[design, episode] - 1, 0.0)
    per_unit = np.empty(episodes)
    for episode in range(episodes):
        pooled[episode] = np.sqrt(pooled[episode] / max(freedom[episode], 1.0))
        # With no noise seen, the unit is the range of the means.
        unit = pooled[episode] if pooled[episode] > 0 else most[episode] - least[episode]
        per_unit[episode] = 1 / unit if unit > 1e-300 else 1.0
    for design in range(designs):
        row = design * PER_DESIGN
        gaps, stds, novelty = columns[row + GAP], columns[row + STD], columns[row + NOVELTY]
        for episode in range(episodes):
            gap = gap_above(means[design, episode], least[episode], pooled[episode])
            gaps[episode] = min(gap * per_unit[episode], _LARGEST) if gap < np.inf else 0.0
        for episode in range(episodes):
            count = tally.replications[design, episode]
            variance = scatters[design, episode] * per_unit[episode] * per_unit[episode]
            std = np.sqrt(np.float32(variance) / np.float32(max(count - 1, 1.0)))
            stds[episode] = std if count > 1 else np.float32(1)
        for episode in range(episodes):
            count = tally.replications[design, episode]
            novelty[episode] = np.float32(1) / np.sqrt(np.float32(count + 1))


@kernel
def observe(
    tally: Tally,
    spent: Floats,
    budget: float,
    step: float,
    whole_replications: bool,
    single_design: bool,
) -> Floats32:
    """The observations as [column, episode]: the transpose of what a policy is given."""
    designs, episodes = tally.replications.shape
    columns = np.empty((designs * PER_DESIGN + PER_EPISODE, episodes), np.float32)
    _write_values(tally, columns)
    busy, finished = np.zeros(episodes), np.zeros(episodes)
    for design in range(designs):
        for episode in range(episodes):
            busy[episode] += tally.busy[design, episode]
            finished[episode] += tally.replications[design, episode]
    per_spent, typical = np.empty(episodes), np.empty(episodes)
    for episode in range(episodes):
        unit = spent[episode] if spent[episode] > 0 else budget if whole_replications else step
        per_spent[episode] = 1 / unit
        typical[episode] = (
            busy[episode] / finished[episode] if busy[episode] > 0 else unit / designs
        )
        step_time = step * typical[episode] if whole_replications else step
        columns[BUDGET_LEFT, episode] = max(1 - spent[episode] / budget, 0.0)
        columns[STEP, episode] = min(step_time / unit, _LARGEST)
        columns[REPLICATION_TIME, episode] = min(typical[episode] / unit, _LARGEST)
        columns[WHOLE_REPLICATIONS, episode] = whole_replications
        columns[SINGLE_DESIGN, episode] = single_design
    for design in range(designs):
        row = design * PER_DESIGN
        shares, times = columns[row + TIME_SHARE], columns[row + MEAN_TIME]
        for episode in range(episodes):
            shares[episode] = min(tally.granted[design, episode] * per_spent[episode], 1.0)
        for episode in range(episodes):
            count, granted = tally.replications[design, episode], tally.granted[design, episode]
            # A first replication that is still running takes at least what it has had.
            time = tally.busy[design, episode] if count > 0 else max(granted, typical[episode])
            times[episode] = min(time / (max(count, 1.0) * typical[episode]), _LARGEST)
    return columns


@kernel
def rows_of(columns: Floats32) -> Floats32:
    """A transposed copy, a few episodes at a time. NumPy's thrashes the cache at 1,024 episodes."""
    width, episodes = columns.shape
    rows = np.empty((episodes, width), np.float32)
    for start in range(0, episodes, 16):
        block = rows[start : start + 16]
        for column in range(width):
            values = columns[column, start:]
            for episode in range(len(block)):
                block[episode, column] = values[episode]
    return rows
