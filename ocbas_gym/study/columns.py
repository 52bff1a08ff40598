"""The observation's columns, and how the plain ones are written from a tally.

Values are in units of the pooled standard deviation and times are fractions of the time spent.
Only `budget_left` depends on the budget. Kernels hold observations as [column, episode].
"""

import numpy as np

from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.engine.tally import Tally, gap_above, sample_mean, scatter
from ocbas_gym.inference.estimates import LARGEST, NEAR_ZERO
from ocbas_gym.system.arrays import Floats, Floats32

PER_DESIGN = 5
GAP, STD, NOVELTY, TIME_SHARE, MEAN_TIME = range(PER_DESIGN)
PER_EPISODE = 5
BUDGET_LEFT, STEP, REPLICATION_TIME, WHOLE_REPLICATIONS, SINGLE_DESIGN = range(-PER_EPISODE, 0)
# The goal layout adds each design's lead if they are paired, and then these.
PER_GOAL = 6
TOLERANCE, TOP, CONFIDENCE, RISK, PARTNER, DESIGNS = range(-PER_GOAL, 0)


def has_goal(columns: Floats32) -> bool:
    return columns.size > 0 and columns[DESIGNS, 0] > 1


@inline
def designs_in(columns: Floats32) -> int:
    """Of the plain layout or the goal layout."""
    if columns.size > 0 and columns[DESIGNS, 0] > 1:
        return int(columns[DESIGNS, 0])
    return len(columns) // PER_DESIGN - 1


@inline
def plain_width(designs: int) -> int:
    return designs * PER_DESIGN + PER_EPISODE


def goal_width(designs: int, paired: bool) -> int:
    return plain_width(designs) + (designs if paired else 0) + PER_GOAL


@kernel
def _write_values(tally: Tally, columns: Floats32) -> Floats:
    designs, episodes = tally.replications.shape
    least = np.full(episodes, np.inf)
    most = np.full(episodes, -np.inf)
    pooled = np.zeros(episodes)
    freedom = np.zeros(episodes)
    means = np.empty((designs, episodes))
    scatters = np.empty((designs, episodes))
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
        per_unit[episode] = 1 / unit if unit > NEAR_ZERO else 1.0
    for design in range(designs):
        row = design * PER_DESIGN
        gaps = columns[row + GAP]
        stds = columns[row + STD]
        novelty = columns[row + NOVELTY]
        for episode in range(episodes):
            gap = gap_above(means[design, episode], least[episode], pooled[episode])
            gaps[episode] = min(gap * per_unit[episode], LARGEST) if gap < np.inf else 0.0
        for episode in range(episodes):
            count = tally.replications[design, episode]
            variance = scatters[design, episode] * per_unit[episode] * per_unit[episode]
            std = np.sqrt(np.float32(variance) / np.float32(max(count - 1, 1.0)))
            stds[episode] = std if count > 1 else np.float32(1)
        for episode in range(episodes):
            count = tally.replications[design, episode]
            novelty[episode] = np.float32(1) / np.sqrt(np.float32(count + 1))
    return per_unit


@kernel
def observe(
    tally: Tally,
    spent: Floats,
    budget: float,
    step_size: Floats,
    whole_replications: bool,
    single_design: bool,
) -> tuple[Floats32, Floats]:
    """The plain observations, and what each episode's values were multiplied by."""
    designs, episodes = tally.replications.shape
    columns = np.empty((plain_width(designs), episodes), np.float32)
    per_unit = _write_values(tally, columns)
    busy = np.zeros(episodes)
    finished = np.zeros(episodes)
    for design in range(designs):
        for episode in range(episodes):
            busy[episode] += tally.busy[design, episode]
            finished[episode] += tally.replications[design, episode]
    per_spent = np.empty(episodes)
    typical = np.empty(episodes)
    for episode in range(episodes):
        step = step_size[episode]
        unit = spent[episode] if spent[episode] > 0 else budget if whole_replications else step
        per_spent[episode] = 1 / unit
        typical[episode] = (
            busy[episode] / finished[episode] if busy[episode] > 0 else unit / designs
        )
        step_time = step * typical[episode] if whole_replications else step
        columns[BUDGET_LEFT, episode] = max(1 - spent[episode] / budget, 0.0)
        columns[STEP, episode] = min(step_time / unit, LARGEST)
        columns[REPLICATION_TIME, episode] = min(typical[episode] / unit, LARGEST)
        columns[WHOLE_REPLICATIONS, episode] = whole_replications
        columns[SINGLE_DESIGN, episode] = single_design
    for design in range(designs):
        row = design * PER_DESIGN
        shares = columns[row + TIME_SHARE]
        times = columns[row + MEAN_TIME]
        for episode in range(episodes):
            shares[episode] = min(tally.granted[design, episode] * per_spent[episode], 1.0)
        for episode in range(episodes):
            count = tally.replications[design, episode]
            granted = tally.granted[design, episode]
            # A first replication that is still running takes at least what it has had.
            time = tally.busy[design, episode] if count > 0 else max(granted, typical[episode])
            times[episode] = min(time / (max(count, 1.0) * typical[episode]), LARGEST)
    return columns, per_unit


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
