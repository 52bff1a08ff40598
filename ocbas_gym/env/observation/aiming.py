"""Restating a goal as the paper's, so that a rule for finding the very best design pursues it."""

import numpy as np

from ocbas_gym.env.observation.columns import DESIGNS, plain_width
from ocbas_gym.env.observation.unpack import unpack, unpack_aim
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, TINY, Aim, Estimates
from ocbas_gym.inference.beliefs.one_output.stopping import discount_gaps
from ocbas_gym.inference.beliefs.one_output.variances import NO_SPREAD, steady_variances
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import lower

_LEAST_VARIANCE = 1e-6  # of the pooled one
_LEAST_LEAD = 1e-3
_NEGLIGIBLE_SHARE = 1e-4


@kernel
def _fold(estimates: Estimates, top: int, e: int) -> None:
    """Make the `top`-th design the leader. Each other design's gap becomes its distance from the
    nearest design on the other side of the boundary between the chosen and the rest."""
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
    """Separate designs that have matched the partner in every shared run.

    Their gap is 0 with no variance, so a rule would give them the whole budget. They are shown as
    n^¼ / 2 standard errors behind instead, and still get a little time in case they differ in rare
    runs.
    """
    for i in range(len(estimates.gap)):
        copy = estimates.gap[i, e] <= TINY and estimates.variance[i, e] <= NO_SPREAD
        if copy and i != estimates.leader[e]:
            estimates.variance[i, e] = max(estimates.variance[partner, e], _LEAST_VARIANCE)
            count = max(estimates.replications[i, e], 1.0)
            estimates.gap[i, e] = np.sqrt(0.5 * estimates.variance[i, e] / np.sqrt(count))


@kernel
def take_aim(estimates: Estimates, aim: Aim) -> None:
    """Adjust `estimates` in place, so that a rival need only be shown not to lead by the
    tolerance."""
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
def wanted_lead(lead: float, mean_time: float, partners_time: float) -> float:
    """Return the ratio of the partner's count to a design's, below which the partner should run
    next.

    It is Theorem 2's ratio for a pair, and at most 1, since only shared replications are paired.
    """
    return min(max(lead * np.sqrt(mean_time / partners_time), _LEAST_LEAD), 1.0)


@kernel
def keep_level(shares: Floats, estimates: Estimates, aim: Aim) -> None:
    """Adjust `shares` in place, so that no design gets too far ahead of its partner. The excess is
    split with the partner, so that the new replications are shared."""
    designs, episodes = shares.shape
    whole = estimates.whole_replications
    total = np.full(episodes, NEAR_ZERO)
    per_share = np.empty(episodes)
    partners_time = np.empty(episodes)
    reached = np.empty(episodes)
    partners_share = np.empty(episodes)
    for i in range(designs):
        for e in range(episodes):
            total[e] += shares[i, e]
    for e in range(episodes):
        b = aim.partner[e]
        step = estimates.step_replications[e] if whole else estimates.step_time[e]
        per_share[e] = step / total[e]
        partners_time[e] = estimates.mean_time[b, e]
        partners_share[e] = shares[b, e]
        price = 1.0 if whole else partners_time[e]
        reached[e] = estimates.replications[b, e] + shares[b, e] * per_share[e] / price
    for i in range(designs):
        for e in range(episodes):
            share = shares[i, e]
            mean_time = estimates.mean_time[i, e]
            ratio = wanted_lead(aim.lead[i, e], mean_time, partners_time[e])
            own = 1.0 if whole else mean_time
            price = 1.0 if whole else partners_time[e]
            room = (reached[e] - ratio * estimates.replications[i, e]) * price / per_share[e]
            kept = min(max((share + room) * own / (own + ratio * price), 0.0), share)
            matters = (i != aim.partner[e]) & (share > _NEGLIGIBLE_SHARE * total[e])
            kept = lower(share, kept if matters else np.inf)
            partners_share[e] += share - kept
            shares[i, e] = kept
    for e in range(episodes):
        shares[aim.partner[e], e] = partners_share[e]


@kernel
def aimed(columns: Floats32) -> tuple[Estimates, Aim]:
    """Decode observations in the goal's layout, and restate them as the paper's goal."""
    estimates = unpack(columns[: plain_width(int(columns[DESIGNS, 0]))])
    aim = unpack_aim(columns)
    take_aim(estimates, aim)
    return estimates, aim
