"""Each output's sample means and their errors, for a goal that is given by its threats."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import lean_kernel
from ocbas_gym.engine.tally import Tally, sample_mean, scatter
from ocbas_gym.system.arrays import Floats

_PSEUDO_OBSERVATIONS = 4
_LEAST_VARIANCE = 1e-200  # so that every ratio is finite


class Means(NamedTuple):
    """Values are costs, in each output's own unit."""

    mean: Floats  # [output, design, episode], like the next. Infinite with no result
    error: Floats  # the variance of that mean, which is never 0
    replications: Floats  # [design, episode]


def means_of(tallies: list[Tally]) -> Means:
    shape = (len(tallies), *tallies[0].replications.shape)
    means = Means(np.empty(shape), np.empty(shape), tallies[0].replications)
    for output, tally in enumerate(tallies):
        _write_output(tally, means.mean[output], means.error[output])
    return means


@lean_kernel
def _write_output(tally: Tally, mean: Floats, error: Floats) -> None:
    """A variance is shrunk toward the pooled one if that raises it. Lowering it would flatter a
    noisy design."""
    designs, episodes = mean.shape
    for e in range(episodes):
        pooled = freedom = 0.0
        for i in range(designs):
            pooled += scatter(tally, i, e)
            freedom += max(tally.replications[i, e] - 1, 0.0)
        pooled /= max(freedom, 1.0)
        for i in range(designs):
            count = max(tally.replications[i, e], 1.0)
            own = scatter(tally, i, e)
            shrunk = (own + _PSEUDO_OBSERVATIONS * pooled) / (count - 1 + _PSEUDO_OBSERVATIONS)
            mean[i, e] = sample_mean(tally, i, e)
            error[i, e] = max(own / max(count - 1, 1.0), shrunk, _LEAST_VARIANCE) / count
