"""One output's results, in the form that the paper's rules and formulas take.

In that form the designs are independent and all usable. Values are in pooled standard deviations
and rounded to float32, and released trajectories and weights depend on that rounding. This is the
only place where a tally stands for something other than the results themselves.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.tally import Tally, gap_above, sample_mean, scatter, statistics
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST, NEAR_ZERO, TINY, Estimates
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.compiling.jit import inline, kernel
from ocbas_gym.support.compiling.same_math import lower, square

_FAR_BEHIND = 1e6  # where an unusable design is put, in ranges of the others' results


class PaperForm:
    def __init__(self, tally: Tally, usable: Bools) -> None:
        self.tally = tally if usable.all() else _far_behind(tally, ~usable)

    @cached_property
    def _standardised(self) -> tuple[Estimates, Floats]:
        return _standardise(self.tally, room_for(self.tally.anchor.shape[1]))

    def with_more(self, runs: Floats) -> "PaperForm":
        """Return the form as if each design had so many more runs, with the same means and
        variances."""
        count, _, total, squares, busy, _ = self.tally
        more = count + runs
        growth = more / np.maximum(count, 1)
        about_the_mean = total * total / np.maximum(count, 1)
        scatter = np.maximum(squares - about_the_mean, 0) * (more - 1) / np.maximum(count - 1, 1)
        tally = self.tally._replace(
            replications=more,
            total=total * growth,
            squares=scatter + about_the_mean * growth,
            busy=busy * growth,
        )
        return PaperForm(tally, np.ones(len(count), bool))

    @property
    def estimates(self) -> Estimates:
        """The gaps, variances and counts that a policy would see. It has no times."""
        return self._standardised[0]

    @property
    def per_unit(self) -> Floats:
        """The factor [episode] by which the values were multiplied."""
        return self._standardised[1]


def scaled(tolerance: float, per_unit: Floats) -> Floats:
    """Convert a tolerance to the unit of the gaps, for each episode."""
    with np.errstate(over="ignore"):
        return np.minimum(tolerance * per_unit, LARGEST)


def tally_with(tally: Tally, mean: Floats, scatter: Floats) -> Tally:
    """Return a tally with these moments and the same counts and times. It shares all their
    arrays."""
    return tally._replace(anchor=mean, total=np.zeros_like(mean), squares=scatter)


def _far_behind(tally: Tally, unusable: Bools) -> Tally:
    """Return a copy of one episode's tally, in which these designs are far behind all the
    others."""
    found = statistics(tally, 0, 1.0)
    shown = ~unusable & (found.replications > 0)
    worst = span = 0.0
    if shown.any():
        means = found.means[shown]
        spread = np.sqrt(np.nan_to_num(found.variances[shown])).max()
        worst = means.max()
        span = np.ptp(means) + spread + np.abs(means).max() / _FAR_BEHIND
    copy = Tally(*(sums.copy() for sums in tally))
    copy.anchor[unusable] = worst + _FAR_BEHIND * (span or 1.0)
    copy.replications[unusable] = 2
    copy.total[unusable] = 0
    copy.squares[unusable] = 0
    return copy


class Room(NamedTuple):
    """Working space for `pool`. Each array has an entry for each episode."""

    per_unit: Floats  # what values are multiplied by
    least: Floats  # mean
    pooled: Floats  # the sum of the scatters, and then the pooled standard deviation
    dof: Floats
    busy: Floats
    finished: Floats
    typical: Floats  # the mean time of a replication
    per_spent: Floats


def room_for(episodes: int) -> Floats:
    return np.empty((len(Room._fields), episodes))


@inline
def pool(tally: Tally, rows: Floats) -> Room:
    """Compute each episode's pooled statistics, in `rows` from `room_for`."""
    room = Room(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7])
    designs, episodes = tally.replications.shape
    for e in range(episodes):
        room.least[e] = np.inf
        room.pooled[e] = room.dof[e] = room.busy[e] = room.finished[e] = 0.0
    for i in range(designs):
        for e in range(episodes):
            count = tally.replications[i, e]
            mean = sample_mean(tally, i, e)
            room.pooled[e] += scatter(tally, i, e)
            room.least[e] = lower(room.least[e], mean)
            room.dof[e] += max(count - 1, 0.0)
            room.busy[e] += tally.busy[i, e]
            room.finished[e] += count
    for e in range(episodes):
        unit = room.pooled[e] = np.sqrt(room.pooled[e] / max(room.dof[e], 1.0))
        if not unit > 0:  # with no noise seen, the unit is the range of the means
            for i in range(designs):
                if tally.replications[i, e] > 0:
                    unit = max(unit, sample_mean(tally, i, e) - room.least[e])
        room.per_unit[e] = 1 / unit if unit > NEAR_ZERO else 1.0
    return room


@inline
def gap_and_std(tally: Tally, room: Room, i: int, e: int) -> tuple[np.float32, np.float32]:
    count = tally.replications[i, e]
    per_unit = room.per_unit[e]
    gap = gap_above(sample_mean(tally, i, e), room.least[e], room.pooled[e])
    variance = scatter(tally, i, e) * per_unit * per_unit
    std = np.sqrt(np.float32(variance) / np.float32(max(count - 1, 1.0)))
    shown_gap = min(gap * per_unit, LARGEST) if gap < np.inf else 0.0
    return np.float32(shown_gap), std if count > 1 else np.float32(1)


@kernel
def _standardise(tally: Tally, rows: Floats) -> tuple[Estimates, Floats]:
    designs, episodes = tally.replications.shape
    room = pool(tally, rows)
    gaps = np.empty((designs, episodes))
    variances = np.empty((designs, episodes))
    leader = np.zeros(episodes, np.int64)
    for i in range(designs):
        for e in range(episodes):
            gap, std = gap_and_std(tally, room, i, e)
            gaps[i, e] = max(np.float64(gap), TINY)
            variances[i, e] = square(max(np.float64(std), TINY))
            leads = (gap == 0) & (tally.replications[i, e] > 0)
            leader[e] = i if leads else leader[e]
    no_times = gaps[:0]
    no_steps = room.per_unit[:0]
    estimates = Estimates(
        gap=gaps,
        variance=variances,
        replications=tally.replications,
        time=no_times,
        mean_time=no_times,
        leader=leader,
        step_time=no_steps,
        step_replications=no_steps,
        budget_left=no_steps,
        whole_replications=False,
        single_design=False,
        cap=no_steps,
    )
    return estimates, room.per_unit
