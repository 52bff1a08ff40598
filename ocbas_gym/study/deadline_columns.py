"""The three columns that a deadline adds to the end of any layout."""

import numpy as np

from ocbas_gym.inference.estimates import LARGEST, NEAR_ZERO
from ocbas_gym.study.endings import Progress
from ocbas_gym.system.arrays import Floats32

PER_DEADLINE = 3
DEADLINE_LEFT, CAP, LAYOUT = range(-PER_DEADLINE, 0)
DEADLINE_LAYOUT = -2  # in the last column, where no other layout has it
BOUNDS = [(0, LARGEST), (0, 1), (DEADLINE_LAYOUT, 0)]


def has_deadline(columns: Floats32) -> bool:
    return columns.size > 0 and columns[LAYOUT, 0] == DEADLINE_LAYOUT


def without_deadline(columns: Floats32) -> Floats32:
    return columns[:-PER_DEADLINE] if has_deadline(columns) else columns


def with_deadline(columns: Floats32, progress: Progress) -> Floats32:
    left = progress.deadline_left
    assert left is not None
    whole = np.empty((len(columns) + PER_DEADLINE, columns.shape[1]), np.float32)
    whole[:-PER_DEADLINE] = columns
    unit = np.where(progress.spent > 0, progress.spent, progress.step + NEAR_ZERO)
    whole[DEADLINE_LEFT] = np.minimum(left, LARGEST * unit) / unit
    budget_left = np.maximum(progress.budget - progress.spent, NEAR_ZERO)
    whole[CAP] = np.minimum(left, budget_left) / budget_left
    whole[LAYOUT] = DEADLINE_LAYOUT
    return whole
