"""view="contenders": the leader and its closest rivals, from the ordinary observation alone.

envs/README.md describes the features. None depends on the budget, so a policy under this view
runs unchanged under any, and one pass gives its whole curve.
"""

import numpy as np
from gymnasium import spaces

from ocbas_gym.engine.fast_math import exp, log
from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.env.columns import has_goal
from ocbas_gym.env.unpack import unpack, unpack_aim
from ocbas_gym.inference.aiming import take_aim, wanted_lead
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.system.arrays import Floats, Floats32, Ints

PLACES, PER_PLACE, PER_EPISODE = 5, 7, 7
PRESENT, SEPARATION, ERROR_RATIO, TIME_RATIO, NOVELTY, OWN_NOISE, UNSHARED = range(PER_PLACE)
CROWD, BALANCE, TREND, STEP_RATIO, ELAPSED, SURENESS, PAIRED = range(-PER_EPISODE, 0)
WIDTH = PLACES * PER_PLACE + PER_EPISODE

_BOUND = 4.0
SPACE = spaces.Box(-_BOUND, _BOUND, (WIDTH,), np.float32)


@inline
def _bounded(value: float) -> float:
    return min(max(value, -_BOUND), _BOUND)


@inline
def _half_log(ratio: float) -> float:
    return _bounded(0.5 * float(log(ratio)))


@inline
def _insert(designs: Ints, keys: Floats, design: int, key: float) -> None:
    """Keep the designs with the smallest keys, in order."""
    place = len(keys)
    while place > 0 and key < keys[place - 1]:
        if place < len(keys):
            designs[place], keys[place] = designs[place - 1], keys[place - 1]
        place -= 1
    if place < len(keys):
        designs[place], keys[place] = design, key


@inline
def _readdress(estimates: Estimates, e: int, targets: Ints, keys: Floats) -> None:
    """While designs are short of two results, every place leads to them, the least served first."""
    keys[:], waiting = np.inf, 0
    for i in range(len(estimates.gap)):
        if estimates.replications[i, e] < 2:
            _insert(targets, keys, i, estimates.time[i, e])
            waiting += 1
    for place in range(waiting, PLACES):
        targets[place] = targets[place % waiting]


@kernel
def contenders(columns: Floats32) -> tuple[Floats32, Ints]:
    """The view as [episode, feature], and the design that each [episode, place] leads to, or -1."""
    estimates = unpack(columns)
    aim = unpack_aim(columns) if has_goal(columns) else None
    if aim is not None:
        take_aim(estimates, aim)
    steady, _, trend = steady_variances(estimates)
    designs, episodes = steady.shape
    view, targets = np.zeros((episodes, WIDTH), np.float32), np.empty((episodes, PLACES), np.int64)
    work = np.empty(2 * designs + PLACES)
    errors, separation, z = work[:designs], work[designs : 2 * designs], work[2 * designs :]
    for e in range(episodes):
        b, places, out, waiting = estimates.leader[e], targets[e], view[e], False
        for i in range(designs):
            errors[i] = steady[i, e] / max(estimates.replications[i, e], 1.0)
            waiting |= estimates.replications[i, e] < 2
        for i in range(designs):
            separation[i] = estimates.gap[i, e] / np.sqrt(errors[i] + errors[b])
        separation[b], z[:], places[:] = -1.0, np.inf, -1
        for i in range(designs):
            _insert(
                places, z, i, separation[i] if estimates.replications[i, e] > 1 or i == b else 0.0
            )
        crowd = rivals = 0.0
        for i in range(designs):
            exponent = 0.5 * (z[1] - separation[i]) * (z[1] + separation[i])
            nearness = float(exp(min(exponent, 0.0))) * (i != b)
            crowd, rivals = crowd + nearness, rivals + nearness * estimates.time[i, e] / errors[i]
        for place in range(min(designs, PLACES)):
            i, opponent, at = places[place], places[int(place == 0)], place * PER_PLACE
            count = max(estimates.replications[i, e], 1.0)
            out[at + PRESENT] = 1
            out[at + SEPARATION] = _bounded(z[place] - z[1] if place else z[1] / 2)
            out[at + ERROR_RATIO] = _half_log(errors[i] / errors[opponent])
            out[at + TIME_RATIO] = _half_log(
                estimates.time[i, e] / max(estimates.time[opponent, e], 1e-30)
            )
            out[at + NOVELTY] = 2 / np.sqrt(count)
            out[at + OWN_NOISE] = _half_log(max(estimates.variance[i, e] / steady[i, e], 0.05))
            if aim is not None and aim.partner[e] >= 0 and i != aim.partner[e]:
                partners = max(estimates.replications[aim.partner[e], e], 1.0)
                out[at + UNSHARED] = _half_log(wanted_lead(estimates, aim, i, e) * count / partners)
        out[CROWD], out[TREND] = _bounded(float(log(crowd))), trend[e]
        out[BALANCE] = _half_log(estimates.time[b, e] / errors[b] / max(rivals, 1e-300))
        out[STEP_RATIO] = _half_log(estimates.step_time[e] / max(estimates.time[b, e], 1e-30))
        out[ELAPSED] = _half_log(0.05 / estimates.step_time[e])
        if aim is not None:
            out[SURENESS], out[PAIRED] = -_half_log(aim.risk[e]), aim.partner[e] >= 0
        if waiting:
            _readdress(estimates, e, places, z)
    return view, targets


@kernel
def design_shares(weights: Floats32, targets: Ints, designs: int) -> Floats32:
    """Shares of the places, as shares of the designs. An empty place's share is ignored, and with
    no positive share the step is split equally over the places. A NaN or infinity passes on."""
    shares = np.zeros((designs, len(targets)), np.float32)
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
    return shares
