"""Variances that are steadier than each design's own sample variance."""

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.inference.estimates import TINY, Estimates
from ocbas_gym.system.arrays import Floats

_PSEUDO_OBSERVATIONS = 4


@kernel
def shrunk_variances(estimates: Estimates) -> Floats:
    """Each sample variance, as if four more observations had shown the pooled variance."""
    designs, episodes = estimates.gap.shape
    pooled, freedom = np.full(episodes, TINY**2), np.full(episodes, TINY**2)
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            pooled[episode] += own * estimates.variance[design, episode]
            freedom[episode] += own
    for episode in range(episodes):
        pooled[episode] *= _PSEUDO_OBSERVATIONS / freedom[episode]
    shrunk = np.empty((designs, episodes))
    for design in range(designs):
        for episode in range(episodes):
            own = max(estimates.replications[design, episode] - 1, 0.0)
            scatter = own * estimates.variance[design, episode] + pooled[episode]
            shrunk[design, episode] = scatter / (own + _PSEUDO_OBSERVATIONS)
    return shrunk
