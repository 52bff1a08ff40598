"""A batch of observations, unpacked for the kernels of policies and rewards."""

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.env import columns as column
from ocbas_gym.inference.estimates import TINY, Aim, Estimates
from ocbas_gym.system.arrays import Floats32


@kernel
def unpack(columns: Floats32) -> Estimates:
    designs, episodes = column.designs_in(columns), columns.shape[1]
    columns = columns[: designs * column.PER_DESIGN + column.PER_EPISODE]
    shape = designs, episodes
    gap, variance, count = np.empty(shape), np.empty(shape), np.empty(shape)
    time, mean_time = np.empty(shape), np.empty(shape)
    step, step_count, left = np.empty(episodes), np.empty(episodes), np.empty(episodes)
    whole = episodes > 0 and columns[column.WHOLE_REPLICATIONS, 0] > 0
    single = episodes > 0 and columns[column.SINGLE_DESIGN, 0] > 0
    leader, typical = np.empty(episodes, np.int64), np.empty(episodes)
    for episode in range(episodes):
        leader[episode] = 0
        typical[episode] = max(np.float64(columns[column.REPLICATION_TIME, episode]), TINY)
        step[episode] = max(np.float64(columns[column.STEP, episode]), TINY)
        step_count[episode] = max(np.rint(step[episode] / typical[episode]), 1.0)
        left[episode] = columns[column.BUDGET_LEFT, episode]
    for design in range(designs):
        own = columns[design * column.PER_DESIGN :]
        for episode in range(episodes):
            gap[design, episode] = max(np.float64(own[column.GAP, episode]), TINY)
            variance[design, episode] = max(np.float64(own[column.STD, episode]), TINY) ** 2
        for episode in range(episodes):
            novelty = np.float64(own[column.NOVELTY, episode])
            count[design, episode] = np.rint(1 / (novelty * novelty) - 1)
            time[design, episode] = own[column.TIME_SHARE, episode]
        for episode in range(episodes):
            relative = max(np.float64(own[column.MEAN_TIME, episode]), 1e-9)
            mean_time[design, episode] = relative * typical[episode]
            leads = (own[column.GAP, episode] == 0) & (own[column.NOVELTY, episode] < 1)
            leader[episode] = design if leads else leader[episode]
    return Estimates(
        gap, variance, count, time, mean_time, leader, step, step_count, left, whole, single
    )


@kernel
def unpack_aim(columns: Floats32) -> Aim:
    """Only for observations that have a goal."""
    plain = column.designs_in(columns) * column.PER_DESIGN + column.PER_EPISODE
    return Aim(
        columns[column.TOLERANCE].astype(np.float64),
        columns[column.RISK].astype(np.float64),
        columns[column.PARTNER].astype(np.int64) - 1,
        columns[plain : -column.PER_GOAL].astype(np.float64),
        int(columns[column.TOP, 0]),
        np.float64(columns[column.CONFIDENCE, 0]),
    )
