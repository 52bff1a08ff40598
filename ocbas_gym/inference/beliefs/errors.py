"""The variances of each output's sample means, for a goal that is defined by its threats.

docs/methods/outputs.md explains why they are not simply the sample variances over the counts.
"""

import numpy as np

from ocbas_gym.inference.beliefs.measured import Measured
from ocbas_gym.inference.beliefs.one_output.variances import (
    MOST_APART,
    PSEUDO_OBSERVATIONS,
    REACH,
    Front,
    allowance,
    enter_front,
)
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import square

_MIN_VARIANCE = 1e-250  # these two bounds keep every ratio finite
MOST_VARIANCE = 1e250
# The variance is taken this far from a mean toward the limit. For a rate, z²/2 is then the log
# likelihood ratio to third order.
_TOWARD_THE_LIMIT = 2 / 3
_UNSEEN = 10.0  # an unseen result may lie this many times as far out as the limit
_FIXED_AFTER = 4  # identical results, after which a design may be deterministic


@kernel
def _sample_variances(count: Floats, scatter: Floats, mean: Floats) -> Floats:
    """Return the sample variances, with 0 for a design that is excluded or shows no spread."""
    variance = np.empty(mean.shape)
    for i in range(len(mean)):
        for e in range(mean.shape[1]):
            own = scatter[i, e] / max(count[i, e] - 1, 1.0)
            variance[i, e] = own if mean[i, e] < np.inf else 0.0
    return variance


@kernel
def _pooled_variance(variance: Floats, count: Floats, distance: Floats, bound: Floats) -> Floats:
    """Return each episode's pooled variance per unit of `bound`, or 0 if no design shows any
    spread.

    As in `steady_variances`, a design has less weight the greater its `distance`, and an extreme
    variance is capped. The scale for both is the larger variance of the two nearest designs.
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
    dof = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            scale = max(front.first[e], front.second[e], _MIN_VARIANCE)
            further = distance[i, e] - front.first_gap[e]
            nearness = scale / (scale + further * further * square(1 / REACH))
            weight = nearness * nearness * (count[i, e] - 1) if variance[i, e] > 0 else 0.0
            pooled[e] += weight * min(variance[i, e], MOST_APART * scale)
            dof[e] += weight * bound[i, e]
    return pooled / np.maximum(dof, _MIN_VARIANCE)


@inline
def _shrunk_variance(own: float, count: float, prior: float, ratio: float) -> float:
    """Return a sample variance, scaled by 1 / `ratio` and shrunk toward the `prior`.

    The result is never below the sample variance, since that would flatter a noisy design.
    """
    dof = max(count - 1, 0.0)
    if own > 0:
        prior = min(prior, MOST_APART * allowance(dof) * own / ratio)
    shrunk = (dof * own + PSEUDO_OBSERVATIONS * prior) / (dof * ratio + PSEUDO_OBSERVATIONS)
    return min(max(own, shrunk, _MIN_VARIANCE), MOST_VARIANCE)


@inline
def _span_of_the_noisy(mean: Floats, variance: Floats, e: int) -> tuple[float, float]:
    """Return the range of costs that the designs with any spread reach.

    A design outside that range with no spread is *fixed*, as a price is. The other designs'
    variances say nothing about it.
    """
    low = np.inf
    high = -np.inf
    for i in range(len(mean)):
        if variance[i, e] > 0:
            low = min(low, mean[i, e] - REACH * np.sqrt(variance[i, e]))
            high = max(high, mean[i, e] + REACH * np.sqrt(variance[i, e]))
    return low, high


@inline
def _is_constant(count: float, variance: float) -> bool:
    return (count >= _FIXED_AFTER) & (variance == 0)


@inline
def _narrow_the_fixed(
    count: Floats, mean: Floats, variance: Floats, tolerance: float, e: int, mean_variance: Floats
) -> None:
    """Cap a fixed design's variance, as if one of all results had been off by the nearest gap."""
    low, high = _span_of_the_noisy(mean, variance, e)
    results = 0.0
    for i in range(len(mean)):
        results += count[i, e]
    ordered = np.sort(mean[:, e])
    for i in range(len(mean)):
        own = mean[i, e]
        if _is_constant(count[i, e], variance[i, e]) and own < np.inf and not low <= own <= high:
            below = np.searchsorted(ordered, own) - 1
            above = np.searchsorted(ordered, own, side="right")
            gap = own - ordered[below] if below >= 0 else np.inf
            gap = min(gap, ordered[above] - own) if above < len(ordered) else gap
            if tolerance > 0 and gap != 1 and gap < np.inf:  # a gap of 1 may be an event's
                gap = min(gap, _UNSEEN * tolerance)
            mean_variance[i, e] = min(
                mean_variance[i, e], max(gap * gap / results, _MIN_VARIANCE) / count[i, e]
            )


@kernel
def write_errors(
    count: Floats,
    scatter: Floats,
    exact: Bools,
    tolerance: float,
    mean: Floats,
    chosen: Bools,
    mean_variance: Floats,
) -> None:
    """Write the variances of the means of an output that has no limit.

    The prior variance is that of designs near the `chosen` ones. A design that shows no spread gets
    the prior variance, unless it is fixed.
    """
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
    typical = _pooled_variance(variance, count, distance, np.ones((designs, episodes)))
    for e in range(episodes):
        if typical[e] == 0:  # as if one result in all had been off by the range of the means
            span = most[e] - least[e] if most[e] > least[e] else 1.0
            typical[e] = max(span * span / max(results[e], 1.0), _MIN_VARIANCE)
    any_constant = np.zeros(episodes, np.bool_)
    for i in range(designs):
        for e in range(episodes):
            any_constant[e] |= _is_constant(count[i, e], variance[i, e])
            steady = _shrunk_variance(variance[i, e], count[i, e], typical[e], 1.0)
            steady = steady if variance[i, e] > 0 else typical[e]
            mean_variance[i, e] = 0.0 if exact[e] else steady / max(count[i, e], 1.0)
    for e in range(episodes):
        if any_constant[e] and not exact[e]:
            _narrow_the_fixed(count, mean, variance, tolerance, e, mean_variance)


@inline
def _are_events(low: float, high: float, sign: float) -> bool:
    """Return whether the results may all be 0 or 1, even if no 1 has been seen."""
    return (low == 0 or low == sign) and (high == 0 or high == sign)


@inline
def _bounds(
    low: float, high: float, sign: float, limit: float, tolerance: float
) -> tuple[float, float]:
    """Return the assumed bounds on the costs. The limit always lies between them."""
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
    mean_variance: Floats,
) -> None:
    """Write the variances that the means of a limited output would have near the limit.

    Results between L and H with mean x have a variance of at most (x - L)(H - x), the Bhatia–Davis
    bound, which 0/1 events attain. A design is assumed to use the same fraction of that bound
    wherever its mean is. So a design that has shown no event yet does not look certainly feasible.
    """
    designs, episodes = mean.shape
    count = measured.tally.replications
    low = np.empty(episodes)
    high = np.empty(episodes)
    for e in range(episodes):
        low[e], high[e] = _bounds(measured.low[e], measured.high[e], sign, limit, tolerance)
    distance = np.empty((designs, episodes))
    bound = np.empty((designs, episodes))
    total_bound = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            distance[i, e] = abs(mean[i, e] - limit)
            bound[i, e] = max((mean[i, e] - low[e]) * (high[e] - mean[i, e]), 0.0)
            total_bound[e] += count[i, e] * bound[i, e]
    variance = _sample_variances(measured.tally.replications, scatter, mean)
    typical = _pooled_variance(variance, count, distance, bound)
    for e in range(episodes):
        if typical[e] == 0:  # as if one result in all had been off by the whole range
            span = max(square(high[e] - low[e]), _MIN_VARIANCE)
            typical[e] = span / (span + total_bound[e])
    any_constant = np.zeros(episodes, np.bool_)
    for i in range(designs):
        for e in range(episodes):
            any_constant[e] |= _is_constant(count[i, e], variance[i, e])
            now = min(mean[i, e], high[e])
            edge = limit + tolerance if now <= limit else limit - tolerance
            near = now + _TOWARD_THE_LIMIT * (edge - now)
            widest = min(max(0.5 * (low[e] + high[e]), min(now, near)), max(now, near))
            largest_bound = max((widest - low[e]) * (high[e] - widest), _MIN_VARIANCE)
            ratio = max(bound[i, e] / largest_bound, _MIN_VARIANCE)
            steady = _shrunk_variance(
                variance[i, e], count[i, e], typical[e] * largest_bound, ratio
            )
            mean_variance[i, e] = 0.0 if measured.exact[e] else steady / max(count[i, e], 1.0)
    for e in range(episodes):
        are_events = _are_events(measured.low[e], measured.high[e], sign)
        if any_constant[e] and not (measured.exact[e] or are_events):
            _narrow_the_fixed_at_limit(count, mean, variance, distance, tolerance, e, mean_variance)


@inline
def _narrow_the_fixed_at_limit(
    count: Floats,
    mean: Floats,
    variance: Floats,
    distance: Floats,
    tolerance: float,
    e: int,
    mean_variance: Floats,
) -> None:
    """Cap a fixed design's variance, as if one of all results had been far past the limit."""
    low, high = _span_of_the_noisy(mean, variance, e)
    results = 0.0
    for i in range(len(mean)):
        results += count[i, e]
    for i in range(len(mean)):
        if _is_constant(count[i, e], variance[i, e]) and not low <= mean[i, e] <= high:
            most = square(_UNSEEN * (distance[i, e] + tolerance)) / results
            mean_variance[i, e] = min(mean_variance[i, e], max(most, _MIN_VARIANCE) / count[i, e])
