"""What an experimenter knows of each design: its finished replications and its time."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import TIES, below, word
from ocbas_gym.support.arrays import Floats, Ints, Words
from ocbas_gym.support.compiling.jit import inline, lean_kernel, work

_ROUNDING_OF_A_MEAN = 5e-16  # about two units in its last digit
ROUNDING_OF_SUMS = 1e-13  # in standard deviations: the rounding error of a long sum


class Tally(NamedTuple):
    """Running sums, each [design, episode]. Values are costs: smaller is better.

    Sums are taken about the design's first value, so a mean near 1e9 costs no precision and a
    constant has a variance of exactly zero.
    """

    replications: Floats
    anchor: Floats
    total: Floats
    squares: Floats
    busy: Floats  # the total time of the finished replications
    granted: Floats  # `busy`, plus the time spent so far on an unfinished replication


class Statistics(NamedTuple):
    """One episode's raw statistics, with an entry for each design. NaN means too few runs."""

    replications: Ints
    means: Floats
    variances: Floats
    mean_times: Floats
    time_granted: Floats


def empty_tally(designs: int, episodes: int) -> Tally:
    return Tally(*(np.zeros((designs, episodes)) for _ in Tally._fields))


@inline
def record(tally: Tally, design: int, episode: int, cost: float, time: float) -> None:
    if tally.replications[design, episode] == 0:
        tally.anchor[design, episode] = cost
    deviation = cost - tally.anchor[design, episode]
    tally.replications[design, episode] += 1
    tally.total[design, episode] += deviation
    tally.squares[design, episode] += deviation * deviation
    tally.busy[design, episode] += time


@inline
def sample_mean(tally: Tally, design: int, episode: int) -> float:
    """Return the sample mean. It is infinite without results, so that such a design ranks last."""
    count = tally.replications[design, episode]
    mean = tally.anchor[design, episode] + tally.total[design, episode] / max(count, 1.0)
    return mean if count > 0 else np.inf


@inline
def scatter(tally: Tally, design: int, episode: int) -> float:
    """Return the sum of squared deviations from the sample mean."""
    total = tally.total[design, episode]
    count = max(tally.replications[design, episode], 1.0)
    return max(tally.squares[design, episode] - total * (total / count), 0.0)


@inline
def gap_above(mean: float, least: float, spread: float) -> float:
    """Return `mean - least`, or 0 if they differ only by rounding."""
    gap = mean - least
    return gap if gap > _ROUNDING_OF_A_MEAN * abs(least) + ROUNDING_OF_SUMS * spread else 0.0


def select(tally: Tally, keys: Words, top: int) -> Ints:
    """Return each episode's `top` designs by sample mean, as [rank, episode]. Ties are random."""
    designs, episodes = tally.replications.shape
    selected = np.empty((top, episodes), np.int64)
    _select(tally, keys, selected, np.empty(designs))
    return selected


@lean_kernel
@work(lambda tally, keys, selected, means: len(means) * selected.size)
def _select(tally: Tally, keys: Words, selected: Ints, means: Floats) -> None:
    """Fill `selected`. In the scratch array `means`, NaN marks a design already selected."""
    designs, episodes = tally.replications.shape
    for episode in range(episodes):
        for design in range(designs):
            means[design] = sample_mean(tally, design, episode)
        for rank in range(len(selected)):
            leader = 0
            least = np.inf
            for design in range(designs):
                if means[design] < least:
                    leader = design
                    least = means[design]
            count = tally.replications[leader, episode]
            spread = np.sqrt(scatter(tally, leader, episode) / (count + 1))
            ties = 0
            for design in range(designs):
                mean = means[design]
                if mean == least or (mean > least and gap_above(mean, least, spread) == 0):
                    ties += 1
                    if below(word(word(keys[episode], TIES), rank * designs + design), ties) == 0:
                        selected[rank, episode] = design
            means[selected[rank, episode]] = np.nan


def statistics(tally: Tally, episode: int, sign: float) -> Statistics:
    """Return one episode's statistics in the user's units. `sign` is -1 when maximising."""
    count, anchor, total, squares = (sums[:, episode] for sums in tally[:4])
    means = anchor + total / np.maximum(count, 1.0)
    scatters = np.maximum(squares - total * (total / np.maximum(count, 1.0)), 0.0)
    return Statistics(
        replications=count.astype(np.int64),
        means=np.where(count > 0, sign * means + 0.0, np.nan),
        variances=scatters / np.where(count > 1, count - 1, np.nan),
        mean_times=tally.busy[:, episode] / np.where(count > 0, count, np.nan),
        time_granted=tally.granted[:, episode].copy(),
    )
