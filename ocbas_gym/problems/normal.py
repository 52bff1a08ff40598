"""Designs with Gaussian noise and independent run times."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym import limits
from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.streams import below, normal, uniform, word
from ocbas_gym.errors import InputError, number, one_of, per_design
from ocbas_gym.problems.base import Problem, by_output, numbered, tiled
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.space.factors import factors_from
from ocbas_gym.support.arrays import Floats
from ocbas_gym.tables.log import TIME

_ROUNDING = 1e-9  # of an eigenvalue
_OUTPUT_STREAMS = 2**62  # far past the words that any replication uses


class TickLaw(NamedTuple):
    """Run times that are a uniformly distributed whole number of ticks. The value is always 0."""

    tick: Floats  # [design, episode]
    most: int

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        ticks = 1 + below(word(stream, 2 * number + 1), self.most)
        return 0.0, self.tick[design, episode] * ticks


class NormalLaw(NamedTuple):
    """Gaussian values."""

    mean: Floats  # [design, episode], as is `std`
    std: Floats
    times: TickLaw

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        noise = normal(word(stream, 2 * number))
        value = self.mean[design, episode] + self.std[design, episode] * noise
        return value, draw(self.times, design, episode, stream, number)[1]


class ExponentialLaw(NamedTuple):
    """Gaussian values, and exponential times."""

    mean: Floats
    std: Floats
    mean_time: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        value = self.mean[design] + self.std[design] * normal(word(stream, 2 * number))
        return value, -self.mean_time[design] * math.log(uniform(word(stream, 2 * number + 1)))


class SharedNoiseLaw(NamedTuple):
    """Another law's times, with values whose noise is partly shared among the designs."""

    times: Law
    mean: Floats
    own: Floats  # [design]: the standard deviation of the unshared noise
    loadings: Floats  # [design, factor]

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        own = word(stream, -1 - int(design))
        shared = word(stream, number)
        value = self.mean[design] + self.own[design] * normal(word(own, -1 - number))
        for factor in range(self.loadings.shape[1]):
            value += self.loadings[design, factor] * normal(word(shared, factor))
        return value, draw(self.times, design, episode, own, number)[1]


class MixedLaw(NamedTuple):
    """One of several outputs, whose noise is a mix of draws from a standard law."""

    standard: Law
    mean: Floats  # [design], as is `std`
    std: Floats
    weights: Floats  # its row of the Cholesky factor of the outputs' correlation matrix

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        first, time = draw(self.standard, design, episode, stream, number)
        noise = self.weights[0] * first
        for other in range(1, len(self.weights)):
            if self.weights[other] != 0:
                own = word(stream, _OUTPUT_STREAMS + other)
                noise += self.weights[other] * draw(self.standard, design, episode, own, number)[0]
        return self.mean[design] + self.std[design] * noise, time


def _correlations(option: str, given: Any, size: int, things: str) -> Floats:
    """Return a validated correlation matrix, from one number or a matrix."""
    if np.ndim(given) == 0:
        common = number(option, given, -1 / max(size - 1, 1), 1)
        return common + (1 - common) * np.eye(size)
    matrix = np.array([per_design(option, row, size) for row in given])
    square = matrix.shape == (size, size)
    if not (square and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise InputError(
            f"{option} must be a number, or a symmetric {size} × {size} matrix with ones on its "
            "diagonal."
        )
    if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        raise InputError(
            f"No {things} can have these correlations: the matrix has a negative eigenvalue."
        )
    return matrix


def _cholesky(correlations: Floats) -> Floats:
    """Return the Cholesky factor. It is triangular, so no output's draws depend on later
    outputs."""
    definite = correlations + 2 * _ROUNDING * np.eye(len(correlations))
    return np.asarray(np.linalg.cholesky(definite / (1 + 2 * _ROUNDING)), np.float64)


def _loadings_for(correlation: Any, designs: int) -> tuple[Floats, Floats]:
    """Return the correlations as given, and loadings L for which L·Lᵀ equals them off the
    diagonal."""
    if np.ndim(correlation) == 0:
        common = number("correlation", correlation, -1 / (designs - 1), 1)
        if common >= 0:
            return np.array(common), np.full((designs, 1), common**0.5)
    matrix = _correlations("correlation", correlation, designs, "designs")
    sizes, directions = np.linalg.eigh(matrix)
    shared = sizes - sizes[0] > _ROUNDING
    return matrix, np.ascontiguousarray(directions[:, shared] * np.sqrt(sizes - sizes[0])[shared])


class Normal(Problem):
    """Designs with Gaussian values, as the `problem` of "OCBAS-Custom-v0".

    Args:
        means: Each design's true mean. For several outputs, a dict of those by name.
        stds: Each design's standard deviation, or one number for all. For several outputs it may
            be a dict of those.
        mean_times: Each design's mean run time, or one number for all.
        maximize: Whether larger values are better.
        time_law: How long a replication takes, as a multiple of its design's mean time: "uniform"
            (on 0.1, 0.2, …, 1.9), "constant", "exponential" or "lognormal" (log std 1).
        correlation: The correlation between designs under `common=True`, as a number or a matrix.
        output_correlation: The correlation between a replication's outputs, in the same form.
        factors: The designs' settings, for `surface` and `view="table"`: a row for each design, or
            a dict of columns.

    Raises:
        InputError: If a number is out of range, or the lengths differ.

    Example:
        >>> from ocbas_gym import evaluate
        >>> problem = Normal(means=[0, 5, 9], stds=1)
        >>> evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=300, episodes=50).pcs
        array([1.])
    """

    true_means: Floats
    mean_times: Floats

    def __init__(
        self,
        means: ArrayLike | Mapping[str, ArrayLike],
        stds: ArrayLike | Mapping[str, ArrayLike],
        mean_times: ArrayLike = 10.0,
        maximize: bool = False,
        *,
        time_law: str = "uniform",
        correlation: ArrayLike = 0.0,
        output_correlation: ArrayLike = 0.0,
        factors: Any = None,
    ) -> None:
        outputs = by_output("means", means)
        true_means = per_design("means", next(iter(outputs.values())))
        designs = len(true_means)
        times = per_design("mean_times", mean_times, designs, low=1 / limits.MAGNITUDE)
        super().__init__(numbered(designs), true_means, times, maximize)
        self.factors = None if factors is None else factors_from(factors, self.names)
        spreads = dict(stds) if isinstance(stds, Mapping) else dict.fromkeys(outputs, stds)
        if spreads.keys() != outputs.keys() or TIME in outputs:
            raise InputError(
                f"means and stds must have the same outputs, and {TIME!r} is the run time's name. "
                f"They have {list(outputs)} and {list(spreads)}."
            )
        self.output_means = {name: per_design("means", outputs[name], designs) for name in outputs}
        self._stds = {name: per_design("stds", spreads[name], designs, low=0) for name in outputs}
        self.stds = next(iter(self._stds.values()))
        self.output_correlation = _correlations(
            "output_correlation", output_correlation, len(outputs), "outputs"
        )
        self.time_law = one_of(
            "time_law", time_law, ("uniform", "constant", "exponential", "lognormal")
        )
        self.correlation, self._loadings = _loadings_for(correlation, designs)

    def law(self, episodes: int) -> Law:
        if len(self._stds) == 1:
            return self._law(self.true_means, self.stds, episodes)
        standard = self._law(np.zeros(self.size), np.ones(self.size), episodes)
        return MixedLaw(standard, self.true_means, self.stds, np.ones(1))

    def _law_of(self, output: str, runs: Any) -> Law:
        index = list(self._stds).index(output)
        if not index:
            return runs
        weights = _cholesky(self.output_correlation)[index]
        means = np.asarray(self.output_means[output])
        return MixedLaw(runs.standard, means, self._stds[output], weights)

    def _law(self, means: Floats, stds: Floats, episodes: int) -> Law:
        independent = self._independent_law(means, stds, episodes)
        if not self._common:
            return independent
        own = np.sqrt(np.maximum(1 - (self._loadings**2).sum(axis=1), 0))
        times = independent.times if isinstance(independent, NormalLaw) else independent
        return SharedNoiseLaw(times, means, stds * own, stds[:, None] * self._loadings)

    def _independent_law(self, means: Floats, stds: Floats, episodes: int) -> Law:
        if self.time_law == "exponential":
            return ExponentialLaw(means, stds, self.mean_times)
        mean, std, time = (tiled(each, episodes) for each in (means, stds, self.mean_times))
        if self.time_law == "lognormal":
            zeros = np.zeros(episodes)
            return LognormalLaw(mean, std, time, zeros, np.ones(episodes), zeros)
        if self.time_law == "constant":
            return NormalLaw(mean, std, TickLaw(time, 1))
        return NormalLaw(mean, std, TickLaw(time / 10, 19))

    def describe(self) -> dict[str, Any]:
        own = {"stds": self.stds.tolist(), "correlation": self.correlation.tolist()}
        if len(self._stds) > 1:
            own["stds"] = {name: stds.tolist() for name, stds in self._stds.items()}
            own["output_correlation"] = self.output_correlation.tolist()
        return super().describe() | own | {"time_law": self.time_law}
