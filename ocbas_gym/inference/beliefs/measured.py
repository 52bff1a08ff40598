"""The running sums of one output's results."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.tally import Tally, empty_tally, record, sample_mean, scatter
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import inline, lean_kernel


class Measured(NamedTuple):
    """The sufficient statistics of one output. Values are costs."""

    tally: Tally
    cubes: Floats  # [design, episode]: the sum of cubed deviations, for the skewness
    low: Floats  # [episode], as are those below: the lowest result of any design
    high: Floats
    exact: Bools  # whether it is a known value of the designs


def nothing_measured(designs: int, episodes: int) -> Measured:
    return Measured(
        tally=empty_tally(designs, episodes),
        cubes=np.zeros((designs, episodes)),
        low=np.full(episodes, np.inf),
        high=np.full(episodes, -np.inf),
        exact=np.zeros(episodes, bool),
    )


def forget(measured: Measured, episodes: Ints) -> None:
    for sums in (*measured.tally, measured.cubes):
        sums[:, episodes] = 0
    measured.low[episodes] = np.inf
    measured.high[episodes] = -np.inf


@inline
def measure(measured: Measured, design: int, episode: int, cost: float, time: float) -> None:
    """Add one result."""
    record(measured.tally, design, episode, cost, time)
    deviation = cost - measured.tally.anchor[design, episode]
    measured.cubes[design, episode] += deviation * deviation * deviation
    measured.low[episode] = min(measured.low[episode], cost)
    measured.high[episode] = max(measured.high[episode], cost)


def measure_afresh(measured: Measured, design: Ints, cost: Floats, time: Floats) -> None:
    """Recompute one episode's sums from its rows, exactly as `measure` would but without compiling.

    A row whose cost is NaN adds only its time.
    """
    forget(measured, np.zeros(1, np.int64))
    tally = measured.tally
    size = len(tally.anchor)
    tally.busy[:, 0] = np.bincount(design, time, size)
    design = design[~np.isnan(cost)]
    cost = cost[~np.isnan(cost)]
    with_results, first = np.unique(design, return_index=True)
    tally.anchor[with_results, 0] = cost[first]
    deviation = cost - tally.anchor[design, 0]
    power = np.ones(len(cost))
    tally.replications[:, 0] = np.bincount(design, minlength=size)
    for sums in (tally.total, tally.squares, measured.cubes):
        power *= deviation
        sums[:, 0] = np.bincount(design, power, size)
    measured.low[0] = cost.min(initial=np.inf)
    measured.high[0] = cost.max(initial=-np.inf)


@lean_kernel
def write_moments(tally: Tally, means: Floats, scatters: Floats) -> None:
    """Write each [design, episode]'s sample mean, and the sum of squared deviations from it."""
    for i in range(len(means)):
        for e in range(means.shape[1]):
            means[i, e] = sample_mean(tally, i, e)
            scatters[i, e] = scatter(tally, i, e)
