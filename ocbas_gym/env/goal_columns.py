"""The columns that a goal adds to the observation."""

import numpy as np

from ocbas_gym.env import columns as column
from ocbas_gym.env.unpack import unpack
from ocbas_gym.inference.goal import Goal
from ocbas_gym.inference.stopping import risk
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.system.arrays import Floats, Floats32, Ints


def with_goal(
    plain: Floats32, per_unit: Floats, goal: Goal, pairing: tuple[Ints, Floats] | None
) -> Floats32:
    """`pairing` is each episode's partner and each design's lead, under common random numbers."""
    designs = len(plain) // column.PER_DESIGN - 1
    width = len(plain) + designs * goal.common + column.PER_GOAL
    columns = np.empty((width, plain.shape[1]), np.float32)
    columns[: len(plain)] = plain
    with np.errstate(over="ignore"):
        tolerance = np.minimum(goal.tolerance * per_unit, column.LARGEST)
    columns[column.TOLERANCE], columns[column.TOP], columns[column.DESIGNS] = (
        tolerance,
        goal.top,
        designs,
    )
    columns[column.CONFIDENCE], columns[column.RISK], columns[column.PARTNER] = 0, 1, 0
    if pairing:
        columns[column.PARTNER], columns[len(plain) : -column.PER_GOAL] = pairing[0] + 1, pairing[1]
    if goal.confidence:
        estimates = unpack(plain)
        columns[column.CONFIDENCE] = goal.confidence
        columns[column.RISK] = risk(
            estimates, steady_variances(estimates).steady, tolerance, goal.top
        )
    return columns
