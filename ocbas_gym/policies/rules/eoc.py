"""OCBA-EOC (He, Chick and Chen 2007), per unit time."""

import math

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.engine.kernels.jit import inline, kernel
from ocbas_gym.policies.rules.knowledge_gradient import log_loss
from ocbas_gym.policies.rules.lookahead import Lookahead
from ocbas_gym.system.arrays import Floats

_NEGLIGIBLE = -40.0  # the log of a term that adds nothing beside the largest


@inline
def _log_term(gap: float, error: float) -> float:
    """The log of s·Ψ(δ / s), where s² is the `error` of the gap δ."""
    return 0.5 * math.log(error) + log_loss(gap / math.sqrt(error))


@kernel
def fall_per_time(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
    """How far `extra` more replications of a design lower the bound Σ s_j Ψ(δ_j / s_j), over their
    time. The terms are taken relative to the largest, since they underflow in a long run."""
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
    """The whole step goes where it most lowers a bound on the expected opportunity cost."""

    name = "eoc"
    summary = "OCBA-EOC: lowers the expected opportunity cost, per unit time"
    _scores = staticmethod(fall_per_time)
