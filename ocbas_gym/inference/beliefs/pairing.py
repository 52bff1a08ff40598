"""Comparing designs under common random numbers.

Plain means over unequal counts discard the pairing, and the PCS can then stall below 1. So every
design is compared with one partner, the leader, on the replications that they share. That takes k
pairs instead of k². The result is restated as *independent* means whose gaps from the partner have
the same values and variances.
"""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.tally import ROUNDING_OF_SUMS, Tally, sample_mean, scatter
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import index, lower, square

_PSEUDO_PAIRS = 4
_LONGEST_LEAD = 1e3
_ROUNDING_OF_A_DIFFERENCE = 1e-15
_CONSTANT = 1e-12  # a variance this small relative to the partner's is only rounding
_NEGLIGIBLE = 1e-100  # the ratio of variances at which a regression slope would overflow
_RARE = 50.0  # a variance this many times that of the shared results shows an outcome they missed
_PARTNERS_MOST = 0.8  # of the least variance of a gap, so that every design keeps some


class Pairs(NamedTuple):
    """Sums over the shared replications, each [page, design, episode].

    Each page belongs to one partner: the first to the current partner, and the rest to earlier
    ones. x is the partner's cost minus its anchor. d is the design's cost minus the partner's,
    minus the first such difference.
    """

    shared: Floats
    first: Floats
    x: Floats
    xx: Floats
    d: Floats
    dd: Floats
    xd: Floats


class Gap(NamedTuple):
    """A design's estimated difference from its partner."""

    mean: float
    variance_of_mean: float  # the variance of that mean
    partners_part: float  # the partner's share of that variance, times its replications
    lead: float  # at equal run times, the partner should have at least this many times its count
    difference: float  # the variance of one paired difference


class Gaps(NamedTuple):
    """The first four fields of `Gap`, each as [design, episode]."""

    mean: Floats
    variance_of_mean: Floats
    partners_part: Floats
    lead: Floats


class Restated(NamedTuple):
    """Paired estimates restated as independent ones, each [design, episode]."""

    mean: Floats  # infinite with no result
    scatter: Floats  # the variance of the mean, times n(n - 1) for n results


class Side(NamedTuple):
    """The statistics of one design's own replications."""

    replications: float
    mean: float
    variance: float
    anchor: float


def empty_gaps(designs: int, episodes: int) -> Gaps:
    return Gaps(*(np.zeros((designs, episodes)) for _ in Gaps._fields))


def empty_pairs(pages: int, designs: int, episodes: int) -> Pairs:
    return Pairs(*(np.zeros((pages, designs, episodes)) for _ in Pairs._fields))


@inline
def add_pair(pairs: Pairs, design: int, e: int, x: float, difference: float) -> None:
    if pairs.shared[0, design, e] == 0:
        pairs.first[0, design, e] = difference
    d = difference - pairs.first[0, design, e]
    pairs.shared[0, design, e] += 1
    pairs.x[0, design, e] += x
    pairs.xx[0, design, e] += x * x
    pairs.d[0, design, e] += d
    pairs.dd[0, design, e] += d * d
    pairs.xd[0, design, e] += x * d


@inline
def clear_first_page(pairs: Pairs, e: int) -> None:
    for sums in pairs:
        for i in range(sums.shape[1]):
            sums[0, i, e] = 0.0


@inline
def side_of(tally: Tally, i: int, e: int) -> Side:
    count = tally.replications[i, e]
    variance = scatter(tally, i, e) / max(count - 1, 1.0)
    return Side(count, sample_mean(tally, i, e), variance, tally.anchor[i, e])


@inline
def paired_gap(partner: Side, design: Side, pairs: Pairs, i: int, e: int) -> Gap:
    """The mean paired difference, corrected by regression for the replications that only one of
    the two has: gap = d̄ - a·(x̄ - x̄ shared) + c·(ȳ - ȳ shared).

    With no correlation a = c = 1, which is the difference of plain means. With a perfect one they
    are 0. Both are shrunk toward 1 - ρ, which takes fewer pairs to estimate than a slope.

    Every case is worked out and one is then picked, so that a loop over episodes vectorises.
    """
    n = pairs.shared[0, i, e]
    n_x, mean_x, all_x, anchor = partner
    n_y, mean_y, all_y, _ = design
    per_n = 1 / n
    per_dof = 1 / (n - 1)
    x = pairs.x[0, i, e] * per_n
    d = pairs.d[0, i, e] * per_n
    v_x = max(pairs.xx[0, i, e] - n * x * x, 0.0) * per_dof
    v_d = max(pairs.dd[0, i, e] - n * d * d, 0.0) * per_dof
    xd = (pairs.xd[0, i, e] - n * x * d) * per_dof
    x = x + anchor
    d = d + pairs.first[0, i, e]
    v_y = max(v_x + 2 * xd + v_d, 0.0)
    yd = xd + v_d

    prior = min(v_d / (v_x + v_y), 1.0)
    weight = (n - 1) / (n - 1 + _PSEUDO_PAIRS)
    a = prior + weight * (-xd / v_x - prior)
    c = prior + weight * (yd / v_y - prior)
    f_x = per_n - 1 / n_x
    f_y = per_n - 1 / n_y
    gap = d - a * (mean_x - x) + c * (mean_y - x - d)
    # What the shared replications leave unexplained, and then the variance of each overall mean.
    unshared = a * (a * v_x + 2 * xd) * f_x + c * (c * v_y - 2 * yd) * f_y
    variance_of_mean = max(v_d * per_n + unshared - 2 * a * c * (v_x + xd) * n * f_x * f_y, 0.0)
    variance_of_mean += a * a * max(all_x - v_x, 0.0) / n_x + v_d * (f_x + f_y) / (
        n + _PSEUDO_PAIRS
    )
    lead = np.sqrt(max(v_d + c * (c * v_y - 2 * yd), 0.0) / max(c * c * v_y, NEAR_ZERO))
    found = Gap(gap, variance_of_mean, max(a * a * all_x, v_d / 4), min(lead, _LONGEST_LEAD), v_d)

    plain_gap = mean_y - mean_x if n_y > 0 else math.inf
    plain_variance = all_x / max(n_x, 1.0) + all_y / max(n_y, 1.0)
    plain = Gap(plain_gap, plain_variance, all_x, 1.0, all_x + all_y)
    # Two pairs say nothing of the correlation, and nor does a constant.
    if (n < 3) | (v_x <= _NEGLIGIBLE * v_y) | (v_y <= _CONSTANT * v_x):
        found = plain
    rounding = _ROUNDING_OF_A_DIFFERENCE * (abs(x) + abs(d)) + ROUNDING_OF_SUMS * np.sqrt(v_x)
    if (n >= 3) & (v_d <= rounding * rounding) & (v_x > 0):  # the difference is constant
        found = Gap(d if abs(d) > rounding else 0.0, 0.0, 0.0, _LONGEST_LEAD, 0.0)
    # Pairs say nothing about a rare outcome that they missed. The variance above omits the
    # design's, and extrapolating to the partner's can put the worst design first.
    overreaches = (all_x > _RARE * v_x) & (square(found.mean - plain_gap) > plain_variance / 2)
    if overreaches | (all_y > _RARE * v_y):
        found = plain
    return found


@kernel
def write_gaps(
    tally: Tally, pairs: Pairs, partners: Ints, first: int, last: int, gaps: Gaps
) -> None:
    """Write every design's gap from its partner, in the episodes from `first` to `last`."""
    episodes = last - first + 1
    counts = np.empty(episodes)  # the partners', like the next three
    means = np.empty(episodes)
    variances = np.empty(episodes)
    anchors = np.empty(episodes)
    for k in range(episodes):
        counts[k], means[k], variances[k], anchors[k] = side_of(
            tally, partners[first + k], first + k
        )
    for i in range(len(tally.anchor)):
        for k in range(episodes):
            e = index(first + k)
            partner = Side(counts[k], means[k], variances[k], anchors[k])
            gap = paired_gap(partner, side_of(tally, i, e), pairs, i, e)
            gaps.mean[i, e] = gap.mean
            gaps.variance_of_mean[i, e] = gap.variance_of_mean
            gaps.partners_part[i, e] = gap.partners_part
            gaps.lead[i, e] = gap.lead
    for e in range(first, last + 1):
        for column in gaps:
            column[partners[e], e] = 0.0


@kernel
def as_independent(tally: Tally, gaps: Gaps, partners: Ints, out: Restated) -> None:
    """Restate the gaps as independent means.

    The partner gets its share of the variance of the closest rival's gap. Every other design gets
    the rest of its own gap's variance.
    """
    designs, episodes = tally.replications.shape
    closest = np.full(episodes, np.inf)
    least = np.full(episodes, np.inf)
    own = np.zeros(episodes)  # the partner's variance
    own_mean_variance = np.empty(episodes)
    base = np.empty(episodes)
    for i in range(designs):
        for e in range(episodes):
            variance_of_mean = gaps.variance_of_mean[i, e]
            part = gaps.partners_part[i, e]
            separation = (
                gaps.mean[i, e] * gaps.mean[i, e] / variance_of_mean
                if variance_of_mean > 0
                else np.inf
            )
            own[e] = part if separation < closest[e] else own[e]
            closest[e] = lower(closest[e], separation)
            least[e] = lower(least[e], variance_of_mean if variance_of_mean > 0 else np.inf)
    for e in range(episodes):
        count = tally.replications[partners[e], e]
        base[e] = sample_mean(tally, partners[e], e) if count > 0 else 0.0
        own[e] = min(own[e], _PARTNERS_MOST * least[e] * max(count, 1.0))
        own_mean_variance[e] = own[e] / max(count, 1.0)
    for i in range(designs):
        for e in range(episodes):
            mean = gaps.mean[i, e]
            plain = sample_mean(tally, i, e)
            n = tally.replications[i, e]
            variance = max(gaps.variance_of_mean[i, e] - own_mean_variance[e], 0.0) * n
            out.mean[i, e] = base[e] + mean if (abs(mean) < np.inf) & (n > 0) else plain
            out.scatter[i, e] = (own[e] if i == partners[e] else variance) * max(n - 1, 0.0)
