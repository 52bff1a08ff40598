"""The paper's goal: the design with the best mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.posterior import chance_of_being_best
from ocbas_gym.inference.beliefs.one_output.stopping import discount_gaps
from ocbas_gym.inference.goals.ranking import Ranking
from ocbas_gym.support.arrays import Array, Floats, Ints

_CELLS = 512  # of the quadrature


@dataclass(frozen=True, kw_only=True)
class Best(Ranking):
    top: ClassVar[int] = 1
    planner = "ocbas-shrunk"

    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        return {}

    def _pcs(
        self, estimates: Estimates, steady: Floats, chosen: Ints, tolerance: float, seed: int
    ) -> float:
        errors = np.sqrt(steady / np.maximum(estimates.replications, 1))
        gaps = estimates.gap.copy()
        gaps[chosen] -= tolerance
        gaps -= gaps[chosen]
        sides = np.sign(gaps)  # an agent's own choice may be behind another design
        # With few results, a gap is worth less than its z.
        discount_gaps(estimates._replace(gap=gaps, leader=chosen), steady)
        return min(
            float(chance_of_being_best(sides * np.abs(gaps), errors, _CELLS)[chosen[0], 0]), 1.0
        )
