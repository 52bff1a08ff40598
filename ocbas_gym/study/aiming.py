"""Restating a goal as the paper's, so that a rule for finding the very best design pursues it."""

import numpy as np

from ocbas_gym.engine.jit import inline, kernel, lean_kernel
from ocbas_gym.inference.estimates import NEAR_ZERO, TINY, Aim, Estimates
from ocbas_gym.inference.stopping import discount_gaps
from ocbas_gym.inference.variances import NO_SPREAD, steady_variances
from ocbas_gym.study.unpack import unpack, unpack_aim
from ocbas_gym.system.arrays import Floats, Floats32

_LEAST_VARIANCE = 1e-6  # of the pooled one
_LEAST_LEAD = 1e-3
_NEGLIGIBLE_SHARE = 1e-4


@kernel
def _fold(estimates: Estimates, top: int, e: int) -> None:
    """The `top`-th design takes the lead, and each other's gap is its distance from the nearest
    design on the far side of the line between the chosen and the rest."""
    gap = estimates.gap[:, e]
    order = np.argsort(gap, kind="mergesort")
    last_in = gap[order[top - 1]]
    first_out = gap[order[top]]
    for rank, i in enumerate(order):
        gap[i] = max(first_out - gap[i] if rank < top else gap[i] - last_in, TINY)
    estimates.leader[e] = order[top - 1]
    gap[order[top - 1]] = TINY


@inline
def _part_copies(estimates: Estimates, partner: int, e: int) -> None:
    """A design that has matched the partner in every shared run has a gap of 0 with no error, and
    a rule would give it the whole budget. So it is shown as n^¼ / 2 standard errors behind. It then
    still gets a little time, in case it differs from the partner in rare runs."""
    for i in range(len(estimates.gap)):
        copy = estimates.gap[i, e] <= TINY and estimates.variance[i, e] <= NO_SPREAD
        if copy and i != estimates.leader[e]:
            estimates.variance[i, e] = max(estimates.variance[partner, e], _LEAST_VARIANCE)
            count = max(estimates.replications[i, e], 1.0)
            estimates.gap[i, e] = np.sqrt(0.5 * estimates.variance[i, e] / np.sqrt(count))


@kernel
def take_aim(estimates: Estimates, aim: Aim) -> None:
    """Change `estimates` in place. A rival need only be shown not to be the tolerance ahead."""
    designs, episodes = estimates.gap.shape
    for e in range(episodes):
        if aim.top > 1:
            _fold(estimates, aim.top, e)
        partner = aim.partner[e]
        if partner >= 0 and estimates.gap[partner, e] <= TINY:
            estimates.leader[e] = partner
        if partner >= 0:
            _part_copies(estimates, partner, e)
    for i in range(designs):
        for e in range(episodes):
            estimates.gap[i, e] += aim.tolerance[e] if i != estimates.leader[e] else 0.0
    if aim.confidence > 0:
        discount_gaps(estimates, steady_variances(estimates).steady)


@inline
def wanted_lead(estimates: Estimates, aim: Aim, i: int, e: int) -> float:
    """The partner's count, as a multiple of design i's, below which the partner is the better buy.

    It is Theorem 2's ratio for a pair, and at most 1, since only shared replications are paired.
    """
    cost = estimates.mean_time[i, e] / estimates.mean_time[aim.partner[e], e]
    return min(max(aim.lead[i, e] * np.sqrt(cost), _LEAST_LEAD), 1.0)


@lean_kernel
def keep_level(shares: Floats, estimates: Estimates, aim: Aim) -> None:
    """Change `shares` in place: what would take a design too far past its partner is split with
    the partner, so that the new replications are shared."""
    designs, episodes = shares.shape
    whole = estimates.whole_replications
    for e in range(episodes):
        b = aim.partner[e]
        total = NEAR_ZERO
        for i in range(designs):
            total += shares[i, e]
        per_share = (estimates.step_replications[e] if whole else estimates.step_time[e]) / total
        price = 1.0 if whole else estimates.mean_time[b, e]
        reached = estimates.replications[b, e] + shares[b, e] * per_share / price
        for i in range(designs):
            if i != b and shares[i, e] > _NEGLIGIBLE_SHARE * total:
                ratio = wanted_lead(estimates, aim, i, e)
                own = 1.0 if whole else estimates.mean_time[i, e]
                room = (reached - ratio * estimates.replications[i, e]) * price / per_share
                kept = min(
                    max((shares[i, e] + room) * own / (own + ratio * price), 0.0), shares[i, e]
                )
                shares[b, e] += shares[i, e] - kept
                shares[i, e] = kept


@kernel
def aimed(columns: Floats32) -> tuple[Estimates, Aim]:
    """Observations in the goal layout, unpacked and restated as the paper's goal."""
    estimates = unpack(columns)
    aim = unpack_aim(columns)
    take_aim(estimates, aim)
    return estimates, aim
