"""Variances that are steadier than each design's own sample variance."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import inline, kernel, lean_kernel
from ocbas_gym.inference.estimates import TINY, Estimates
from ocbas_gym.system.arrays import Floats

_PSEUDO_OBSERVATIONS = 4
_REACH = 4.0  # in standard deviations: a design this far behind has a quarter of its weight
_MOST_APART = 50.0  # how far one variance can pull on another
_TYPICAL, _TREND = 0, 9  # the rows of its sums in which `_near_the_lead` leaves them
NO_SPREAD = 2 * TINY**2


class Variances(NamedTuple):
    steady: Floats  # [design, episode]
    typical: Floats  # [episode]: of the designs near the lead
    trend: Floats  # [episode]: from -1 to 1, how surely the variance falls or rises with the mean


@inline
def _has_spread(estimates: Estimates, design: int, episode: int) -> bool:
    varies = estimates.variance[design, episode] > NO_SPREAD
    return varies & (estimates.replications[design, episode] > 1)


@lean_kernel
def _front(estimates: Estimates, front: Floats) -> None:
    """The variances of the two best designs that have shown any spread; 0 if there are fewer."""
    designs, episodes = estimates.gap.shape
    first, second, first_gap, second_gap = front[0], front[1], front[2], front[3]
    for episode in range(episodes):
        first_gap[episode] = second_gap[episode] = np.inf
    for design in range(designs):
        for episode in range(episodes):
            own, spread = (
                estimates.variance[design, episode],
                _has_spread(estimates, design, episode),
            )
            gap = estimates.gap[design, episode] if spread else np.inf
            leads, follows = gap < first_gap[episode], gap < second_gap[episode]
            second[episode] = first[episode] if leads else own if follows else second[episode]
            first[episode] = own if leads else first[episode]
            second_gap[episode] = min(max(gap, first_gap[episode]), second_gap[episode])
            first_gap[episode] = min(gap, first_gap[episode])


@lean_kernel
def _near_the_lead(estimates: Estimates, first: Floats, second: Floats, sums: Floats) -> None:
    """The pooled variance and the trend. A design counts less the further it is behind."""
    designs, episodes = estimates.gap.shape
    scatter, freedom, weight, unit = sums[0], sums[1], sums[2], sums[3]
    count, x, y, xx, yy, xy = sums[4], sums[5], sums[6], sums[7], sums[8], sums[9]
    for episode in range(episodes):
        unit[episode] = 1 / max(first[episode], second[episode], NO_SPREAD)
    for design in range(designs):
        gaps, variances = estimates.gap[design], estimates.variance[design]
        for episode in range(episodes):
            nearness = 1 / (1 + gaps[episode] * gaps[episode] * unit[episode] * _REACH**-2)
            weight[episode] = nearness * nearness * (estimates.replications[design, episode] > 1)
        for episode in range(episodes):
            own = weight[episode] * (estimates.replications[design, episode] - 1)
            own = own if variances[episode] > NO_SPREAD else 0.0
            scatter[episode] += own * min(variances[episode] * unit[episode], _MOST_APART)
            freedom[episode] += own
        for episode in range(episodes):
            count[episode] += weight[episode]
            x[episode] += weight[episode] * gaps[episode]
            xx[episode] += weight[episode] * gaps[episode] * gaps[episode]
        for episode in range(episodes):
            variance = min(variances[episode] * unit[episode], _MOST_APART)
            y[episode] += weight[episode] * variance
            yy[episode] += weight[episode] * variance * variance
            xy[episode] += weight[episode] * variance * gaps[episode]
    for e in range(episodes):
        scatter[e] = scatter[e] / (freedom[e] * unit[e]) if freedom[e] > 0 else 1.0
        together = count[e] * xy[e] - x[e] * y[e]
        apart = (count[e] * xx[e] - x[e] * x[e]) * (count[e] * yy[e] - y[e] * y[e])
        fit = min(together * together / apart, 1.0) if apart > 1e-9 * xx[e] * yy[e] else 0.0
        # A line through few points fits well by chance, so it must fit far better.
        trust = 1 - (1.001 - fit) * max(12 / max(count[e] - 2, 1e-9), 2.0)
        xy[e] = math.copysign(max(trust, 0.0), together)


@kernel
def steady_variances(estimates: Estimates) -> Variances:
    """Variances that a hopeless design cannot spoil, and that are never zero.

    Each is shrunk toward the pooled variance of the designs near the lead, and one that has shown
    no spread takes that outright. Where the variance follows the mean, as it does for rare events,
    two designs that were truly level would have the same one. So the lower of a pair is raised
    halfway to the other, as far as the designs show such a trend.
    """
    designs, episodes = estimates.gap.shape
    room, steady = np.zeros((14, episodes)), np.empty((designs, episodes))
    _steady(estimates, room, steady)
    return Variances(steady, room[_TYPICAL], room[_TREND])


@lean_kernel
def _steady(estimates: Estimates, room: Floats, steady: Floats) -> None:
    """Lean, since for one episode counting references to arrays costs more than the sums."""
    designs, episodes = estimates.gap.shape
    typical, trend, first, second = room[_TYPICAL], room[_TREND], room[10], room[11]
    _front(estimates, room[10:])
    _near_the_lead(estimates, first, second, room)
    for design in range(designs):
        for episode in range(episodes):
            own = estimates.variance[design, episode]
            freedom = max(estimates.replications[design, episode] - 1, 0.0)
            spread = _has_spread(estimates, design, episode)
            # Two or three results may lie very close together by chance.
            apart = _MOST_APART * (
                1.0 if freedom > 3 else 10.0 if freedom > 2 else 300.0 if freedom > 1 else 1e9
            )
            prior = min(typical[episode], apart * own) if spread else typical[episode]
            shrunk = (freedom * own + _PSEUDO_OBSERVATIONS * prior) / (
                freedom + _PSEUDO_OBSERVATIONS
            )
            steady[design, episode] = shrunk if spread | (first[episode] == 0) else prior
        for episode in range(episodes):
            other = first[episode] if trend[episode] < 0 else second[episode]
            short = max(other - steady[design, episode], 0.0)
            steady[design, episode] += 0.5 * abs(trend[episode]) * short


@kernel
def pooled_shrinkage(estimates: Estimates) -> Floats:
    """Each sample variance, as if four more observations had shown the pooled variance.

    One wild design spoils this. It stays for `reward="dense"` and version 1 weights, which are
    defined by it.
    """
    designs, episodes = estimates.gap.shape
    pooled, freedom = np.full(episodes, TINY**2), np.full(episodes, TINY**2)
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            pooled[episode] += own * estimates.variance[design, episode]
            freedom[episode] += own
    for episode in range(episodes):
        pooled[episode] *= _PSEUDO_OBSERVATIONS / freedom[episode]
    shrunk = np.empty((designs, episodes))
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            scatter = own * estimates.variance[design, episode] + pooled[episode]
            shrunk[design, episode] = scatter / (own + _PSEUDO_OBSERVATIONS)
    return shrunk
