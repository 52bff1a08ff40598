"""`view="contenders"`: the leader and its closest rivals, computed from the default observation.

envs/observation.md describes the features. None depends on the budget, so a policy under this view
runs unchanged under any budget, and one pass gives its whole curve.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from ocbas_gym.env.observation.aiming import aimed, wanted_lead
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import Variances, steady_variances
from ocbas_gym.support.arrays import Floats, Floats32, Ints
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import inline, kernel, lean_kernel
from ocbas_gym.support.compiling.same_math import square

PLACES = 5
PER_PLACE = 7
PER_EPISODE = 7
PRESENT, SEPARATION, ERROR_RATIO, TIME_RATIO, NOVELTY, OWN_NOISE, UNSHARED = range(PER_PLACE)
CROWD, BALANCE, TREND, STEP_RATIO, ELAPSED, SURENESS, PAIRED = range(-PER_EPISODE, 0)
WIDTH = PLACES * PER_PLACE + PER_EPISODE

_F = np.float32
_BOUND = _F(4)
_MIN_VARIANCE = _F(1e-36)  # this and the next keep squares within float32
_FURTHEST = _F(1e18)
LEAST_TIME = 1e-30
_NEGLIGIBLE = _F(-40)  # the log of a weight that adds nothing to a sum
_LEAST_NOISE = _F(0.05)  # the variance ratio shown for a design with no spread
TYPICAL_STEP = 0.05  # the step, as a share of the time spent, at which ELAPSED is 0


def space(width: int) -> "spaces.Box[np.float32]":  # Gymnasium 1.1 has no such type
    return spaces.Box(-_BOUND, _BOUND, (width,), np.float32)


def is_its_space(given: object) -> bool:
    """Return whether this is the view's space, with or without the deadline's extra feature."""
    return given in (space(WIDTH), space(WIDTH + 1))


@inline
def bounded(feature: np.float32) -> np.float32:
    return min(max(feature, -_BOUND), _BOUND)


@inline
def readdress(estimates: Estimates, e: int, targets: Ints) -> None:
    """Point every place at the designs that have fewer than two results, least time first."""
    waiting = 0
    for i in range(len(estimates.gap)):
        if estimates.replications[i, e] < 2:
            place = min(waiting, PLACES)
            waiting = waiting + 1
            while place > 0 and estimates.time[i, e] < estimates.time[targets[place - 1], e]:
                if place < PLACES:
                    targets[place] = targets[place - 1]
                place -= 1
            if place < PLACES:
                targets[place] = i
    for place in range(waiting if waiting else PLACES, PLACES):
        targets[place] = targets[place % waiting]


class _Ranking(NamedTuple):
    """Scratch arrays for sorting the rivals."""

    design: Floats32  # [place, episode], -1 for an empty place
    closeness: Floats32  # the separation in that place
    separation: Floats32  # [design, episode]
    weight: Floats32  # its term in equation (4)
    crowd: Floats32  # [episode], as are those below: the effective number of close rivals
    rivals: Floats32  # their side of equation (4)
    leader_variance: Floats32
    key: Floats32  # the separation that is being moved down the places
    carried: Floats32  # and its design


@lean_kernel
def _rank(estimates: Estimates, variance: Floats, ranking: _Ranking) -> None:
    """Sort the rivals by separation. The insertion sort has no branches, so that it vectorises."""
    designs, episodes = variance.shape
    design, held, z, weight, crowd, rivals, leaders, key, carried = ranking
    for e in range(episodes):
        b = estimates.leader[e]
        leaders[e] = variance[b, e] / max(estimates.replications[b, e], 1.0)
        crowd[e] = rivals[e] = 0
        for place in range(PLACES):
            design[place, e] = -1 if place else b
            held[place, e] = np.inf
    for i in range(designs):
        for e in range(episodes):
            error = max(
                _F(variance[i, e]) / _F(max(estimates.replications[i, e], 1.0)), _MIN_VARIANCE
            )
            weight[i, e] = _F(estimates.time[i, e]) / error
            z[i, e] = min(_F(estimates.gap[i, e]) / np.sqrt(error + leaders[e]), _FURTHEST)
        for e in range(episodes):
            own = z[i, e] if estimates.replications[i, e] > 1 else _F(0)
            key[e] = z[i, e] = own if estimates.leader[e] != i else _F(np.inf)
            carried[e] = i
        for place in range(1, PLACES):
            for e in range(episodes):
                ours = key[e]
                theirs = held[place, e]
                mine = carried[e]
                other = design[place, e]
                held[place, e] = min(ours, theirs)
                key[e] = max(ours, theirs)
                design[place, e] = mine if ours < theirs else other
                carried[e] = other if ours < theirs else mine
    for i in range(designs):
        for e in range(episodes):
            nearness = exp(
                max(_F(0.5) * (held[1, e] - z[i, e]) * (held[1, e] + z[i, e]), _NEGLIGIBLE)
            )
            crowd[e] += nearness
            rivals[e] += nearness * weight[i, e] if z[i, e] < np.inf else _F(0)


@lean_kernel
def _describe(
    estimates: Estimates,
    variances: Variances,
    ranking: _Ranking,
    targets: Ints,
    view: Floats32,
    ratios: Floats32,
) -> None:
    """Write the features. Those that are half a logarithm go in `ratios`, to be logged at once."""
    steady = variances.steady
    count = estimates.replications
    time = estimates.time
    for e in range(len(view)):
        closest = ranking.closeness[1, e]
        b = estimates.leader[e]
        for place in range(PLACES):
            targets[e, place] = ranking.design[place, e]
        for place in range(min(len(steady), PLACES)):
            i = targets[e, place]
            j = targets[e, int(place == 0)]
            at = place * PER_PLACE
            n_i = max(count[i, e], 1.0)
            n_j = max(count[j, e], 1.0)
            view[e, at + PRESENT] = 1
            view[e, at + NOVELTY] = 2 / np.sqrt(_F(n_i))
            view[e, at + SEPARATION] = (
                ranking.closeness[place, e] - closest if place else closest / 2
            )
            ratios[e, at + ERROR_RATIO] = _F(steady[i, e] * n_j) / _F(steady[j, e] * n_i)
            ratios[e, at + TIME_RATIO] = _F(time[i, e]) / _F(time[j, e] + LEAST_TIME)
            ratios[e, at + OWN_NOISE] = max(
                _F(estimates.variance[i, e]) / _F(steady[i, e]), _LEAST_NOISE
            )
        view[e, TREND] = variances.trend[e]
        ratios[e, CROWD] = square(ranking.crowd[e])
        leaders = time[b, e] * max(count[b, e], 1.0) / steady[b, e]
        ratios[e, BALANCE] = leaders / (ranking.rivals[e] + NEAR_ZERO)
        ratios[e, STEP_RATIO] = estimates.step_time[e] / (time[b, e] + LEAST_TIME)
        ratios[e, ELAPSED] = TYPICAL_STEP / estimates.step_time[e]
        if closest == 0 or count[b, e] < 2:
            readdress(estimates, e, targets[e])


@kernel
def _view(estimates: Estimates, targets: Ints) -> tuple[Floats32, Floats32]:
    variances = steady_variances(estimates)
    designs, episodes = variances.steady.shape
    places = np.empty((2, PLACES, episodes), _F)
    cells = np.empty((2, designs, episodes), _F)
    each = np.empty((5, episodes), _F)
    ranking = _Ranking(
        design=places[0],
        closeness=places[1],
        separation=cells[0],
        weight=cells[1],
        crowd=each[0],
        rivals=each[1],
        leader_variance=each[2],
        key=each[3],
        carried=each[4],
    )
    _rank(estimates, variances.steady, ranking)
    view = np.zeros((episodes, WIDTH), _F)
    ratios = np.ones((episodes, WIDTH), _F)
    _describe(estimates, variances, ranking, targets, view, ratios)
    features = view.reshape(-1)
    logged = ratios.reshape(-1)
    for at in range(len(features)):
        features[at] = bounded(features[at] + _F(0.5) * log(logged[at]))
    return view, ranking.design


@kernel
def contenders(columns: Floats32, targets: Ints) -> Floats32:
    """Return the view of plain observations, as [episode, feature].

    `targets` [episode, place] is set to the design that each place stands for, or -1.
    """
    return _view(unpack(columns), targets)[0]


@kernel
def contenders_for_goal(columns: Floats32, targets: Ints) -> Floats32:
    estimates, aim = aimed(columns)
    view, shown = _view(estimates, targets)
    for e in range(len(view)):
        partner = aim.partner[e]
        view[e, SURENESS] = bounded(_F(-0.5) * log(aim.risk[e]))
        view[e, PAIRED] = partner >= 0
        for place in range(PLACES):
            i = int(shown[place, e])
            if partner >= 0 and i >= 0 and i != partner:
                counts = estimates.replications[i, e] / max(estimates.replications[partner, e], 1.0)
                times = estimates.mean_time[i, e], estimates.mean_time[partner, e]
                ahead = _F(0.5) * log(wanted_lead(aim.lead[i, e], *times) * counts)
                view[e, place * PER_PLACE + UNSHARED] = bounded(ahead)
    return view


@lean_kernel
def design_shares(weights: Floats32, targets: Ints, shares: Floats32) -> None:
    """Convert shares of the places to shares of the designs.

    An empty place's share is ignored. With no positive share, the places get equal shares. A share
    that is not finite becomes NaN, so that the step refuses it.
    """
    shares[:] = 0
    for e in range(len(targets)):
        positive = False
        for place in range(PLACES):
            positive |= weights[place, e] > 0 and targets[e, place] >= 0
        for place in range(PLACES):
            weight = weights[place, e]
            if not abs(weight) < np.inf:
                shares[0, e] = np.nan
            elif targets[e, place] >= 0:
                shares[targets[e, place], e] += max(weight, 0) / 8 if positive else 1
