"""Subset selection and expected opportunity cost, for one output and one episode.

docs/methods/verdict.md has the method and its calibration.
"""

import numpy as np
import scipy

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.variances import PSEUDO_OBSERVATIONS
from ocbas_gym.support.arrays import Bools, Floats

# These three were set by measurement. The rest of 5% allows for adaptive sampling.
_RISK = 0.018  # shared among the close rivals
_CLOSE = 1.0  # standard errors
_FEWEST_CLOSE = 3
_REACH = 6.0  # standard errors, beyond which a posterior has no weight
_CELLS = 64  # of the quadrature


def margins(estimates: Estimates, steady: Floats, last_in: int, top: int) -> Floats:
    """Return for each design the gap behind the last chosen design at which it is ruled out.

    The more designs are close to the leader, the luckier the leader is likely to have been, so the
    margin is wider. Designs that are far behind do not widen it.
    """
    count = np.maximum(estimates.replications[:, 0], 1)
    own = np.maximum(steady, estimates.variance)[:, 0] / count
    variance = own + own[last_in]
    share = own / variance
    results = count + PSEUDO_OBSERVATIONS
    dof = 1 / (share**2 / results + (1 - share) ** 2 / results[last_in])  # Welch's

    def gap_worth(z: float) -> Floats:
        """Return the gap that is worth this z. It inverts `stopping.student`."""
        return np.sqrt(variance * dof * np.expm1(z * z / dof))

    behind = np.abs(estimates.gap[:, 0] - estimates.gap[last_in, 0])
    close = int(np.count_nonzero(behind < gap_worth(_CLOSE))) - 1
    return gap_worth(-scipy.special.ndtri(_RISK / (top * max(close, _FEWEST_CLOSE))))


def expected_loss(gap: Floats, error: Floats, chosen: Bools) -> float:
    """Return how far the best unchosen design is expected to be ahead of the worst chosen one.

    Each true mean is Gaussian with this standard `error`. The result is the integral over t of
    P(best unchosen < t < worst chosen). Below the chosen designs' range, each rival's tail is added
    in closed form.
    """
    low = (gap - _REACH * error)[chosen].max()
    high = (gap + _REACH * error)[chosen].max()
    width = (high - low) / _CELLS
    z = (low + width * (np.arange(_CELLS)[:, None] + 0.5) - gap) / error
    a_chosen_above = 1 - scipy.special.ndtr(z[:, chosen]).prod(axis=1)
    another_below = 1 - scipy.special.ndtr(-z[:, ~chosen & (gap - _REACH * error < high)]).prod(
        axis=1
    )
    inside = width * a_chosen_above @ another_below
    z = ((gap - low) / error)[~chosen]
    tails = error[~chosen] * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * scipy.special.ndtr(-z))
    return float(inside + tails.sum())
