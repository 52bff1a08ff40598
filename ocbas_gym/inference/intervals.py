"""Intervals for the designs' means."""

import numpy as np
from scipy.special import stdtrit

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.system.arrays import Floats


def intervals(statistics: Statistics) -> Floats:
    """Half the width of each mean's 95% Student interval; NaN below two replications."""
    count = np.maximum(statistics.replications, 2)
    return stdtrit(count - 1, 0.975) * np.sqrt(statistics.variances / count)
