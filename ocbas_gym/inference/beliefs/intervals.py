"""Intervals for the designs' means."""

from statistics import NormalDist

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.support.arrays import Floats

Z_975 = NormalDist().inv_cdf(0.975)


def student_975(dof: ArrayLike) -> Floats:
    """Return the 97.5% quantile of Student's t distribution."""
    return scipy.special.stdtrit(dof, 0.975)


def intervals(statistics: Statistics) -> Floats:
    """Return the half-width of each mean's 95% Student interval. It is NaN if all the design's
    results are equal, since that does not show its variance to be zero."""
    count = np.maximum(statistics.replications, 2)
    variances = np.where(statistics.variances > 0, statistics.variances, np.nan)
    counts, place = np.unique(count, return_inverse=True)
    return student_975(counts - 1)[place.reshape(count.shape)] * np.sqrt(variances / count)
