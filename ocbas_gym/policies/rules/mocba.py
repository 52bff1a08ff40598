"""MOCBA (Lee, Chew, Teng and Goldsman 2010), in time."""

import numpy as np

from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.inference.beliefs.one_output.estimates import TINY, Estimates
from ocbas_gym.policies.rules.baselines import ShrunkOCBAS
from ocbas_gym.policies.targets import toward
from ocbas_gym.support.arrays import Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel, work
from ocbas_gym.support.compiling.same_math import square

_FLOOR = 1e-4  # of the largest share, since the rule may give a design nothing


@kernel
@work(lambda gap, *_: gap.size * gap.shape[1])
def mocba_times(gap: Floats32, std: Floats32, tolerance: Floats32, mean_time: Floats) -> Floats:
    """Return the ratios of the times. As in Theorem 2, each σ² stands for σ²τ.

    With δ = m_jl - m_il and z = δ|δ| / (σ_il² + σ_jl²), take for each j the objective l with the
    largest z. Design i's rival is the j for which that is smallest. A design whose |z| is below
    that of every design whose rival it is gets a_i = (σ_il / δ)². Any other design d gets
    √Σ (a_i σ_dl / σ_il)², over those whose rival it is.
    """
    objectives, designs, episodes = gap.shape
    times = np.zeros((designs, episodes))
    cost = np.empty((objectives, designs))
    rival = np.zeros(designs, np.int64)
    objective = np.zeros(designs, np.int64)
    closeness = np.empty(designs)
    as_a_rival = np.empty(designs)
    for_others = np.empty(designs)
    for e in range(episodes):
        for i in range(designs):
            for k in range(objectives):
                cost[k, i] = square(max(np.float64(std[k, i, e]), TINY)) * mean_time[i, e]
        as_a_rival[:] = np.inf
        for i in range(designs):
            smallest = np.inf
            for j in range(designs):
                largest = -np.inf
                where = 0
                for k in range(objectives):
                    delta = np.float64(gap[k, j, e]) - np.float64(gap[k, i, e])
                    z = delta * abs(delta) / (cost[k, i] + cost[k, j])
                    where = k if z > largest else where
                    largest = max(z, largest)
                if j != i and largest < smallest:
                    smallest = largest
                    rival[i] = j
                    objective[i] = where
            closeness[i] = abs(smallest)
            as_a_rival[rival[i]] = min(as_a_rival[rival[i]], closeness[i])
        for_others[:] = 0.0
        for i in range(designs):
            if closeness[i] < as_a_rival[i] or (closeness[i] == as_a_rival[i] and i < rival[i]):
                k = objective[i]
                d = rival[i]
                delta = abs(np.float64(gap[k, d, e]) - gap[k, i, e]) + tolerance[k, e]
                times[i, e] = cost[k, i] / square(max(delta, TINY))
                for_others[d] += square(times[i, e]) * cost[k, d] / cost[k, i]
        for d in range(designs):
            times[d, e] = times[d, e] if times[d, e] > 0 else np.sqrt(for_others[d])
        floor = _FLOOR * times[:, e].max() + TINY
        for i in range(designs):
            times[i, e] = max(times[i, e], floor)
    return times


class MOCBA(ShrunkOCBAS):
    """The rule for a Pareto set without constraints. With one objective, it is `ocbas-shrunk`."""

    name = "mocba"
    summary = "MOCBA: the published rule for a Pareto set"
    _rule_without_threats = "ocbas-shrunk"

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        if objectives > 1 and not limits:
            return None
        return "mocba is for a Pareto set with no constraints. For this goal, use threats."

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        times = mocba_times(parts.gap, parts.std, parts.tolerance, estimates.mean_time)
        return toward(times, estimates)
