"""The allowance for skewed results, in the variance of a mean that is compared with a limit.

A few runs of a skewed output usually miss its long tail. Their mean and variance are then both too
low, so they seem certainly within a limit that they exceed. docs/methods/outputs.md has the method.
"""

import math

import numpy as np

from ocbas_gym.inference.beliefs.errors import MOST_VARIANCE
from ocbas_gym.inference.beliefs.measured import Measured
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline, lean_kernel
from ocbas_gym.support.compiling.same_math import square

# These four were set by measurement, with scripts/measure/skewed_limits.py.
_TILT = 2.0  # multiplies the sample skewness, which is too low when the tail has been missed
_CLEAR_SKEWNESS = 1.5  # a smaller one counts by its square, since Gaussian results show it too
_MOST_IMPLIED = 2.0  # the most skewness that being non-negative implies: the exponential's
_UNSEEN_VARIANCE = 20.0  # in squared distances to the limit: that of a loss in one run of twenty
_SURELY_SKEWED = 2.0  # standard errors


def has_a_low_tail(measured: Measured) -> bool:
    """Return whether one episode's costs are clearly skewed to the left, over all the designs."""
    tally = measured.tally
    sums = np.array([tally.replications, tally.total, tally.squares, measured.cubes])[..., 0]
    sums = sums[:, sums[0] > 2]
    count = sums[0]
    shift, squares, cubes = sums[1:] / count
    variance = squares - shift**2
    varies = variance > 0
    with np.errstate(all="ignore"):
        skewness = (cubes - shift * (3 * variance + shift**2)) / variance / np.sqrt(variance)
    by_chance = 6 * (count - 2) / ((count + 1) * (count + 3))  # its variance, on Gaussian results
    weighted = (skewness / by_chance)[varies].sum()
    return bool(weighted < -_SURELY_SKEWED * np.sqrt((1 / by_chance)[varies].sum()))


@lean_kernel
def allow_for_skew(
    measured: Measured, limit: float, tolerance: float, mean: Floats, mean_variance: Floats
) -> None:
    """Raise `mean_variance` [design, episode] where a design's long tail points toward the
    limit."""
    designs, episodes = mean.shape
    for e in range(episodes):
        low = measured.low[e]
        high = measured.high[e]
        are_events = high - low == 1 and low * high == 0  # their variances need no allowance
        if measured.exact[e] or are_events:
            continue
        for i in range(designs):
            if measured.tally.replications[i, e] > 1 and mean[i, e] < math.inf:
                mean_variance[i, e] = _widened(
                    measured, limit, tolerance, mean[i, e], mean_variance[i, e], i, e
                )


@inline
def _widened(
    measured: Measured,
    limit: float,
    tolerance: float,
    mean: float,
    mean_variance: float,
    i: int,
    e: int,
) -> float:
    """Return the raised variance of one mean.

    Exponentially tilting a distribution until its mean has moved by d standard deviations
    multiplies its variance by about 1 + skewness × d.
    """
    count = measured.tally.replications[i, e]
    shift = measured.tally.total[i, e] / count
    variance = measured.tally.squares[i, e] / count - shift * shift
    distance = abs(limit - mean) + tolerance
    if not variance > 0:
        is_usual_value = mean == 0 or measured.low[e] == measured.high[e]
        return (
            max(mean_variance, _UNSEEN_VARIANCE * square(distance) / count)
            if is_usual_value
            else mean_variance
        )

    std = math.sqrt(variance)
    third_moment = measured.cubes[i, e] / count - shift * (3 * variance + shift * shift)
    toward_limit = 1.0 if mean <= limit else -1.0
    skewness = toward_limit * third_moment / variance / std
    # Results that are never below zero, but spread as widely as their mean, must be skewed.
    zero_is_behind = measured.low[e] >= 0 if mean <= limit else measured.high[e] <= 0
    implied = min(2 * square(std / mean), _MOST_IMPLIED) if zero_is_behind and mean else 0.0
    skewness = min(skewness, math.sqrt(count)) if skewness > implied else implied
    weight = _TILT * skewness * min(skewness, _CLEAR_SKEWNESS)
    return mean_variance + weight * min(distance / std * mean_variance, MOST_VARIANCE)
