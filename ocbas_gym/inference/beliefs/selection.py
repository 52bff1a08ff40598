"""Corrections for selection: of several close designs, the one that leads has probably been lucky.

docs/methods/verdict.md has the method, and how well it holds.
"""

import numpy as np
import scipy

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.inference.beliefs.intervals import Z_975, intervals, student_975
from ocbas_gym.inference.beliefs.one_output.variances import MOST_APART
from ocbas_gym.support.arrays import Floats, Ints

# These were set by measurement.
_TIED = 1.0  # a gap's z², below which it counts as a tie
_CONTENDING = 2.0  # standard errors, at which a rival counts as 0.6 of a contender
_PRIOR_RUNS = 30  # the weight of the contenders' variance, against a chosen design's own
_LEAST_CONTENDERS = 0.1  # below which the others say nothing of a design that shows no spread


def shrunk_gaps(gaps: Floats, variances: Floats) -> Floats:
    """Shrink each gap toward a tie by Breiman's non-negative garrote, which spares clear gaps."""
    with np.errstate(all="ignore"):
        kept = np.nan_to_num(1 - _TIED * variances / gaps**2, nan=1.0)
    return gaps * np.maximum(kept, 0.0)


def contenders(gaps: Floats, variances: Floats) -> Floats:
    """Return from 0 to 1 how well each rival could have come first, given its gap's variance."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.exp(-(gaps**2) / variances / (2 * _CONTENDING**2)))


def widening(rivals: float, dof: float | Floats) -> Floats:
    """Return the factor by which a 95% Student interval grows when it must hold for a design and
    this many rivals at once. It is Bonferroni's, with an approximation to Student's quantiles."""
    z = -scipy.special.ndtri(0.025 / (1 + rivals))
    return np.sqrt(np.expm1(z**2 / dof) / np.expm1(Z_975**2 / dof))


def rivals_and_variance(statistics: Statistics, design: int) -> tuple[float, float]:
    """Return how many rivals could as well have been chosen as this design, and the variance of one
    of its runs. A lucky mean often has a small variance too, so that is raised toward theirs."""
    is_other = (statistics.replications > 1) & (np.arange(len(statistics.means)) != design)
    counts, means, variances = (column[is_other] for column in statistics[:3])
    count, mean, own = (column[design] for column in statistics[:3])
    weights = contenders(means - mean, variances / counts + own / count)
    rivals = float(weights.sum())
    typical = (weights * variances).sum() / max(rivals, 1.0)
    if own > 0:
        prior = min(typical, MOST_APART * own)
        return rivals, max(
            own, ((count - 1) * own + _PRIOR_RUNS * prior) / (count - 1 + _PRIOR_RUNS)
        )
    return rivals, typical if rivals >= _LEAST_CONTENDERS else np.nan


def quantile_after_selection(rivals: float, count: float) -> float:
    """Return the number of standard errors in half of a 95% interval from so many runs."""
    return float(student_975(count - 1) * widening(rivals, count - 1 + min(rivals, 4.0)))


def intervals_after_selection(statistics: Statistics, chosen: Ints) -> Floats:
    """Return half of each mean's 95% interval. A `chosen` design's allows for its luck."""
    margins = intervals(statistics)
    for design in chosen[statistics.replications[chosen] > 1].tolist():
        count = statistics.replications[design]
        rivals, variance = rivals_and_variance(statistics, design)
        margins[design] = quantile_after_selection(rivals, count) * np.sqrt(variance / count)
    return margins
