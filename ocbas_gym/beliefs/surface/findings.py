"""What has been seen of every design, as the surfaces take it."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.beliefs.intervals import intervals
from ocbas_gym.beliefs.measured import Measured
from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.beliefs.surface.output import Sample
from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.engine.tally import Tally, statistics
from ocbas_gym.system.arrays import Array, Bools, Floats, Ints
from ocbas_gym.system.lazy import lazy

FEWEST_DESIGNS = 4  # with a result, for a surface
_COVER = 40  # evenly spread designs, for each factor
_MOST_COVER = 250
_NEIGHBOURS = 3  # that have been tried, from which a design's time and its chance to work come
_BAD_LUCK = 1e-3  # the chance below which a design's failures are its own
_MOST_CHANCES = 12
_QUICKEST = 1e-3  # of the mean run time: no design is taken to be quicker
_TOUCHING = 1e-9  # a distance


class Findings:
    """`measured` is of each output of the goal, in one episode. `known_costs` [output, design] is
    NaN for an output that is simulated. The other arrays are [design]. If it `shares_seeds`, most
    runs had the same random inputs as other designs' runs."""

    def __init__(
        self,
        space: Space,
        measured: Sequence[Measured],
        known_costs: Floats,
        successes: Array,
        failures: Array,
        shares_seeds: bool = False,
    ) -> None:
        self.space = space
        self.shares_seeds = shares_seeds
        self.known_costs = known_costs
        self.successes = successes.astype(np.float64)
        self.failures = failures.astype(np.float64)
        self.tried = np.flatnonzero(successes + failures)
        self._runs = successes[self.tried] + failures[self.tried]
        self._time = measured[0].tally.busy[self.tried, 0]
        self.runs = int(self._runs.sum())
        self.time = float(self._time.sum())
        self.samples = {
            output: self._sample(measured[output].tally)
            for output in np.flatnonzero(np.isnan(known_costs[:, 0])).tolist()
        }
        # The designs that may be chosen.
        self.sound = np.intersect1d(self.tried[successes[self.tried] > 0], space.allowed, True)
        self.of_the_sound = [_only(each, self.sound) for each in measured]

    def _sample(self, tally: Tally) -> Sample:
        designs = self.tried[tally.replications[self.tried, 0] > 0]
        count, anchor, total, squares = (sums[designs, 0] for sums in tally[:4])
        scatter = np.maximum(squares - total * (total / count), 0.0)
        return Sample(designs, count, anchor + total / count, scatter)

    @property
    def are_enough(self) -> bool:
        return len(self.sound) >= FEWEST_DESIGNS

    @property
    def run_time(self) -> float:
        """The mean, or 1 if none has shown."""
        return self.time / max(self.runs, 1) or 1.0

    @lazy
    def coverage(self) -> float:
        """How well the tried designs cover the rest. Below 1, a whole valley may lie unseen."""
        enough = min(_COVER * self.space.factors, _MOST_COVER, len(self.space.allowed) / 2)
        return self.space.covered_by(self.tried) / enough

    def lacking(self) -> Floats:
        """[design]: how many more runs it needs, before its own can be gone by."""
        lacking = np.zeros(len(self.successes))
        allowed = self.space.allowed
        lacking[allowed] = np.maximum(ENOUGH - self.successes - self.failures, 0)[allowed]
        return lacking

    def own_means(self) -> Floats:
        """[output, sound design]: the sample means."""
        costs = self.known_costs[:, self.sound]
        for output, sample in self.samples.items():
            costs[output] = sample.mean[np.searchsorted(sample.designs, self.sound)]
        return costs

    def own_lows(self, output: int) -> Floats:
        """[sound design]: the low end of its own mean's interval, or NaN if it has none."""
        own = statistics(self.of_the_sound[output].tally, 0, 1.0)
        return own.means - intervals(own)

    def times_of(self, designs: Ints) -> Floats:
        """Each one's mean time."""
        if not self.time:
            return np.ones(len(designs))
        return np.maximum(self._mean_of(self._time, designs), _QUICKEST * self.run_time)

    def chances_to_work(self, designs: Ints) -> Floats:
        """That a run of each does not fail."""
        if not self.failures[self.tried].any():
            return np.ones(len(designs))
        return self._mean_of(self.successes[self.tried], designs)

    def _mean_of(self, totals: Floats, designs: Ints) -> Floats:
        """For one run of each, given the `totals` [tried design]. Its neighbours together count as
        one run of its own."""
        if len(self.tried) < 2:
            return np.full(len(designs), totals.sum() / self.runs)
        place, distance = self.space.neighbours(designs, self.tried, _NEIGHBOURS + 1)
        is_itself = self.tried[place] == designs[:, None]
        weight = np.where(is_itself, 0.0, 1 / (distance + _TOUCHING) ** 2)
        weight[~is_itself.any(axis=1), _NEIGHBOURS:] = 0
        nearby = np.average((totals / self._runs)[place], axis=1, weights=weight)
        own = (is_itself * totals[place]).sum(axis=1)
        return (nearby + own) / (1 + (is_itself * self._runs[place]).sum(axis=1))

    def hopeless(self, designs: Ints) -> Bools:
        """Whether each has failed too often for chance, or lies among designs that have never
        worked."""
        hopeless = np.zeros(len(designs), bool)
        if len(self.tried) == len(self.sound):
            return hopeless
        by_chance = (self.failures[self.sound].sum() + 1) / (self.runs + 2)
        chances = min(np.log(_BAD_LUCK) / np.log(by_chance), _MOST_CHANCES)
        hopeless |= self.failures[designs] >= max(chances, ENOUGH)
        hopeless |= self.chances_to_work(designs) == 0
        return hopeless & (self.successes[designs] == 0)


def _only(measured: Measured, designs: Ints) -> Measured:
    tally = Tally._make(sums[designs] for sums in measured.tally)
    return Measured(
        tally, measured.cubes[designs], measured.low.copy(), measured.high.copy(), measured.exact
    )
