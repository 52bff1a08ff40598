"""The contenders view for constraints and Pareto sets: the designs that weigh most in the threats.

It has the same shape as the plain contenders view. envs/observation.md describes its features.
"""

import numpy as np

from ocbas_gym.env.observation import columns as column
from ocbas_gym.env.observation import contenders as feature
from ocbas_gym.env.observation.contenders import PER_PLACE, PLACES, WIDTH, bounded, readdress
from ocbas_gym.env.observation.layout import Layout, ThreatColumns
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.goals.threats import log_weight
from ocbas_gym.support.arrays import Floats, Floats32, Ints
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import square

# These replace the features that compare a design with the leader.
WEIGHT_RATIO, TIME_RATIO, CHOSEN, PART = 2, 3, 5, 6


def contenders_for_threats(layout: Layout, columns: Floats32, targets: Ints) -> Floats32:
    return _view(layout.threat_columns(columns), unpack(columns[: layout.plain_width]), targets)


@inline
def _fill_places(parts: ThreatColumns, e: int, targets: Ints, weights: Floats) -> None:
    """Sort the designs by weight, by insertion. A design that is in no threat gets no place."""
    targets[:] = -1
    weights[:] = -np.inf
    for i in range(len(parts.part)):
        if parts.part[i, e] > 0:
            weight = log_weight(float(square(parts.separation[i, e])), parts.part[i, e])
            place = PLACES
            while place > 0 and weight > weights[place - 1]:
                place -= 1
                if place + 1 < PLACES:
                    targets[place + 1] = targets[place]
                    weights[place + 1] = weights[place]
            if place < PLACES:
                targets[place] = i
                weights[place] = weight
    targets[0] = max(targets[0], 0)


@inline
def _half_log(ratio: float) -> float:
    return 0.5 * float(log(ratio))


@kernel
def _view(parts: ThreatColumns, estimates: Estimates, targets: Ints) -> Floats32:
    view = np.zeros((len(targets), WIDTH), np.float32)
    weights = np.empty(PLACES)
    for e in range(len(targets)):
        _fill_places(parts, e, targets[e], weights)
        first = targets[e, 0]
        closest = parts.separation[first, e]
        first_time = estimates.time[first, e] + feature.LEAST_TIME
        crowd = 0.0
        for place in range(PLACES):
            i = targets[e, place]
            if i < 0:
                continue
            own = view[e, place * PER_PLACE :]
            lighter = weights[place] - weights[0] if place else 0.0
            crowd += float(exp(lighter))
            own[feature.PRESENT] = 1
            own[feature.SEPARATION] = parts.separation[i, e] - closest if place else closest / 2
            own[WEIGHT_RATIO] = lighter / 2
            own[TIME_RATIO] = _half_log(estimates.time[i, e] / first_time)
            own[feature.NOVELTY] = 2 / np.sqrt(max(estimates.replications[i, e], 1.0))
            own[CHOSEN] = parts.chosen[i, e]
            own[PART] = _half_log(parts.part[i, e])
        view[e, feature.CROWD] = log(crowd)
        view[e, feature.STEP_RATIO] = _half_log(estimates.step_time[e] / first_time)
        view[e, feature.ELAPSED] = _half_log(feature.TYPICAL_STEP / estimates.step_time[e])
        view[e, feature.SURENESS] = -_half_log(parts.goal[column.RISK, e])
        view[e, feature.PAIRED] = parts.goal[column.PARTNER, e] > 0
        for at in range(WIDTH):
            view[e, at] = bounded(view[e, at])
        readdress(estimates, e, targets[e])
    return view
