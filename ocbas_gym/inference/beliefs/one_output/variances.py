"""Shrinkage estimates of the designs' variances, which are steadier than sample variances."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Estimates
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline, kernel, lean_kernel
from ocbas_gym.support.compiling.same_math import lower, square

PSEUDO_OBSERVATIONS = 4
REACH = 4.0  # in standard deviations: a design this far behind has a quarter of its weight
MOST_APART = 50.0  # the largest ratio by which one variance can influence another
# Two to four results may lie very close together by chance. The pooled variance may then be this
# many times further above the design's own.
_WITH_TWO = 1e9
_WITH_THREE = 300.0
_WITH_FOUR = 10.0
# A line through few points fits well by chance, so its unexplained variance is multiplied by this
# number over the degrees of freedom, and at least doubled.
_RESIDUAL_WEIGHT = 12
_NEVER_PERFECT = 1.001  # an R² just above 1, so that even a perfect fit needs a few points
_ROUNDING = 1e-9
NO_SPREAD = 2 * TINY**2


class Variances(NamedTuple):
    steady: Floats  # [design, episode]
    typical: Floats  # [episode]: of the designs near the lead
    trend: Floats  # [episode]: from -1 to 1, how surely the variance falls or rises with the mean


class Front(NamedTuple):
    """The two best designs that have shown any spread. Each is [episode]."""

    first: Floats  # its variance; 0 if there is no such design
    second: Floats
    first_gap: Floats
    second_gap: Floats


class _Sums(NamedTuple):
    """Weighted sums over the designs, each [episode]. x is a gap, and y a variance."""

    scatter: Floats
    dof: Floats
    designs: Floats  # the sum of the weights
    x: Floats
    y: Floats
    xx: Floats
    yy: Floats
    xy: Floats
    weight: Floats  # of the design at hand
    unit: Floats  # what variances are multiplied by


@inline
def allowance(dof: float) -> float:
    few = _WITH_THREE if dof > 1 else _WITH_TWO
    return 1.0 if dof > 3 else _WITH_FOUR if dof > 2 else few


@inline
def _has_spread(estimates: Estimates, design: int, episode: int) -> bool:
    varies = estimates.variance[design, episode] > NO_SPREAD
    return varies & (estimates.replications[design, episode] > 1)


@lean_kernel
def enter_front(front: Front, variances: Floats, gaps: Floats) -> None:
    """Update the front with one design's variance and gap in each episode.

    An infinite gap never enters. All values are read before any is selected, so that the loop
    vectorises.
    """
    for e in range(len(gaps)):
        own = variances[e]
        gap = gaps[e]
        first = front.first[e]
        second = front.second[e]
        first_gap = front.first_gap[e]
        second_gap = front.second_gap[e]
        front.second[e] = first if gap < first_gap else own if gap < second_gap else second
        front.first[e] = own if gap < first_gap else first
        front.second_gap[e] = lower(second_gap, max(gap, first_gap))
        front.first_gap[e] = lower(first_gap, gap)


@lean_kernel
def _find_front(estimates: Estimates, front: Front, gaps: Floats) -> None:
    """Fill `front`, using `gaps` [episode] as scratch space."""
    designs, episodes = estimates.gap.shape
    for episode in range(episodes):
        front.first_gap[episode] = front.second_gap[episode] = np.inf
    for design in range(designs):
        for episode in range(episodes):
            gap = estimates.gap[design, episode]
            gaps[episode] = gap if _has_spread(estimates, design, episode) else np.inf
        enter_front(front, estimates.variance[design], gaps)


@lean_kernel
def _near_the_lead(estimates: Estimates, front: Front, sums: _Sums, out: Variances) -> None:
    """Write the pooled variance and its trend. A design has less weight the further it is
    behind."""
    designs, episodes = estimates.gap.shape
    first, second, _, _ = front
    scatter, dof, count, x, y, xx, yy, xy, weight, unit = sums
    for episode in range(episodes):
        unit[episode] = 1 / max(first[episode], second[episode], NO_SPREAD)
    for design in range(designs):
        gaps = estimates.gap[design]
        variances = estimates.variance[design]
        for episode in range(episodes):
            nearness = 1 / (1 + gaps[episode] * gaps[episode] * unit[episode] * square(1 / REACH))
            weight[episode] = (
                nearness * nearness if estimates.replications[design, episode] > 1 else 0
            )
        for episode in range(episodes):
            own = weight[episode] * (estimates.replications[design, episode] - 1)
            own = own if variances[episode] > NO_SPREAD else 0.0
            scatter[episode] += own * min(variances[episode] * unit[episode], MOST_APART)
            dof[episode] += own
        for episode in range(episodes):
            count[episode] += weight[episode]
            x[episode] += weight[episode] * gaps[episode]
            xx[episode] += weight[episode] * gaps[episode] * gaps[episode]
        for episode in range(episodes):
            variance = min(variances[episode] * unit[episode], MOST_APART)
            y[episode] += weight[episode] * variance
            yy[episode] += weight[episode] * variance * variance
            xy[episode] += weight[episode] * variance * gaps[episode]
    for e in range(episodes):
        out.typical[e] = scatter[e] / (dof[e] * unit[e]) if dof[e] > 0 else 1.0
        together = count[e] * xy[e] - x[e] * y[e]
        apart = (count[e] * xx[e] - x[e] * x[e]) * (count[e] * yy[e] - y[e] * y[e])
        fit = min(together * together / apart, 1.0) if apart > _ROUNDING * xx[e] * yy[e] else 0.0
        residual_weight = max(_RESIDUAL_WEIGHT / max(count[e] - 2, _ROUNDING), 2.0)
        trust = 1 - (_NEVER_PERFECT - fit) * residual_weight
        out.trend[e] = math.copysign(max(trust, 0.0), together)


@kernel
def steady_variances(estimates: Estimates) -> Variances:
    """Return shrinkage estimates of the variances, which are positive and robust to a poor design.

    Each is shrunk toward the pooled variance of the designs near the lead, and a design that shows
    no spread gets the pooled variance. Where the variance follows the mean, as for rare events, two
    designs with equal means would have equal variances. So the lower of a pair is raised halfway to
    the other, as far as the designs show such a trend.
    """
    designs, episodes = estimates.gap.shape
    rows = np.zeros((16, episodes))  # one allocation, since for one episode each costs much
    variances = Variances(steady=np.empty((designs, episodes)), typical=rows[0], trend=rows[1])
    front = Front(first=rows[2], second=rows[3], first_gap=rows[4], second_gap=rows[5])
    sums = _Sums(
        scatter=rows[6],
        dof=rows[7],
        designs=rows[8],
        x=rows[9],
        y=rows[10],
        xx=rows[11],
        yy=rows[12],
        xy=rows[13],
        weight=rows[14],
        unit=rows[15],
    )
    _steady(estimates, front, sums, variances)
    return variances


@lean_kernel
def _steady(estimates: Estimates, front: Front, sums: _Sums, out: Variances) -> None:
    """Do the work of `steady_variances`. For one episode, reference counting would dominate it."""
    designs, episodes = estimates.gap.shape
    steady, typical, trend = out
    first, second, _, _ = front
    _find_front(estimates, front, sums.weight)
    _near_the_lead(estimates, front, sums, out)
    for design in range(designs):
        for episode in range(episodes):
            own = estimates.variance[design, episode]
            dof = max(estimates.replications[design, episode] - 1, 0.0)
            spread = _has_spread(estimates, design, episode)
            apart = MOST_APART * allowance(dof)
            prior = min(typical[episode], apart * own) if spread else typical[episode]
            shrunk = (dof * own + PSEUDO_OBSERVATIONS * prior) / (dof + PSEUDO_OBSERVATIONS)
            steady[design, episode] = shrunk if spread | (first[episode] == 0) else prior
        for episode in range(episodes):
            other = first[episode] if trend[episode] < 0 else second[episode]
            short = max(other - steady[design, episode], 0.0)
            steady[design, episode] += 0.5 * abs(trend[episode]) * short


@kernel
def pooled_shrinkage(estimates: Estimates) -> Floats:
    """Return each sample variance, as if four more observations had shown the pooled variance.

    One design with an extreme variance distorts it. `reward="dense"` and version 1 weights are
    defined by it.
    """
    designs, episodes = estimates.gap.shape
    pooled = np.full(episodes, square(TINY))
    dof = np.full(episodes, square(TINY))
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            pooled[episode] += own * estimates.variance[design, episode]
            dof[episode] += own
    for episode in range(episodes):
        pooled[episode] *= PSEUDO_OBSERVATIONS / dof[episode]
    shrunk = np.empty((designs, episodes))
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            scatter = own * estimates.variance[design, episode] + pooled[episode]
            shrunk[design, episode] = scatter / (own + PSEUDO_OBSERVATIONS)
    return shrunk
