"""How sure a choice is: the stopping rule.

docs/methods/stopping.md says what is proved of it and what is only measured.
"""

import math

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.engine.kernels.fast_math import exp, log
from ocbas_gym.engine.kernels.jit import inline, kernel, work
from ocbas_gym.engine.kernels.same_math import square
from ocbas_gym.system.arrays import Floats

_LEVEL = 0.01  # a z² below which the discount is lost in the rounding of `log`


@inline
def _pair(estimates: Estimates, steady: Floats, i: int, j: int, e: int) -> tuple[float, float]:
    """The variance of two designs' difference, and its degrees of freedom (Welch).

    Shrinkage may raise a variance here but not lower it, which would flatter a noisy design.
    """
    n_i = max(estimates.replications[i, e], 1.0)
    n_j = max(estimates.replications[j, e], 1.0)
    v_i = max(steady[i, e], estimates.variance[i, e]) / n_i
    v_j = max(steady[j, e], estimates.variance[j, e]) / n_j
    return v_i + v_j, square(v_i + v_j) / (v_i * v_i / n_i + v_j * v_j / n_j)


@inline
def student(squared: float, freedom: float) -> float:
    """The log likelihood ratio z²/2, as it is when the variance has to be estimated."""
    return 0.5 * freedom * float(log(1 + squared / freedom))


@inline
def log_odds(gap: float, tolerance: float, error: float, freedom: float) -> float:
    """Log odds against a rival's being `tolerance` better than the choice that it trails by `gap`.

    Against its being as much worse they are 2·δ·gap / error, as in Frazier's BIZ. Against its
    being where it seems they are z²/2, less Robbins's price of ½·log n for looking at every step.
    The first is z²/2 less a square, so the rule pays the smaller of the two prices.
    """
    squared = square(gap + tolerance) / error
    price = 0.5 * min(square(gap - tolerance) / error, float(log(1 + freedom)))
    return student(max(squared - 2 * price, 0.0), freedom)


@kernel
@work(lambda estimates, steady, tolerance, top: steady.size * top)
def risk(estimates: Estimates, steady: Floats, tolerance: Floats, top: int) -> Floats:
    """The odds of a wrong choice, summed over each pair of a chosen design and one left out."""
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
                error, freedom = _pair(estimates, steady, i, j, e)
                gap = estimates.gap[j, e] - estimates.gap[i, e]
                odds = float(exp(-log_odds(gap, tolerance[e], error, freedom)))
                total[e] += left_out[j, e] * odds
        for e in range(episodes):
            total[e] += 0.0 if estimates.replications[j, e] > 1 else 1.0
    return np.minimum(total, 1.0)


@kernel
def discount_gaps(estimates: Estimates, steady: Floats) -> None:
    """Shrink each gap, in place, to what the stopping rule credits it with. Otherwise a rule would
    pass over a design that is far behind on too few replications, and the run could not stop."""
    designs, episodes = steady.shape
    for j in range(designs):
        for e in range(episodes):
            error, freedom = _pair(estimates, steady, estimates.leader[e], j, e)
            squared = square(estimates.gap[j, e]) / error
            if squared > _LEVEL:
                plain = steady[j, e] / max(estimates.replications[j, e], 1.0)
                plain += steady[estimates.leader[e], e] / max(
                    estimates.replications[estimates.leader[e], e], 1.0
                )
                estimates.gap[j, e] = math.sqrt(2 * student(squared, freedom) * plain)
