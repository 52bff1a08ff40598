"""The stopping rule: a bound on the probability of a wrong selection.

docs/methods/stopping.md says what is proved and what is only measured.
"""

import math

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import inline, kernel, work
from ocbas_gym.support.compiling.same_math import square

_NEGLIGIBLE_Z2 = 0.01  # a z² below which the discount is lost in the rounding of `log`


@inline
def _pair(estimates: Estimates, steady: Floats, i: int, j: int, e: int) -> tuple[float, float]:
    """Return the variance of two designs' difference, and Welch's degrees of freedom.

    Shrinkage may raise a variance here but not lower it, which would flatter a noisy design.
    """
    n_i = max(estimates.replications[i, e], 1.0)
    n_j = max(estimates.replications[j, e], 1.0)
    v_i = max(steady[i, e], estimates.variance[i, e]) / n_i
    v_j = max(steady[j, e], estimates.variance[j, e]) / n_j
    return v_i + v_j, square(v_i + v_j) / (v_i * v_i / n_i + v_j * v_j / n_j)


@inline
def student(squared: float, dof: float) -> float:
    """Return the log likelihood ratio z²/2, corrected for an estimated variance."""
    return 0.5 * dof * float(log(1 + squared / dof))


@inline
def log_odds(gap: float, tolerance: float, variance: float, dof: float) -> float:
    """Return the log odds against a rival that trails by `gap` being better by `tolerance`.

    If the alternative is that it is worse by the tolerance δ, they are 2·δ·gap / variance, as in
    Frazier's BIZ. If the alternative is its sample mean, they are z²/2, minus Robbins's penalty of
    ½·log n for testing at every step. The first is z²/2 minus a square, so the rule takes the
    smaller of the two penalties.
    """
    squared = square(gap + tolerance) / variance
    penalty = 0.5 * min(square(gap - tolerance) / variance, float(log(1 + dof)))
    return student(max(squared - 2 * penalty, 0.0), dof)


@kernel
@work(lambda estimates, steady, tolerance, top: steady.size * top)
def risk(estimates: Estimates, steady: Floats, tolerance: Floats, top: int) -> Floats:
    """Return the odds of a wrong selection, summed over all pairs of a chosen and an unchosen
    design."""
    designs, episodes = steady.shape
    total = np.zeros(episodes)
    chosen = np.empty((top, episodes), np.int64)
    left_out = np.ones((designs, episodes))
    for e in range(episodes):
        if top == 1:
            chosen[0, e] = estimates.leader[e]
        else:
            order = np.argsort(estimates.gap[:, e], kind="mergesort")
            for rank in range(top):
                chosen[rank, e] = order[rank]
        for rank in range(top):
            left_out[chosen[rank, e], e] = 0.0
    for j in range(designs):
        # This spares most of the designs × top pairs.
        is_settled = top > 1 and (total.min() >= 1 or left_out[j].max() == 0)
        for rank in range(0 if is_settled else top):
            for e in range(episodes):
                i = chosen[rank, e]
                variance, dof = _pair(estimates, steady, i, j, e)
                gap = estimates.gap[j, e] - estimates.gap[i, e]
                odds = float(exp(-log_odds(gap, tolerance[e], variance, dof)))
                total[e] += left_out[j, e] * odds
        for e in range(episodes):
            total[e] += 0.0 if estimates.replications[j, e] > 1 else 1.0
    return np.minimum(total, 1.0)


@kernel
def discount_gaps(estimates: Estimates, steady: Floats) -> None:
    """Shrink each gap, in place, to the evidence that the stopping rule credits it with.

    Otherwise an allocation rule would neglect a design that is far behind on too few replications,
    and the episode could never stop.
    """
    designs, episodes = steady.shape
    for j in range(designs):
        for e in range(episodes):
            variance, dof = _pair(estimates, steady, estimates.leader[e], j, e)
            squared = square(estimates.gap[j, e]) / variance
            if squared > _NEGLIGIBLE_Z2:
                plain = steady[j, e] / max(estimates.replications[j, e], 1.0)
                plain += steady[estimates.leader[e], e] / max(
                    estimates.replications[estimates.leader[e], e], 1.0
                )
                estimates.gap[j, e] = math.sqrt(2 * student(squared, dof) * plain)
