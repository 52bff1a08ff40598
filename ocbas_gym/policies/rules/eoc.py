"""OCBA-EOC (He, Chick and Chen 2007), per unit time."""

import math

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.policies.rules.knowledge_gradient import log_loss
from ocbas_gym.policies.rules.lookahead import Lookahead
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline, kernel

_NEGLIGIBLE = -40.0  # the log of a term that adds nothing beside the largest


@inline
def _log_term(gap: float, variance: float) -> float:
    """Return the log of s·Ψ(δ / s), where s² is the variance of the gap δ."""
    return 0.5 * math.log(variance) + log_loss(gap / math.sqrt(variance))


@kernel
def fall_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """Return how far `extra` replications of each design lower Σ s_j Ψ(δ_j / s_j), per unit time.

    The terms are taken relative to the largest, since they underflow in a long episode.
    """
    designs, episodes = variance.shape
    fall = np.zeros((designs, episodes))
    terms = np.empty(designs)
    count = np.maximum(estimates.replications, 1.0)
    now = variance / count
    after = variance / (count + extra)
    for e in range(episodes):
        b = estimates.leader[e]
        for j in range(designs):
            terms[j] = _log_term(estimates.gap[j, e], now[j, e] + now[b, e])
        terms[b] = -np.inf
        largest = terms.max()
        for j in range(designs):
            if terms[j] - largest > _NEGLIGIBLE:
                gap = estimates.gap[j, e]
                term = math.exp(terms[j] - largest)
                fall[j, e] = term - math.exp(_log_term(gap, after[j, e] + now[b, e]) - largest)
                fall[b, e] += term - math.exp(_log_term(gap, now[j, e] + after[b, e]) - largest)
    return fall / (extra * estimates.mean_time)


class EOC(Lookahead):
    """Gives the whole step to the design that most lowers a bound on the expected opportunity
    cost."""

    name = "eoc"
    summary = "OCBA-EOC: lowers the expected opportunity cost, per unit time"
    _scores = staticmethod(fall_per_time)
