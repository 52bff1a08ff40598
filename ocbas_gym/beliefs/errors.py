"""Each output's sample means and their errors, for a goal that is given by its threats.

docs/methods/outputs.md explains why the errors are not simply the sample variances over the counts.
"""

import numpy as np

from ocbas_gym.beliefs.measured import Measured
from ocbas_gym.beliefs.one_output.variances import (
    MOST_APART,
    PSEUDO_OBSERVATIONS,
    REACH,
    Front,
    allowance,
    enter_front,
)
from ocbas_gym.engine.kernels.jit import inline, kernel
from ocbas_gym.engine.kernels.same_math import square
from ocbas_gym.system.arrays import Bools, Floats

_LEAST_VARIANCE = 1e-250  # this and the next keep every ratio finite
MOST_VARIANCE = 1e250
# The variance is taken this far from a mean toward the limit. For a rate, z²/2 is then the log
# likelihood ratio to third order.
_TOWARD_THE_LIMIT = 2 / 3
_UNSEEN = 10.0  # beyond all results, one may lie this many times as far out as the limit does
_FIXED_AFTER = 4  # results that are all the same


@kernel
def _sample_variances(count: Floats, scatter: Floats, mean: Floats) -> Floats:
    """0 for a design that has shown no spread, or that is counted out."""
    variance = np.empty(mean.shape)
    for i in range(len(mean)):
        for e in range(mean.shape[1]):
            own = scatter[i, e] / max(count[i, e] - 1, 1.0)
            variance[i, e] = own if mean[i, e] < np.inf else 0.0
    return variance


@kernel
def _typical(variance: Floats, count: Floats, distance: Floats, room: Floats) -> Floats:
    """[episode]: the pooled variance for each unit of `room`, or 0 if no design has shown any.

    As in `steady_variances`, a design counts less the greater its `distance`, and a wild one cannot
    spoil it. The scale for both is the larger variance of the two nearest designs.
    """
    designs, episodes = variance.shape
    rows = np.zeros((5, episodes))
    front = Front(first=rows[0], second=rows[1], first_gap=rows[2], second_gap=rows[3])
    away = rows[4]
    for e in range(episodes):
        front.first_gap[e] = front.second_gap[e] = np.inf
    for i in range(designs):
        for e in range(episodes):
            gap = distance[i, e]
            away[e] = gap if variance[i, e] > 0 else np.inf
        enter_front(front, variance[i], away)
    pooled = np.zeros(episodes)
    freedom = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            scale = max(front.first[e], front.second[e], _LEAST_VARIANCE)
            further = distance[i, e] - front.first_gap[e]
            nearness = scale / (scale + further * further * square(1 / REACH))
            weight = nearness * nearness * (count[i, e] - 1) if variance[i, e] > 0 else 0.0
            pooled[e] += weight * min(variance[i, e], MOST_APART * scale)
            freedom[e] += weight * room[i, e]
    return pooled / np.maximum(freedom, _LEAST_VARIANCE)


@inline
def _steadied(own: float, count: float, prior: float, ratio: float) -> float:
    """A sample variance, as it would be at 1 / `ratio` times the room, with some more observations
    that show the `prior`. It is never lowered, since that would flatter a noisy design."""
    freedom = max(count - 1, 0.0)
    if own > 0:
        prior = min(prior, MOST_APART * allowance(freedom) * own / ratio)
    shrunk = (freedom * own + PSEUDO_OBSERVATIONS * prior) / (freedom * ratio + PSEUDO_OBSERVATIONS)
    return min(max(own, shrunk, _LEAST_VARIANCE), MOST_VARIANCE)


@inline
def _span_of_the_noisy(mean: Floats, variance: Floats, e: int) -> tuple[float, float]:
    """The costs that the designs with any spread reach. A design outside them that has shown none
    is *fixed*, as a price is: the others' variances and distances say nothing of its own."""
    low = np.inf
    high = -np.inf
    for i in range(len(mean)):
        if variance[i, e] > 0:
            low = min(low, mean[i, e] - REACH * np.sqrt(variance[i, e]))
            high = max(high, mean[i, e] + REACH * np.sqrt(variance[i, e]))
    return low, high


@inline
def _is_level(count: float, variance: float) -> bool:
    return (count >= _FIXED_AFTER) & (variance == 0)


@inline
def _narrow_the_fixed(
    count: Floats, mean: Floats, variance: Floats, tolerance: float, e: int, error: Floats
) -> None:
    """As if one result in all had been off by the gap to the nearest other mean."""
    low, high = _span_of_the_noisy(mean, variance, e)
    results = 0.0
    for i in range(len(mean)):
        results += count[i, e]
    ordered = np.sort(mean[:, e])
    for i in range(len(mean)):
        own = mean[i, e]
        if _is_level(count[i, e], variance[i, e]) and own < np.inf and not low <= own <= high:
            below = np.searchsorted(ordered, own) - 1
            above = np.searchsorted(ordered, own, side="right")
            gap = own - ordered[below] if below >= 0 else np.inf
            gap = min(gap, ordered[above] - own) if above < len(ordered) else gap
            if tolerance > 0 and gap != 1 and gap < np.inf:  # a gap of 1 may be an event's
                gap = min(gap, _UNSEEN * tolerance)
            error[i, e] = min(error[i, e], max(gap * gap / results, _LEAST_VARIANCE) / count[i, e])


@kernel
def write_errors(
    count: Floats,
    scatter: Floats,
    exact: Bools,
    tolerance: float,
    mean: Floats,
    chosen: Bools,
    error: Floats,
) -> None:
    """Of an output that has no limit. The typical variance is that of designs like the `chosen`,
    and one that has shown no spread takes it outright, unless it is fixed."""
    designs, episodes = mean.shape
    total = np.zeros(episodes)
    size = np.zeros(episodes)
    least = np.full(episodes, np.inf)
    most = np.full(episodes, -np.inf)
    results = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            total[e] += mean[i, e] if chosen[i, e] else 0.0
            size[e] += 1.0 if chosen[i, e] else 0.0
            least[e] = min(least[e], mean[i, e])
            most[e] = max(most[e], mean[i, e] if mean[i, e] < np.inf else -np.inf)
            results[e] += count[i, e]
    for e in range(episodes):
        total[e] = total[e] / size[e] if size[e] > 0 else least[e] if results[e] > 0 else 0.0
    distance = np.empty((designs, episodes))
    for i in range(designs):
        for e in range(episodes):
            distance[i, e] = abs(mean[i, e] - total[e])
    variance = _sample_variances(count, scatter, mean)
    typical = _typical(variance, count, distance, np.ones((designs, episodes)))
    for e in range(episodes):
        if typical[e] == 0:  # as if one result in all had been off by the range of the means
            span = most[e] - least[e] if most[e] > least[e] else 1.0
            typical[e] = max(span * span / max(results[e], 1.0), _LEAST_VARIANCE)
    any_level = np.zeros(episodes, np.bool_)
    for i in range(designs):
        for e in range(episodes):
            any_level[e] |= _is_level(count[i, e], variance[i, e])
            steady = _steadied(variance[i, e], count[i, e], typical[e], 1.0)
            steady = steady if variance[i, e] > 0 else typical[e]
            error[i, e] = 0.0 if exact[e] else steady / max(count[i, e], 1.0)
    for e in range(episodes):
        if any_level[e] and not exact[e]:
            _narrow_the_fixed(count, mean, variance, tolerance, e, error)


@inline
def _are_events(low: float, high: float, sign: float) -> bool:
    """Whether the results may all be 0 or 1, even if no 1 has been seen."""
    return (low == 0 or low == sign) and (high == 0 or high == sign)


@inline
def _bounds(
    low: float, high: float, sign: float, limit: float, tolerance: float
) -> tuple[float, float]:
    """The costs between which results are taken to lie. The limit always lies between them."""
    if low > high:  # there are none yet
        low = high = limit
    if _are_events(low, high, sign):
        low = min(0.0, sign)
        high = max(0.0, sign)
    beyond = max(limit + tolerance - high, 0.0)
    return low - _UNSEEN * max(low - limit, 0.0), high + _UNSEEN * beyond


@kernel
def write_errors_at_limit(
    measured: Measured,
    scatter: Floats,
    sign: float,
    limit: float,
    tolerance: float,
    mean: Floats,
    error: Floats,
) -> None:
    """Of an output that has a limit: the errors that the means would have near it.

    Results between L and H with a mean of x have *room* for a variance of (x - L)(H - x), which
    events use in full. A design is taken to use the same part of its room wherever its mean is. So
    one that has shown no event yet does not look surely feasible.
    """
    designs, episodes = mean.shape
    count = measured.tally.replications
    low = np.empty(episodes)
    high = np.empty(episodes)
    for e in range(episodes):
        low[e], high[e] = _bounds(measured.low[e], measured.high[e], sign, limit, tolerance)
    distance = np.empty((designs, episodes))
    room = np.empty((designs, episodes))
    all_room = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            distance[i, e] = abs(mean[i, e] - limit)
            room[i, e] = max((mean[i, e] - low[e]) * (high[e] - mean[i, e]), 0.0)
            all_room[e] += count[i, e] * room[i, e]
    variance = _sample_variances(measured.tally.replications, scatter, mean)
    typical = _typical(variance, count, distance, room)
    for e in range(episodes):
        if typical[e] == 0:  # as if one result in all had been off by the whole range
            span = max(square(high[e] - low[e]), _LEAST_VARIANCE)
            typical[e] = span / (span + all_room[e])
    any_level = np.zeros(episodes, np.bool_)
    for i in range(designs):
        for e in range(episodes):
            any_level[e] |= _is_level(count[i, e], variance[i, e])
            now = min(mean[i, e], high[e])
            edge = limit + tolerance if now <= limit else limit - tolerance
            near = now + _TOWARD_THE_LIMIT * (edge - now)
            widest = min(max(0.5 * (low[e] + high[e]), min(now, near)), max(now, near))
            most_room = max((widest - low[e]) * (high[e] - widest), _LEAST_VARIANCE)
            ratio = max(room[i, e] / most_room, _LEAST_VARIANCE)
            steady = _steadied(variance[i, e], count[i, e], typical[e] * most_room, ratio)
            error[i, e] = 0.0 if measured.exact[e] else steady / max(count[i, e], 1.0)
    for e in range(episodes):
        are_events = _are_events(measured.low[e], measured.high[e], sign)
        if any_level[e] and not (measured.exact[e] or are_events):
            _narrow_the_fixed_at_limit(count, mean, variance, distance, tolerance, e, error)


@inline
def _narrow_the_fixed_at_limit(
    count: Floats,
    mean: Floats,
    variance: Floats,
    distance: Floats,
    tolerance: float,
    e: int,
    error: Floats,
) -> None:
    """As if one result in all had been far past the limit, which lies at this `distance`."""
    low, high = _span_of_the_noisy(mean, variance, e)
    results = 0.0
    for i in range(len(mean)):
        results += count[i, e]
    for i in range(len(mean)):
        if _is_level(count[i, e], variance[i, e]) and not low <= mean[i, e] <= high:
            most = square(_UNSEEN * (distance[i, e] + tolerance)) / results
            error[i, e] = min(error[i, e], max(most, _LEAST_VARIANCE) / count[i, e])
