"""The m designs with the best means."""

from dataclasses import dataclass

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.goals.ranking import Ranking
from ocbas_gym.inference.goals.verdict import draws_for
from ocbas_gym.support.arrays import Array, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Top(Ranking):
    top: int
    planner = "ocba-m"

    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        return {"top": choice.T}

    def _pcs(
        self, estimates: Estimates, steady: Floats, chosen: Ints, tolerance: float, seed: int
    ) -> float:
        errors = np.sqrt(steady / np.maximum(estimates.replications, 1))
        gaps = estimates.gap.copy()
        gaps[chosen] -= tolerance
        designs = len(gaps)
        draws = np.random.default_rng(seed).normal(gaps, errors, (designs, draws_for(designs)))
        inside = np.isin(np.arange(designs), chosen)
        return float((draws[inside].max(axis=0) < draws[~inside].min(axis=0)).mean())
