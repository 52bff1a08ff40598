"""The observation's columns, and how the plain ones are written from a tally.

Values are in units of the pooled standard deviation and times are fractions of the time spent.
Only `budget_left` depends on the budget. Kernels hold observations as [column, episode].
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import inline, kernel, lean_kernel
from ocbas_gym.engine.same_math import lower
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


class _Room(NamedTuple):
    """Each is [episode]."""

    per_unit: Floats  # what values are multiplied by
    least: Floats  # mean
    pooled: Floats  # the sum of the scatters, and then the pooled standard deviation
    freedom: Floats
    busy: Floats
    finished: Floats
    typical: Floats  # the mean time of a replication
    per_spent: Floats


def room_for(episodes: int) -> Floats:
    return np.empty((len(_Room._fields), episodes))


@inline
def _pool(tally: Tally, room: _Room) -> None:
    designs, episodes = tally.replications.shape
    for e in range(episodes):
        room.least[e] = np.inf
        room.pooled[e] = room.freedom[e] = room.busy[e] = room.finished[e] = 0.0
    for i in range(designs):
        for e in range(episodes):
            count = tally.replications[i, e]
            mean = sample_mean(tally, i, e)
            room.pooled[e] += scatter(tally, i, e)
            room.least[e] = lower(room.least[e], mean)
            room.freedom[e] += max(count - 1, 0.0)
            room.busy[e] += tally.busy[i, e]
            room.finished[e] += count
    for e in range(episodes):
        unit = room.pooled[e] = np.sqrt(room.pooled[e] / max(room.freedom[e], 1.0))
        if not unit > 0:  # with no noise seen, the unit is the range of the means
            for i in range(designs):
                if tally.replications[i, e] > 0:
                    unit = max(unit, sample_mean(tally, i, e) - room.least[e])
        room.per_unit[e] = 1 / unit if unit > NEAR_ZERO else 1.0


@inline
def _write_design(tally: Tally, room: _Room, i: int, own: Floats32) -> None:
    for e in range(len(room.least)):
        count = tally.replications[i, e]
        per_unit = room.per_unit[e]
        gap = gap_above(sample_mean(tally, i, e), room.least[e], room.pooled[e])
        variance = scatter(tally, i, e) * per_unit * per_unit
        std = np.sqrt(np.float32(variance) / np.float32(max(count - 1, 1.0)))
        own[GAP, e] = min(gap * per_unit, LARGEST) if gap < np.inf else 0.0
        own[STD, e] = std if count > 1 else np.float32(1)
    for e in range(len(room.least)):
        count = tally.replications[i, e]
        granted = tally.granted[i, e]
        busy = tally.busy[i, e]
        typical = room.typical[e]
        # A first replication that is still running takes at least what it has had.
        time = busy if count > 0 else max(granted, typical)
        own[NOVELTY, e] = np.float32(1) / np.sqrt(np.float32(count + 1))
        own[TIME_SHARE, e] = min(granted * room.per_spent[e], 1.0)
        own[MEAN_TIME, e] = min(time / (max(count, 1.0) * typical), LARGEST)


@lean_kernel
def write_plain(
    tally: Tally,
    spent: Floats,
    budget: float,
    step_size: Floats,
    whole_replications: bool,
    single_design: bool,
    rows: Floats,
    columns: Floats32,
) -> None:
    """`rows` are from `room_for`."""
    designs, episodes = tally.replications.shape
    room = _Room(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])
    _pool(tally, room)
    for e in range(episodes):
        step = step_size[e]
        unit = spent[e] if spent[e] > 0 else budget if whole_replications else step
        typical = room.busy[e] / room.finished[e] if room.busy[e] > 0 else unit / designs
        step_time = step * typical if whole_replications else step
        room.per_spent[e] = 1 / unit
        room.typical[e] = typical
        columns[BUDGET_LEFT, e] = max(1 - spent[e] / budget, 0.0)
        columns[STEP, e] = min(step_time / unit, LARGEST)
        columns[REPLICATION_TIME, e] = min(typical / unit, LARGEST)
        columns[WHOLE_REPLICATIONS, e] = whole_replications
        columns[SINGLE_DESIGN, e] = single_design
    for i in range(designs):
        _write_design(tally, room, i, columns[i * PER_DESIGN :])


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
    rows = room_for(episodes)
    write_plain(tally, spent, budget, step_size, whole_replications, single_design, rows, columns)
    return columns, _Room(*rows).per_unit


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
