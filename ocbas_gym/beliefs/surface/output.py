"""One output's surface: from the designs that have run to the true mean of any design."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ocbas_gym.beliefs.surface.process import Data, Process, Shape, fitted_shape
from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.beliefs.surface.squeeze import squeeze_for
from ocbas_gym.errors import InputError
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.lazy import lazy

_MOST_DESIGNS = 800  # that a surface goes through
_MOST_TO_SHAPE = 160  # that its shape is fitted to
_AT_ONCE = 1_024  # designs that are predicted together, so that their covariances stay in the cache
_TRUST = 12.0  # results: the weight of the usual variance, against a design's own
_LEAST_OF_USUAL = 0.7  # a design's variance, however quiet its own runs have been
_WINDOW = 0.08  # of the designs, on either side, that give a mean its usual variance
_LEAST_WINDOW = 3
_UNEXPLAINED = 0.25  # of the variance of the means, past which the surface is rough
_UNEXPLAINED_OF_MANY = 0.1  # the same, once so many designs have run that it should know them well
_LEAST_RANGE = 1e-151  # of the means
_FEW = 16.0  # designs, with which the errors are doubled


class Sample(NamedTuple):
    """Of the designs that have a result, in their order. Each is [design]."""

    designs: Ints
    results: Floats  # how many
    mean: Floats  # a cost
    scatter: Floats  # the sum of squared deviations from it


class Focus(NamedTuple):
    """The costs that matter, and so must not be squeezed."""

    limit: float | None  # those near it, if there is one
    worst: float  # or else those up to this
    is_traded_off: bool = False  # against other objectives, so that its poor values matter too


class OutputSurface:
    """Its means and variances are on the scale of its `squeeze`.

    The fit starts from `shape`. Unless it is to `refit`, it stays there.
    """

    def __init__(
        self, space: Space, sample: Sample, focus: Focus, shape: Shape | None, refit: bool
    ) -> None:
        self._space = space
        self._sample = sample
        self._focus = focus
        self._promise = self._distance_from_good(sample.mean)
        if 0 < np.ptp(sample.mean) < _LEAST_RANGE:
            raise InputError(
                f"The designs' means differ by less than {_LEAST_RANGE:g}, so their variances are "
                "too small for a float. Multiply the results by a constant, or take logarithms."
            )
        # Under skewed noise a lucky mean has an unusual variance too, so weighting each design by
        # its own would bias the fit. A first pass, in which luck earns no design a weight of its
        # own, finds each design's likely mean. That then gives its noise and its squeeze.
        usual = _usual_variances(sample, sample.mean)
        is_promising = self._promise <= np.median(self._promise)
        pooled = max(usual[is_promising].mean(), np.median(usual))
        usual = np.where(is_promising, pooled, np.maximum(usual, pooled))
        self._fit(sample.mean, usual, shape, refit=False)
        likely = sample.mean.copy()
        smoothed = self.squeeze.undone(self._centre + self.unit * self._process.smoothed())
        likely[np.searchsorted(sample.designs, self._process.data.designs)] = smoothed
        self._fit(likely, _usual_variances(sample, likely), self.shape, refit)

    def _distance_from_good(self, costs: Floats) -> Floats:
        return costs if self._focus.limit is None else np.abs(costs - self._focus.limit)

    def _no_lower_for_poorer(self, likely: Floats, variances: Floats) -> Floats:
        """Pool the variances until none is below a better design's, on each side of any limit.

        Where noise grows with quality, good results would otherwise be discounted as luck, and the
        quiet poor designs would hold the fit flat.
        """
        order = np.argsort(self._distance_from_good(likely))
        is_inside = likely[order] < (-np.inf if self._focus.limit is None else self._focus.limit)
        pooled = variances.copy()
        for side in filter(len, (order[is_inside], order[~is_inside])):
            pooled[side] = isotonic_regression(
                variances[side], weights=self._sample.results[side]
            ).x
        return pooled

    def _fit(self, likely: Floats, usual: Floats, shape: Shape | None, refit: bool) -> None:
        sample = self._sample
        if not self._focus.is_traded_off:
            usual = self._no_lower_for_poorer(likely, usual)
        variance = (_TRUST * usual + sample.scatter) / (_TRUST + sample.results - 1)
        is_lucky = self._promise < self._distance_from_good(likely)
        variance = np.where(is_lucky, np.minimum(variance, usual), variance)
        variance = np.maximum(variance, _LEAST_OF_USUAL * usual)
        self.squeeze = squeeze_for(likely, usual, self._focus.limit, self._focus.worst)
        level = self.squeeze.of(likely)
        slope = self.squeeze.slope(likely)
        squeezed = level + slope * (sample.mean - likely)
        order = np.argsort(level)
        self._noise_curve = level[order], (usual * slope**2)[order]

        self._centre = float(squeezed.mean())
        self.unit = float(squeezed.std()) or float(np.sqrt(usual.mean())) or 1.0
        noise = variance / self.unit / self.unit * slope**2 / sample.results
        data = Data(sample.designs, (squeezed - self._centre) / self.unit, noise)
        if shape is None or refit:
            few = self._at_most(_MOST_TO_SHAPE, data)
            shape = fitted_shape(self._space, few, shape)
        self.shape: Shape = shape
        if sample.results.max() < 2:  # so the nugget may as well be the noise of a run
            data = data._replace(noise=np.full(len(data.noise), shape.own))
        self._process = Process(self._space, shape, self._at_most(_MOST_DESIGNS, data))

    def _at_most(self, size: int, data: Data) -> Data:
        """Keep the most run designs, the most promising, and a fair sample of the rest."""
        if len(data.designs) <= size:
            return data
        order = np.lexsort((self._promise, -self._sample.results))
        most_run, rest = np.split(order, [size // 2 - size // 8])
        promising, rest = np.split(
            rest[np.argsort(self._promise[rest], kind="stable")], [size // 8]
        )
        spaced = np.linspace(0, len(rest) - 1, size - size // 2).astype(np.int64)
        kept = np.concatenate((most_run, promising, rest[spaced]))
        return Data._make(column[kept] for column in data)

    def at(self, designs: Ints) -> tuple[Floats, Floats]:
        """The mean and the variance of each one's true mean. No design may be there twice."""
        found = np.empty((2, len(designs)))
        for start in range(0, len(designs), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            found[:, some] = self._process.at(designs[some])
        return self._centre + self.unit * found[0], self.unit**2 * found[1]

    def between(self, table: Floats) -> tuple[Floats, Floats]:
        """The same for any settings [row, factor], which are placed as in `Space`."""
        mean, variance = self._process.between(self._space.points_of(table))
        return self._centre + self.unit * mean, self.unit**2 * variance

    def relative_covariance(self, designs: Ints) -> Floats:
        """Return the posterior covariance over `unit` squared, which cannot underflow."""
        return self._process.covariance(designs)

    def noise_at(self, means: Floats) -> Floats:
        """The variance of one run, of designs that have these means."""
        return np.interp(means, *self._noise_curve)

    @property
    def is_noisy(self) -> bool:
        """Whether a typical run varies more than the designs' means do."""
        return bool(self._noise_curve[1].mean() > self.unit**2)

    @lazy
    def is_rough(self) -> bool:
        """Whether it predicts badly: each design that has run is held against all the others."""
        miss = self._process.left_out()[0]
        fitted = np.searchsorted(self._sample.designs, self._process.data.designs)
        results = self._sample.results[fitted]
        # A rare outcome makes a miss too, but then the design's own variance shows it.
        own = self._sample.scatter[fitted] / np.maximum(results - 1, 1) / results
        own *= (self.squeeze.slope(self._sample.mean[fitted]) / self.unit) ** 2
        noise = np.maximum(self._process.data.noise, own)
        weight = 1 / (noise + _UNEXPLAINED) ** 2  # a noisy mean says little of that
        unexplained = np.average(miss**2 - noise, weights=weight)
        by_chance = np.sqrt(2 * np.sum((weight * noise) ** 2)) / weight.sum()
        allowed = _UNEXPLAINED if len(miss) < _MOST_DESIGNS else _UNEXPLAINED_OF_MANY
        return bool(unexplained > allowed + by_chance)

    @lazy
    def doubt(self) -> float:
        """The factor on its standard errors, for the intervals that are shown. A shape that is
        fitted to few designs may be wrong, and its predictions may have missed by more than it
        expected."""
        miss, variance = self._process.left_out()
        return (1 + _FEW / len(miss)) * max(float(np.mean(miss**2 / variance)), 1.0) ** 0.5


def _usual_variances(sample: Sample, likely: Floats) -> Floats:
    """Of one run of each design, pooled over those whose likely means are nearest to its own."""
    order = np.argsort(likely)
    informed = np.flatnonzero(sample.results[order] > 1)
    if not informed.size:
        return np.zeros(len(order))
    freedom = sample.results[order][informed] - 1
    weight = np.minimum(freedom, _TRUST)
    reach = max(round(_WINDOW * len(informed)), _LEAST_WINDOW)
    window = np.ones(2 * reach + 1)
    total = np.convolve(weight * sample.scatter[order][informed] / freedom, window)
    pooled = (total / np.convolve(weight, window))[reach:-reach]
    if pooled.any():  # where no run has varied, a rare outcome may be still to come
        pooled = np.maximum(pooled, pooled[pooled > 0].min())
    usual = np.empty(len(order))
    usual[order] = np.interp(np.arange(len(order)), informed, pooled)
    return usual
