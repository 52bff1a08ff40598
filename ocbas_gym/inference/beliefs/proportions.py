"""95% intervals for proportions, their paired differences, and means."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.intervals import Z_975, student_975
from ocbas_gym.support.arrays import Bools, Floats


class Difference(NamedTuple):
    """A difference in PCS with its 95% interval, with an entry for each budget."""

    mean: Floats
    low: Floats
    high: Floats


def wilson(correct: Bools) -> tuple[Floats, Floats]:
    """Return the ends of the Wilson interval for each row's proportion."""
    count = correct.shape[1]
    share = correct.mean(axis=1)
    pull = Z_975**2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return np.where(share > 0, centre - half, 0.0), np.where(share < 1, centre + half, 1.0)


def paired(first: Bools, second: Bools) -> Difference:
    """Return each row's proportion in `first` minus that in `second`, over the same episodes.

    The interval is normal. Its variance counts one extra win and one extra loss, so that it has
    some width even if the two never disagreed.
    """
    episodes = first.shape[1]
    wins = (first & ~second).sum(axis=1)
    losses = (second & ~first).sum(axis=1)
    mean = (wins - losses) / episodes
    padded = episodes + 2
    half = Z_975 * np.sqrt(
        ((wins + losses + 2) / padded - ((wins - losses) / padded) ** 2) / padded
    )
    return Difference(mean, np.maximum(mean - half, -1), np.minimum(mean + half, 1))


def mean_margin(samples: Floats) -> Floats:
    """Return half the width of the Student interval for each row's mean, or 0 for one sample."""
    count = samples.shape[-1]
    if count < 2:
        return np.zeros(samples.shape[:-1])
    return student_975(count - 1) * samples.std(axis=-1, ddof=1) / count**0.5
