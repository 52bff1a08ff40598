"""Comparing designs on common random numbers.

Plain means over unequal counts throw the pairing away, and can stall below a PCS of 1. So every
design is compared with one partner, the leader, on the replications that they share. That takes
k pairs, not k². The result is written as a tally of *independent* designs with the same gaps and
the same errors of those gaps, which the observation, the policies and the stopping rule then use.
"""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import inline, lean_kernel
from ocbas_gym.engine.tally import ROUNDING_OF_SUMS, Tally, sample_mean, scatter
from ocbas_gym.inference.estimates import NEAR_ZERO
from ocbas_gym.system.arrays import Floats, Ints

_PSEUDO_PAIRS = 4
_LONGEST_LEAD = 1e3
_ROUNDING_OF_A_DIFFERENCE = 1e-15
_CONSTANT = 1e-12  # a variance this small beside the partner's is only rounding
_PARTNERS_MOST = 0.8  # of the smallest error of a gap, so that every design keeps some


class Pairs(NamedTuple):
    """Sums over the shared replications, each [page, design]. A page is one partner's.

    x is the partner's cost, less its anchor; d is the design's cost less the partner's, less the
    first such difference.
    """

    shared: Floats
    first: Floats
    x: Floats
    xx: Floats
    d: Floats
    dd: Floats
    xd: Floats


class Gap(NamedTuple):
    """A design beside its partner."""

    mean: float
    error: float  # the variance of that mean
    partners_part: float  # the partner's own share of the error, times its replications
    lead: float  # at equal run times, the partner should have at least this many times its count
    difference: float  # the variance of one paired difference


class Gaps(NamedTuple):
    """The first four of a `Gap`, each [episode, design]."""

    mean: Floats
    error: Floats
    partners_part: Floats
    lead: Floats


def empty_gaps(episodes: int, designs: int) -> Gaps:
    return Gaps(*(np.zeros((episodes, designs)) for _ in Gaps._fields))


def empty_pairs(pages: int, designs: int) -> Pairs:
    return Pairs(*(np.zeros((pages, designs)) for _ in Pairs._fields))


@inline
def add_pair(pairs: Pairs, page: int, design: int, x: float, difference: float) -> None:
    if pairs.shared[page, design] == 0:
        pairs.first[page, design] = difference
    d = difference - pairs.first[page, design]
    pairs.shared[page, design] += 1
    pairs.x[page, design] += x
    pairs.xx[page, design] += x * x
    pairs.d[page, design] += d
    pairs.dd[page, design] += d * d
    pairs.xd[page, design] += x * d


@inline
def clear_page(pairs: Pairs, page: int) -> None:
    for i in range(pairs.shared.shape[1]):
        pairs.shared[page, i] = pairs.x[page, i] = pairs.xx[page, i] = 0.0
        pairs.d[page, i] = pairs.dd[page, i] = pairs.xd[page, i] = 0.0


@inline
def paired_gap(tally: Tally, pairs: Pairs, page: int, b: int, i: int, episode: int) -> Gap:
    """The mean paired difference, corrected by regression for the replications that only one of
    the two has: gap = d̄ - a·(x̄ - x̄ shared) + c·(ȳ - ȳ shared).

    With no correlation a = c = 1, which is the difference of plain means. With a perfect one they
    are 0. Both are shrunk toward 1 - ρ, which takes fewer pairs to estimate than a slope.
    """
    n = pairs.shared[page, i]
    n_x = tally.replications[b, episode]
    n_y = tally.replications[i, episode]
    mean_x = sample_mean(tally, b, episode)
    mean_y = sample_mean(tally, i, episode)
    all_x = scatter(tally, b, episode) / max(n_x - 1, 1.0)
    if n < 3:
        all_y = scatter(tally, i, episode) / max(n_y - 1, 1.0)
        gap = mean_y - mean_x if n_y > 0 else math.inf
        return Gap(gap, all_x / max(n_x, 1.0) + all_y / max(n_y, 1.0), all_x, 1.0, all_x + all_y)
    per_n = 1 / n
    per_freedom = 1 / (n - 1)
    x = pairs.x[page, i] * per_n
    d = pairs.d[page, i] * per_n
    v_x = max(pairs.xx[page, i] - n * x * x, 0.0) * per_freedom
    v_d = max(pairs.dd[page, i] - n * d * d, 0.0) * per_freedom
    xd = (pairs.xd[page, i] - n * x * d) * per_freedom
    x = x + tally.anchor[b, episode]
    d = d + pairs.first[page, i]
    rounding = _ROUNDING_OF_A_DIFFERENCE * (abs(x) + abs(d)) + ROUNDING_OF_SUMS * math.sqrt(v_x)
    if v_d <= rounding * rounding and v_x > 0:  # the two move as one
        return Gap(d if abs(d) > rounding else 0.0, 0.0, 0.0, _LONGEST_LEAD, 0.0)
    v_y = max(v_x + 2 * xd + v_d, 0.0)
    yd = xd + v_d
    if v_x == 0 or v_y <= _CONSTANT * v_x:  # a constant says nothing of the correlation
        all_y = scatter(tally, i, episode) / (n_y - 1)
        return Gap(mean_y - mean_x, all_x / n_x + all_y / n_y, all_x, 1.0, all_x + all_y)
    prior = min(v_d / (v_x + v_y), 1.0)
    weight = (n - 1) / (n - 1 + _PSEUDO_PAIRS)
    a = prior + weight * (-xd / v_x - prior)
    c = prior + weight * (yd / v_y - prior)
    f_x = per_n - 1 / n_x
    f_y = per_n - 1 / n_y
    gap = d - a * (mean_x - x) + c * (mean_y - x - d)
    # What the shared replications leave unexplained, and then the error of each one's whole mean.
    lone = a * (a * v_x + 2 * xd) * f_x + c * (c * v_y - 2 * yd) * f_y
    error = max(v_d * per_n + lone - 2 * a * c * (v_x + xd) * n * f_x * f_y, 0.0)
    error += a * a * max(all_x - v_x, 0.0) / n_x + v_d * (f_x + f_y) / (n + _PSEUDO_PAIRS)
    lead = math.sqrt(max(v_d + c * (c * v_y - 2 * yd), 0.0) / max(c * c * v_y, NEAR_ZERO))
    return Gap(gap, error, max(a * a * all_x, v_d / 4), min(lead, _LONGEST_LEAD), v_d)


@inline
def write_gap(tally: Tally, pairs: Pairs, page: int, b: int, i: int, e: int, gaps: Gaps) -> None:
    gap = Gap(0.0, 0.0, 0.0, 0.0, 0.0) if i == b else paired_gap(tally, pairs, page, b, i, e)
    gaps.mean[e, i] = gap.mean
    gaps.error[e, i] = gap.error
    gaps.partners_part[e, i] = gap.partners_part
    gaps.lead[e, i] = gap.lead


@lean_kernel
def as_independent(tally: Tally, gaps: Gaps, partners: Ints, out: Tally) -> None:
    """Write each episode's paired estimates into `out`, which shares `tally`'s counts and times.

    The partner is given the part of the error that it has beside its closest rival. Every other
    design is given the rest of its own gap's error.
    """
    designs, episodes = tally.replications.shape
    for e in range(episodes):
        b = partners[e]
        closest = np.inf
        own = 0.0
        least = np.inf
        count = max(tally.replications[b, e], 1.0)
        base = sample_mean(tally, b, e) if tally.replications[b, e] > 0 else 0.0
        for i in range(designs):
            mean = gaps.mean[e, i]
            error = gaps.error[e, i]
            out.anchor[i, e] = base + mean if abs(mean) < np.inf else sample_mean(tally, i, e)
            separation = mean * mean / error if error > 0 else np.inf
            own = gaps.partners_part[e, i] if separation < closest else own
            closest = min(closest, separation)
            least = min(least, error if error > 0 else np.inf)
        own = min(own, _PARTNERS_MOST * least * count)
        for i in range(designs):
            n = tally.replications[i, e]
            variance = own if i == b else max(gaps.error[e, i] - own / count, 0.0) * n
            out.squares[i, e] = variance * max(n - 1, 0.0)


def stand_in_for(tally: Tally) -> Tally:
    """Room for `as_independent` to write in."""
    blank = np.zeros((3, *tally.anchor.shape))
    return tally._replace(anchor=blank[0], total=blank[1], squares=blank[2])
