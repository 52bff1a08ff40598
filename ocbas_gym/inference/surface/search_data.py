"""The results as a search sees them. Only the designs that have run take any room."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ocbas_gym.engine.tally import Tally, statistics
from ocbas_gym.inference.beliefs.intervals import intervals
from ocbas_gym.inference.beliefs.measured import Measured
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.models.base import Data, Focus, Points
from ocbas_gym.inference.models.time_trend import TimeTrend
from ocbas_gym.inference.pending import Pending
from ocbas_gym.space.registry import Registry
from ocbas_gym.space.search_space import SearchSpace
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints

FEWEST_DESIGNS = 4  # with a result, for a model to be fitted
_LONG = 100  # runs for each factor
_COVER = 40  # evenly spread designs for each factor, that count as covering the space
_MOST_COVER = 250
_NEIGHBOURS = 3  # tried designs, from which a design's run time and failure rate are estimated
_BAD_LUCK = 1e-3  # the probability below which a design's failures are blamed on it
_MOST_CHANCES = 12
_QUICKEST = 1e-3  # of the mean run time: no design is taken to be quicker
_MUCH_SLOWER = 3.0
_TOUCHING = 1e-9  # a distance


KnownCosts: TypeAlias = Mapping[int, Callable[[Ints], Floats]]  # by output, for any keys


def known_in(costs: Floats) -> KnownCosts:
    """Look up listed designs in costs [output, design] that are NaN for a simulated output."""
    return {output: own.__getitem__ for output, own in enumerate(costs) if not np.isnan(own).all()}


class Outside(NamedTuple):
    """Earlier runs of designs that are not in the space. Only the models see them."""

    table: Floats  # [design, factor]
    tallies: Sequence[Tally]  # of each output


class SearchData:
    """Its arguments have an entry for each design of the registry. Its methods go by keys.

    `measured` has each output of the goal, for one episode. If it `shares_seeds`, most runs had the
    same random inputs as others.
    """

    def __init__(
        self,
        space: SearchSpace,
        measured: Sequence[Measured],
        known_costs: KnownCosts,
        successes: Array,
        failures: Array,
        shares_seeds: bool = False,
        registry: Registry | None = None,
        outside: Outside | None = None,
        has_a_baseline: bool = False,
    ) -> None:
        self.space = space
        self.shares_seeds = shares_seeds
        self.registry = registry or Registry()
        self._outside = outside
        self.has_a_baseline = has_a_baseline
        self._known_costs = known_costs
        self.outputs = len(measured)
        self.simulated = [output for output in range(self.outputs) if output not in known_costs]

        indices = np.flatnonzero(successes + failures)
        indices = indices[np.argsort(self.registry.keys(indices))]
        self.tried = self.registry.keys(indices)  # in increasing order
        self._tallies = [Tally._make(sums[indices] for sums in each.tally) for each in measured]
        self._successes = successes[indices].astype(np.float64)
        self._failures = failures[indices].astype(np.float64)
        self._runs = self._successes + self._failures
        self._time = self._tallies[0].busy[:, 0]
        self.runs = int(self._runs.sum())
        self.time = float(self._time.sum())
        self._is_usable = (self._successes > 0) & space.allows(self.tried)
        self.usable = self.tried[self._is_usable]  # the designs that may be chosen

    def points(self, designs: Ints) -> Points:
        return Points(self.space.encode(designs), designs)

    def for_model(self, output: int, focus: Focus) -> Data:
        tally = self._tallies[output]
        points = self.points(self.tried)
        if self._outside:
            table, tallies = self._outside
            tally = Tally._make(map(np.concatenate, zip(tally, tallies[output], strict=True)))
            keys = np.append(points.keys, -2 - np.arange(len(table)))
            points = Points(np.vstack((points.x, self.space.encode_table(table))), keys)
        kept = np.flatnonzero(tally.replications[:, 0])
        count, anchor, total, squares = (sums[kept, 0] for sums in tally[:4])
        scatter = np.maximum(squares - total * (total / count), 0.0)
        mean = anchor + total / count
        return Data(points.only(kept), count, mean, scatter, self.space.factor_of, self.runs, focus)

    @property
    def designs_outside(self) -> int:
        """How many designs outside the space the models can learn from."""
        return len(self._outside.table) if self._outside else 0

    def known_costs(self, output: int, designs: Ints) -> Floats:
        return self._known_costs[output](designs)

    def _lookup(self, values: Floats, designs: Ints) -> Floats:
        """Return the entries of `values` [tried design] for any designs, and 0 for the untried."""
        place = np.searchsorted(self.tried, designs)
        return np.where(np.append(self.tried, -1)[place] == designs, np.append(values, 0)[place], 0)

    def successes_of(self, designs: Ints) -> Floats:
        return self._lookup(self._successes, designs)

    def failures_of(self, designs: Ints) -> Floats:
        return self._lookup(self._failures, designs)

    def runs_of(self, designs: Ints) -> Floats:
        return self._lookup(self._runs, designs)

    def begun(self, pending: Pending) -> Ints:
        """Return the designs that have run or are running."""
        return np.union1d(self.tried, pending.designs)

    def runs_lacking(self, pending: Pending) -> float:
        """Return how many more runs it would take for every design to have two."""
        begun = self.begun(pending)
        begun = begun[self.space.allows(begun)]
        counted = np.minimum(self.runs_of(begun) + pending.of(begun), ENOUGH).sum()
        return float(ENOUGH * self.space.size - counted)

    @cached_property
    def has_run_all(self) -> bool:
        """Whether every design has had two runs."""
        return not self.runs_lacking(Pending())

    @cached_property
    def is_exhausted(self) -> bool:
        """Whether every design seems to have run, in a space that cannot list them."""
        return not self.space.listed and bool(
            np.isin(self.space.seeded_sample(0), self.tried).all()
        )

    def is_long(self, batch: int = 1) -> bool:
        """Return whether the first promising region has had its runs, if they come in batches."""
        return self.runs >= _LONG * self.space.factors * max(batch / ENOUGH, 1)

    @property
    def repeats(self) -> float:
        """How many results are of a design that already had one."""
        return float(np.maximum(self._successes - 1, 0).sum())

    @cached_property
    def seems_noise_free(self) -> bool:
        """Whether runs have been repeated, and have always given the same results."""
        sums = (self._tallies[output].squares for output in self.simulated)  # about a first result
        return self.repeats > 0 and not any(each.any() for each in sums)

    @property
    def are_enough(self) -> bool:
        return len(self.usable) >= FEWEST_DESIGNS

    @property
    def run_time(self) -> float:
        """The mean time of a run, or 1 if there has been none."""
        return self.time / max(self.runs, 1) or 1.0

    @cached_property
    def coverage(self) -> float:
        """How well the tried designs cover the space. Below 1, a whole valley may be unseen."""
        enough = min(_COVER * self.space.factors, _MOST_COVER, self.space.size / 2)
        return self.space.covered_by(self.tried) / enough

    def sample_means(self) -> Floats:
        """Return the mean costs [output, usable design]."""
        costs = np.empty((self.outputs, len(self.usable)))
        for output, tally in enumerate(self._tallies):
            count, anchor, total = (sums[self._is_usable, 0] for sums in tally[:3])
            is_simulated = output in self.simulated
            means = anchor + total / count if is_simulated else None
            costs[output] = self.known_costs(output, self.usable) if means is None else means
        return costs

    def lower_bounds(self, output: int) -> Floats:
        """Return the low end of each usable design's own interval, or NaN if it has none."""
        own = statistics(self._tallies[output], 0, 1.0)
        return (own.means - intervals(own))[self._is_usable]

    def times_of(self, designs: Ints) -> Floats:
        """Estimate each design's mean run time, by a trend over the factors, and by how far its own
        runs and its neighbours' have departed from that."""
        if not np.ptp(self._mean_times):
            return np.full(len(designs), self.run_time)
        trend = self._time_trend
        totals = self._runs * self._mean_times / trend.at(self.space.encode(self.tried))
        return trend.at(self.space.encode(designs)) * self._smoothed(totals, designs)

    @property
    def times_differ(self) -> bool:
        """Whether some designs have been much slower than others."""
        return bool(self._mean_times.max() > _MUCH_SLOWER * self._mean_times.min())

    @cached_property
    def _mean_times(self) -> Floats:
        means = self._time / self._runs if self.runs else np.ones(1)
        return np.maximum(means, _QUICKEST * self.run_time)

    @cached_property
    def _time_trend(self) -> TimeTrend:
        return TimeTrend(self.space.encode(self.tried), self._mean_times, self.space.factor_of)

    def success_rates(self, designs: Ints) -> Floats:
        """Estimate the probability that a run of each design does not fail."""
        if not self._failures.any():
            return np.ones(len(designs))
        return self._smoothed(self._successes, designs)

    def _smoothed(self, totals: Floats, designs: Ints) -> Floats:
        """Estimate a quantity per run from its `totals` [tried design]. A design's neighbours
        together count as one run of its own."""
        if len(self.tried) < 2:
            return np.full(len(designs), totals.sum() / self.runs)
        place, distance = self.space.nearest(designs, self.tried, _NEIGHBOURS + 1)
        is_itself = self.tried[place] == designs[:, None]
        weight = np.where(is_itself, 0.0, 1 / (distance + _TOUCHING) ** 2)
        weight[~is_itself.any(axis=1), _NEIGHBOURS:] = 0
        nearby = np.average((totals / self._runs)[place], axis=1, weights=weight)
        own = (is_itself * totals[place]).sum(axis=1)
        return (nearby + own) / (1 + (is_itself * self._runs[place]).sum(axis=1))

    def hopeless(self, designs: Ints) -> Bools:
        """Return whether each design has failed too often for chance, or lies among designs that
        have never succeeded."""
        if self._is_usable.all():
            return np.zeros(len(designs), bool)
        by_chance = (self._failures[self._is_usable].sum() + 1) / (self.runs + 2)
        chances = min(np.log(_BAD_LUCK) / np.log(by_chance), _MOST_CHANCES)
        hopeless = self.failures_of(designs) >= max(chances, ENOUGH)
        hopeless |= self.success_rates(designs) == 0
        return hopeless & (self.successes_of(designs) == 0)
