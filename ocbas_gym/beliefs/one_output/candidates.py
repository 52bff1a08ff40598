"""For one output and one run: which designs cannot be ruled out, and what the choice may lose.

docs/methods/verdict.md has the method, and how well it holds.
"""

import numpy as np

from ocbas_gym.beliefs.distributions import normal_cdf, normal_quantile
from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.beliefs.one_output.variances import PSEUDO_OBSERVATIONS
from ocbas_gym.system.arrays import Bools, Floats

# These three were set by measurement. The rest of 5% allows for adaptive sampling.
_RISK = 0.018  # shared among the close rivals
_CLOSE = 1.0  # standard errors
_FEWEST_CLOSE = 3
_REACH = 6.0  # standard errors, beyond which a posterior has no weight
_CELLS = 64  # of the quadrature


def margins(estimates: Estimates, steady: Floats, last_in: int, top: int) -> Floats:
    """[design]: the gap behind the last chosen design at which it is ruled out.

    The more designs are level with the leader, the luckier it is likely to have been, and so the
    more it takes. Designs that are far behind do not add to that.
    """
    count = np.maximum(estimates.replications[:, 0], 1)
    own = np.maximum(steady, estimates.variance)[:, 0] / count
    error = own + own[last_in]
    share = own / error
    results = count + PSEUDO_OBSERVATIONS
    freedom = 1 / (share**2 / results + (1 - share) ** 2 / results[last_in])  # Welch's

    def gap_worth(z: float) -> Floats:
        """The inverse of `stopping.student`."""
        return np.sqrt(error * freedom * np.expm1(z * z / freedom))

    behind = np.abs(estimates.gap[:, 0] - estimates.gap[last_in, 0])
    close = int(np.count_nonzero(behind < gap_worth(_CLOSE))) - 1
    return gap_worth(-normal_quantile(_RISK / (top * max(close, _FEWEST_CLOSE))))


def expected_loss(gap: Floats, error: Floats, chosen: Bools) -> float:
    """The mean of how far the best design left out is ahead of the worst chosen, if each true mean
    is Gaussian with this standard `error`.

    It is the integral over t of P(best left out < t < worst chosen). Below the chosen designs'
    reach, each rival's tail is added in closed form.
    """
    low = (gap - _REACH * error)[chosen].max()
    high = (gap + _REACH * error)[chosen].max()
    width = (high - low) / _CELLS
    z = (low + width * (np.arange(_CELLS)[:, None] + 0.5) - gap) / error
    a_chosen_above = 1 - normal_cdf(z[:, chosen]).prod(axis=1)
    another_below = 1 - normal_cdf(-z[:, ~chosen & (gap - _REACH * error < high)]).prod(axis=1)
    inside = width * a_chosen_above @ another_below
    z = ((gap - low) / error)[~chosen]
    tails = error[~chosen] * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * normal_cdf(-z))
    return float(inside + tails.sum())
