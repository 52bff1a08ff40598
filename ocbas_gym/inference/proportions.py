"""95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ocbas_gym.system.arrays import Bools, Floats

Z = float(stats.norm.ppf(0.975))


class Difference(NamedTuple):
    """A difference in PCS with its 95% interval, one entry a budget."""

    mean: Floats
    low: Floats
    high: Floats


def wilson(correct: Bools) -> tuple[Floats, Floats]:
    """The ends of the Wilson interval for each row's proportion."""
    tests = (stats.binomtest(int(np.count_nonzero(row)), len(row)) for row in correct)
    low, high = np.array([test.proportion_ci(method="wilson") for test in tests]).T
    return low, high


def paired(first: Bools, second: Bools) -> Difference:
    """Each row of `first` less that of `second`, over the same episodes.

    The interval is normal. Its variance counts one extra win and one extra loss, so that it has
    some width even if the two never disagreed.
    """
    episodes = first.shape[1]
    wins = (first & ~second).sum(axis=1)
    losses = (second & ~first).sum(axis=1)
    mean = (wins - losses) / episodes
    padded = episodes + 2
    half = Z * np.sqrt(((wins + losses + 2) / padded - ((wins - losses) / padded) ** 2) / padded)
    return Difference(mean, np.maximum(mean - half, -1), np.minimum(mean + half, 1))


def mean_margin(samples: Floats) -> Floats:
    """Half the width of the Student interval for each row's mean; 0 for a single sample."""
    count = samples.shape[-1]
    if count < 2:
        return np.zeros(samples.shape[:-1])
    return stats.t.ppf(0.975, count - 1) * samples.std(axis=-1, ddof=1) / count**0.5
