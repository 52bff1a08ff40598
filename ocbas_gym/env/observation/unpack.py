"""Decoding a batch of observations for the rules and rewards."""

import numpy as np

from ocbas_gym.env.observation import columns as column
from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Aim, Estimates
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel, lean_kernel
from ocbas_gym.support.compiling.same_math import square

LEAST_TIME = 1e-9  # of the typical one, since rules divide by a mean time


@kernel
def unpack(plain: Floats32) -> Estimates:
    """Decode the paper's columns."""
    designs = len(plain) // column.PER_DESIGN - 1
    episodes = plain.shape[1]
    # Rows are taken by index: numba does not know that those of a tuple assignment are contiguous.
    cells = np.empty((5, designs, episodes))
    each = np.empty((4, episodes))
    typical_time = each[3]
    estimates = Estimates(
        gap=cells[0],
        variance=cells[1],
        replications=cells[2],
        time=cells[3],
        mean_time=cells[4],
        leader=np.zeros(episodes, np.int64),
        step_time=each[0],
        step_replications=each[1],
        budget_left=each[2],
        whole_replications=episodes > 0 and plain[column.WHOLE_REPLICATIONS, 0] > 0,
        single_design=episodes > 0 and plain[column.SINGLE_DESIGN, 0] > 0,
        cap=typical_time[:0],
    )
    _fill(plain, estimates, typical_time)
    return estimates


@lean_kernel
def _fill(columns: Floats32, estimates: Estimates, typical: Floats) -> None:
    gap, variance, count, time, mean_time, leader, step, step_count, left, _, _, _ = estimates
    designs, episodes = gap.shape
    for episode in range(episodes):
        typical[episode] = max(np.float64(columns[column.REPLICATION_TIME, episode]), TINY)
        step[episode] = max(np.float64(columns[column.STEP, episode]), TINY)
        step_count[episode] = max(np.rint(step[episode] / typical[episode]), 1.0)
        left[episode] = columns[column.BUDGET_LEFT, episode]
    for design in range(designs):
        own = columns[design * column.PER_DESIGN :]
        for episode in range(episodes):
            gap[design, episode] = max(np.float64(own[column.GAP, episode]), TINY)
            variance[design, episode] = square(max(np.float64(own[column.STD, episode]), TINY))
        for episode in range(episodes):
            novelty = np.float64(own[column.NOVELTY, episode])
            count[design, episode] = np.rint(1 / (novelty * novelty) - 1)
            time[design, episode] = own[column.TIME_SHARE, episode]
        for episode in range(episodes):
            relative = max(np.float64(own[column.MEAN_TIME, episode]), LEAST_TIME)
            mean_time[design, episode] = relative * typical[episode]
            leads = (own[column.GAP, episode] == 0) & (own[column.NOVELTY, episode] < 1)
            leader[episode] = design if leads else leader[episode]


@kernel
def unpack_aim(columns: Floats32) -> Aim:
    """Decode the columns of the goal's layout."""
    plain = column.plain_width(int(columns[column.DESIGNS, 0]))
    return Aim(
        columns[column.TOLERANCE].astype(np.float64),
        columns[column.RISK].astype(np.float64),
        columns[column.PARTNER].astype(np.int64) - 1,
        columns[plain : -column.PER_GOAL].astype(np.float64),
        int(columns[column.TOP, 0]),
        np.float64(columns[column.CONFIDENCE, 0]),
    )
