"""The paper's columns, with which every observation begins, and the positions of the goal's.

Values are in pooled standard deviations, and times are fractions of the time spent. Only
`budget_left` depends on the budget. Kernels hold observations as [column, episode].
"""

import numpy as np

from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.beliefs.one_output.codec import Room, gap_and_std, pool
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import inline, kernel, lean_kernel

PER_DESIGN = 5
GAP, STD, NOVELTY, TIME_SHARE, MEAN_TIME = range(PER_DESIGN)
PER_EPISODE = 5
BUDGET_LEFT, STEP, REPLICATION_TIME, WHOLE_REPLICATIONS, SINGLE_DESIGN = range(-PER_EPISODE, 0)
# The goal layout adds each design's lead if they are paired, and then these.
PER_GOAL = 6
TOLERANCE, TOP, CONFIDENCE, RISK, PARTNER, DESIGNS = range(-PER_GOAL, 0)


@inline
def plain_width(designs: int) -> int:
    return designs * PER_DESIGN + PER_EPISODE


@inline
def _write_design(tally: Tally, room: Room, i: int, own: Floats32) -> None:
    for e in range(len(room.least)):
        own[GAP, e], own[STD, e] = gap_and_std(tally, room, i, e)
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
    """Write the paper's columns. `rows` is working space from `room_for`."""
    designs, episodes = tally.replications.shape
    room = pool(tally, rows)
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


@kernel
def rows_of(columns: Floats32) -> Floats32:
    """Return a transposed copy. It works in blocks, since NumPy's thrashes the cache at 1,024
    episodes."""
    width, episodes = columns.shape
    rows = np.empty((episodes, width), np.float32)
    for start in range(0, episodes, 16):
        block = rows[start : start + 16]
        for column in range(width):
            values = columns[column, start:]
            for episode in range(len(block)):
                block[episode, column] = values[episode]
    return rows
