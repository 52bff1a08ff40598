"""Restating a goal as the paper's, so that a rule for finding the very best design pursues it."""

import numpy as np

from ocbas_gym.engine.jit import inline, kernel, lean_kernel
from ocbas_gym.inference.estimates import TINY, Aim, Estimates
from ocbas_gym.inference.stopping import discount_gaps
from ocbas_gym.inference.variances import NO_SPREAD, steady_variances
from ocbas_gym.system.arrays import Floats


@kernel
def _fold(estimates: Estimates, top: int, e: int) -> None:
    """The `top`-th design takes the lead, and each other's gap is its distance from the nearest
    design on the far side of the line between the chosen and the rest."""
    gap = estimates.gap[:, e]
    order = np.argsort(gap, kind="mergesort")
    last_in, first_out = gap[order[top - 1]], gap[order[top]]
    for place, i in enumerate(order):
        gap[i] = max(first_out - gap[i] if place < top else gap[i] - last_in, TINY)
    estimates.leader[e], gap[order[top - 1]] = order[top - 1], TINY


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
        for i in range(designs * (partner >= 0)):
            # A copy of the partner could take the whole budget and never part from it. It is
            # given a separation of n^¼ / 2, so that it keeps some in case it differs but rarely.
            copy = estimates.gap[i, e] <= TINY and estimates.variance[i, e] <= NO_SPREAD
            if copy and i != estimates.leader[e]:
                estimates.variance[i, e] = max(estimates.variance[partner, e], 1e-6)
                count = max(estimates.replications[i, e], 1.0)
                estimates.gap[i, e] = np.sqrt(0.5 * estimates.variance[i, e] / np.sqrt(count))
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
    return min(max(aim.lead[i, e] * np.sqrt(cost), 1e-3), 1.0)


@lean_kernel
def keep_level(shares: Floats, estimates: Estimates, aim: Aim) -> None:
    """Change `shares` in place: what would take a design too far past its partner is split with
    the partner, so that the new replications are shared."""
    designs, episodes = shares.shape
    whole = estimates.whole_replications
    for e in range(episodes):
        b, total = aim.partner[e], 1e-300
        for i in range(designs):
            total += shares[i, e]
        per_share = (estimates.step_replications[e] if whole else estimates.step_time[e]) / total
        price = 1.0 if whole else estimates.mean_time[b, e]
        reached = estimates.replications[b, e] + shares[b, e] * per_share / price
        for i in range(designs):
            if i != b and shares[i, e] > 1e-4 * total:
                ratio, own = (
                    wanted_lead(estimates, aim, i, e),
                    1.0 if whole else estimates.mean_time[i, e],
                )
                room = (reached - ratio * estimates.replications[i, e]) * price / per_share
                kept = min(
                    max((shares[i, e] + room) * own / (own + ratio * price), 0.0), shares[i, e]
                )
                shares[b, e] += shares[i, e] - kept
                shares[i, e] = kept
