"""Sequential halving with rationed time (Li and Cheung 2024)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import toward
from ocbas_gym.support.arrays import Floats

_ROUNDING = 1e-6  # of a phase, since the budget left is float32


class SequentialHalving(Policy):
    """Splits the budget into ⌈log₂ k⌉ equal phases, and drops the worse half after each.

    Within a phase the surviving designs get equal numbers of replications. `state` holds the
    survivors. Without it, they are the designs that currently lead.
    """

    name = "halving"
    summary = "sequential halving over time"

    def _shares(self, estimates: Estimates) -> Floats:
        return self._decide(estimates, None, None)[0]

    def _decide(
        self, estimates: Estimates, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Floats, Any]:
        designs = len(estimates.gap)
        phases = math.ceil(math.log2(designs))
        phase = np.floor((1 - estimates.budget_left) * phases + _ROUNDING)
        survivors = np.ceil(designs / 2 ** np.minimum(phase, phases - 1))
        alive = np.ones(estimates.gap.shape, bool) if state is None else state[0].T.copy()
        if episode_start is not None:
            alive |= np.asarray(episode_start, bool)
        cut = np.flatnonzero(alive.sum(axis=0) != survivors)
        if cut.size:
            order = np.lexsort((estimates.gap[:, cut], ~alive[:, cut]), axis=0)
            alive[:, cut] = order.argsort(axis=0) < survivors[cut]
        return toward(alive * estimates.mean_time, estimates), (alive.T,)
