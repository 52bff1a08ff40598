"""Top-two Thompson sampling (Russo 2016), weighted by run time."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.beliefs.one_output.posterior import posterior
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@kernel
def top_two(chance: Floats) -> Floats:
    """ψ_i = α_i (β + (1 - β) Σ_{j≠i} α_j / (1 - α_j)), with β = ½ and α = `chance`."""
    designs, episodes = chance.shape
    psi = np.empty((designs, episodes))
    odds = np.empty(designs)
    for episode in range(episodes):
        # The favourite's odds can dwarf the rest, so they stay out of the sums.
        favourite = 0
        for i in range(designs):
            favourite = i if chance[i, episode] > chance[favourite, episode] else favourite
        rivals_chance = NEAR_ZERO
        rivals_odds = 0.0
        for i in range(designs):
            if i != favourite:
                odds[i] = chance[i, episode] / (1 - chance[i, episode])
                rivals_chance += chance[i, episode]
                rivals_odds += odds[i]
        odds[favourite] = chance[favourite, episode] / rivals_chance
        for i in range(designs):
            others = rivals_odds if i == favourite else rivals_odds - odds[i] + odds[favourite]
            psi[i, episode] = chance[i, episode] * (1 + others) / 2
    return psi


def _sample(weights: Floats, draws: Floats, estimates: Estimates) -> Floats:
    """Sample systematically. The offset comes from the observation, so an episode is repeatable."""
    offset = (estimates.replications.sum(axis=0) * _GOLDEN_RATIO + 0.5) % 1
    cumulative = weights.cumsum(axis=0)
    return np.diff(np.floor(draws * (cumulative / cumulative[-1]) + offset), axis=0, prepend=0)


class TopTwoThompson(Policy):
    """Design i runs at a rate ∝ ψ_i / sqrt(μ_i), which is Theorem 2's use of time for a pair."""

    name = "ttts"
    summary = "top-two Thompson sampling"
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        whole = estimates.whole_replications
        single = estimates.single_design
        chance = posterior(estimates, steady_variances(estimates).steady)
        psi = top_two(chance)
        root_time = np.sqrt(estimates.mean_time)
        shares = psi / root_time if whole else psi * root_time
        if whole or single:  # rounding would always drop the unlikely challengers
            return _sample(shares, np.ones(1) if single else estimates.step_replications, estimates)
        return shares
