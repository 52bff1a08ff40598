"""Threats: the ways in which the current answer could be wrong.

A threat comes true if all of its *terms* do. Each term is one mean that must cross a limit or pass
another design's. A threat has a separation z², in squared standard errors, and one or two designs
whose sampling errors make it up. Threats are summed for each design as they are found, so none is
stored. docs/methods/outputs.md has the method.
"""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.beliefs.one_output.stopping import log_odds, student
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import square

NO_THREAT = 1e18  # the separation of a design that has no part in any
# A threat's weight is exp(-TEMPER·z²/2). It was chosen on OCBAS-Train-v0, where anything from 2 to
# 8 does about as well. Less wastes time on designs that look close only for want of results.
TEMPER = 3.0
NEAR = 3.0  # standard errors from a limit, within which a design could seem to meet it by luck
_LEAST_WEIGHT = 1e-9  # of a term, so that one with a z of 0 still has its parts


class Criteria(NamedTuple):
    """A goal's outputs: the objectives, and then those that have a limit."""

    objectives: int
    limit: Floats  # [output], like the next: the highest cost that is feasible
    tolerance: Floats


class Threat(NamedTuple):
    """One threat from one design, perhaps against another."""

    separation: float = 0.0
    evidence: float = 0.0  # the log odds against it
    sequential_evidence: float = 0.0  # the same, corrected for testing at every step
    own: float = 0.0  # the design's share of the variance, in any scale
    other: float = 0.0  # and the other's


class ThreatTotals(NamedTuple):
    risk: Floats  # [episode]: the odds of a wrong answer, if the means are `watched`
    evidence: Floats  # [design, episode], like the rest: the least log odds against its being a
    # mistake, that is wrongly in or wrongly out
    separation: Floats  # the least z² of the threats that it has a part in
    part: Floats  # its parts in them, each times that threat's weight over the closest one's


@inline
def no_threats(known: Bools) -> ThreatTotals:
    """Return empty totals. A design with too few results starts as a certain threat."""
    designs, episodes = known.shape
    threats = ThreatTotals(
        np.zeros(episodes),
        np.empty((designs, episodes)),
        np.empty((designs, episodes)),
        np.empty((designs, episodes)),
    )
    for i in range(designs):
        for e in range(episodes):
            unknown = 0.0 if known[i, e] else 1.0
            threats.risk[e] += unknown
            threats.evidence[i, e] = threats.separation[i, e] = (1 - unknown) * NO_THREAT
            threats.part[i, e] = unknown
    return threats


@inline
def _with_term(
    threat: Threat,
    watched: bool,
    gap: float,
    tolerance: float,
    variances: tuple[float, float],
    dof: float,
) -> Threat:
    """Add the condition that a `gap` falls to -`tolerance`. `variances` are the two designs'
    means'.

    Independent terms would add up. But outputs may be strongly correlated, and then the largest
    term is all the evidence there is. So only that counts toward a verdict or a confidence.
    """
    own, other = variances
    if own + other == 0:  # known values, which never change
        return Threat(NO_THREAT, NO_THREAT, NO_THREAT, 0.0, 0.0)
    precision = 1 / (own + other)
    distance = gap + tolerance
    squared = 2 * student(min(distance * distance * precision, NO_THREAT), dof)
    evidence = sequential = squared / 2
    if watched and gap < np.inf:
        sequential = log_odds(gap, tolerance, own + other, dof)
    if distance == 0:  # an exact tie may never part, and would take the whole budget
        squared = math.sqrt(dof) / 4
    weight = (squared + _LEAST_WEIGHT) * precision
    return Threat(
        max(threat.separation, squared) if watched else threat.separation + squared,
        max(threat.evidence, evidence),
        max(threat.sequential_evidence, sequential),
        threat.own + weight * own,
        threat.other + weight * other,
    )


@inline
def _with_own_term(
    threat: Threat, means: Means, output: int, gap: float, tolerance: float, i: int, e: int
) -> Threat:
    variances = means.variance[output, i, e], 0.0
    dof = means.dof[i, e]
    return _with_term(threat, means.watched, gap, tolerance, variances, dof)


@inline
def overtaking(
    threat: Threat, means: Means, criteria: Criteria, output: int, i: int, j: int, e: int
) -> Threat:
    """Add the condition that design i beats j by more than the objective's tolerance."""
    gap = means.mean[output, i, e] - means.mean[output, j, e]
    if gap + criteria.tolerance[output] < 0:
        return threat
    own = means.variance[output, i, e]
    other = means.variance[output, j, e]
    share = own / (own + other) if own > 0 else 0.0
    n_i = means.dof[i, e]
    n_j = means.dof[j, e]
    dof = n_i * n_j / (share * share * n_j + (1 - share) * (1 - share) * n_i)  # Welch's
    return _with_term(threat, means.watched, gap, criteria.tolerance[output], (own, other), dof)


@inline
def catching_up(
    threat: Threat, means: Means, criteria: Criteria, output: int, i: int, j: int, e: int
) -> Threat:
    """Add the same condition as `overtaking`, where an exact tie also counts."""
    level = means.mean[output, i, e] + criteria.tolerance[output] == means.mean[output, j, e]
    if level and means.variance[output, i, e] == 0:
        return threat
    return overtaking(threat, means, criteria, output, i, j, e)


@inline
def becoming_feasible(means: Means, criteria: Criteria, i: int, e: int) -> Threat:
    """Return the threat that design i is inside every limit by the tolerance. It has no terms if
    the design already seems to be."""
    threat = Threat(0.0, 0.0, 0.0, 0.0, 0.0)
    for output in range(criteria.objectives, len(criteria.limit)):
        gap = means.mean[output, i, e] - criteria.limit[output]
        if gap + criteria.tolerance[output] > 0:
            threat = _with_own_term(threat, means, output, gap, criteria.tolerance[output], i, e)
    return threat


@inline
def add_limit_threats(
    threats: ThreatTotals, means: Means, criteria: Criteria, i: int, e: int
) -> None:
    """Add a threat for each limit: that a chosen design exceeds it by the tolerance."""
    for output in range(criteria.objectives, len(criteria.limit)):
        gap = criteria.limit[output] - means.mean[output, i, e]
        empty = Threat(0.0, 0.0, 0.0, 0.0, 0.0)
        threat = _with_own_term(empty, means, output, gap, criteria.tolerance[output], i, e)
        if means.watched and threat.separation < NO_THREAT:
            edge = criteria.limit[output] + criteria.tolerance[output]
            sequential = threat.sequential_evidence - math.log(
                1 + _others_near(means, output, edge, i, e)
            )
            threat = Threat(
                threat.separation, threat.evidence, sequential, threat.own, threat.other
            )
        add_threat(threats, means, threat, i, i, e)


@inline
def _others_near(means: Means, output: int, edge: float, i: int, e: int) -> int:
    """Count the other designs that may lie at this edge of a limit. Each had a chance to seem
    feasible by luck, so the odds against the one that does are multiplied by their number."""
    near = 0
    for j in range(len(means.known)):
        distance = means.mean[output, j, e] - edge
        if j != i and square(distance) < square(NEAR) * means.variance[output, j, e]:
            near += 1
    return near


@inline
def add_threat(
    threats: ThreatTotals,
    means: Means,
    threat: Threat,
    i: int,
    j: int,
    e: int,
    of_other: bool = False,
) -> None:
    """Add design i's threat against j. It would make i a mistake or, with `of_other`, j."""
    if threat.separation >= NO_THREAT:
        return
    mistake = j if of_other else i
    threats.evidence[mistake, e] = min(threats.evidence[mistake, e], threat.evidence)
    if means.watched:
        threats.risk[e] += float(exp(-threat.sequential_evidence))
    if threat.other > 0:
        share = threat.own / (threat.own + threat.other)
        _add_part(threats, i, e, threat.separation, share)
        _add_part(threats, j, e, threat.separation, 1 - share)
    else:
        _add_part(threats, i, e, threat.separation, 1.0)


@inline
def _add_part(threats: ThreatTotals, design: int, e: int, separation: float, part: float) -> None:
    closest = threats.separation[design, e]
    earlier = threats.part[design, e]
    closer = separation < closest
    first = closer and earlier == 0
    lighter = 0.0 if first else float(exp(-0.5 * TEMPER * abs(separation - closest)))
    threats.part[design, e] = part + lighter * earlier if closer else earlier + lighter * part
    threats.separation[design, e] = min(separation, closest)


@inline
def log_weight(separation: float, part: float) -> float:
    """Return the logarithm of a design's weighted parts in all its threats."""
    return float(log(part)) - 0.5 * TEMPER * separation


@kernel
def one_for_each_design(means: Means, gap: Floats, tolerance: float) -> ThreatTotals:
    """Return the threats of a goal that judges each design alone by its first output. Each is that
    the design's `gap` [design, episode] is truly -`tolerance` or less."""
    designs, episodes = gap.shape
    threats = no_threats(means.known)
    for i in range(designs):
        for e in range(episodes):
            empty = Threat(0.0, 0.0, 0.0, 0.0, 0.0)
            threat = _with_own_term(empty, means, 0, gap[i, e], tolerance, i, e)
            add_threat(threats, means, threat, i, i, e)
    return threats
