"""Designs with Gaussian noise and independent run times."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym import limits
from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.streams import normal, uniform, word
from ocbas_gym.errors import InputError, number, one_of, per_design
from ocbas_gym.problems.base import Problem, numbered, tiled
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.system.arrays import Floats

_ROUNDING = 1e-9  # of an eigenvalue


class NormalLaw(NamedTuple):
    """Gaussian values, and times that are a whole number of ticks."""

    mean: Floats  # [design, episode], like the next two; or one column for all episodes
    std: Floats
    tick: Floats
    ticks: Discrete  # a row per design, or one row for all

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        row: Any = design if len(self.ticks.cut) > 1 else np.uint32(0)
        column = np.uint32(episode) if self.mean.shape[1] > 1 else np.uint32(0)
        noise = normal(word(stream, 2 * number))
        value = self.mean[design, column] + self.std[design, column] * noise
        ticks = outcome(self.ticks, row, word(stream, 2 * number + 1))
        return value, self.tick[design, column] * ticks


class ExponentialLaw(NamedTuple):
    """Gaussian values, and exponential times."""

    mean: Floats
    std: Floats
    mean_time: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        value = self.mean[design] + self.std[design] * normal(word(stream, 2 * number))
        return value, -self.mean_time[design] * np.log(uniform(word(stream, 2 * number + 1)))


class SharedNoiseLaw(NamedTuple):
    """Another law's times, with values whose noise is partly shared among the designs."""

    times: Law
    mean: Floats
    own: Floats  # [design]: the std of the noise that is its own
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


def _factors(correlation: Any, designs: int) -> tuple[Floats, Floats]:
    """The correlations as given, and loadings L such that they are L·Lᵀ off the diagonal."""
    if np.ndim(correlation) == 0:
        common = number("correlation", correlation, -1 / (designs - 1), 1)
        if common >= 0:
            return np.array(common), np.full((designs, 1), common**0.5)
        correlation = common + (1 - common) * np.eye(designs)
    matrix = np.array([per_design("correlation", row, designs) for row in correlation])
    square = matrix.shape == (designs, designs)
    if not (square and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise InputError(
            f"correlation must be a number, or a symmetric {designs} × {designs} matrix with ones "
            "on its diagonal."
        )
    sizes, directions = np.linalg.eigh(matrix)
    if sizes[0] < -_ROUNDING:
        raise InputError(
            "No designs can have these correlations: the matrix has a negative eigenvalue."
        )
    shared = sizes - sizes[0] > _ROUNDING
    return matrix, np.ascontiguousarray(directions[:, shared] * np.sqrt(sizes - sizes[0])[shared])


class Normal(Problem):
    """Designs with Gaussian values, as the `problem` of "OCBAS-Custom-v0".

    Args:
        means: Each design's true mean.
        stds: Each design's standard deviation, or one number for all.
        mean_times: Each design's mean run time, or one number for all.
        maximize: Whether larger values are better.
        time_law: How long a replication takes, as a multiple of its design's mean time: "uniform"
            (on 0.1, 0.2, …, 1.9), "constant", "exponential" or "lognormal" (log std 1).
        correlation: Between the designs' values under `common=True`: one number, or a matrix.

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
        means: ArrayLike,
        stds: ArrayLike,
        mean_times: ArrayLike = 10.0,
        maximize: bool = False,
        *,
        time_law: str = "uniform",
        correlation: ArrayLike = 0.0,
    ) -> None:
        true_means = per_design("means", means)
        designs = len(true_means)
        times = per_design("mean_times", mean_times, designs, low=1 / limits.MAGNITUDE)
        super().__init__(numbered(designs), true_means, times, maximize)
        self.stds = per_design("stds", stds, designs, low=0)
        self.time_law = one_of(
            "time_law", time_law, ("uniform", "constant", "exponential", "lognormal")
        )
        self.correlation, self._loadings = _factors(correlation, designs)

    def law(self, episodes: int) -> Law:
        if not self._common:
            return self._independent_law(episodes)
        own = np.sqrt(np.maximum(1 - (self._loadings**2).sum(axis=1), 0))
        loadings = self.stds[:, None] * self._loadings
        return SharedNoiseLaw(
            self._independent_law(episodes), self.true_means, self.stds * own, loadings
        )

    def _independent_law(self, episodes: int) -> Law:
        if self.time_law == "exponential":
            return ExponentialLaw(self.true_means, self.stds, self.mean_times)
        mean, std, time = (
            tiled(a, episodes) for a in (self.true_means, self.stds, self.mean_times)
        )
        if self.time_law == "lognormal":
            zeros = np.zeros(episodes)
            return LognormalLaw(mean, std, time, zeros, np.ones(episodes), zeros)
        if self.time_law == "constant":
            return NormalLaw(mean, std, time, discrete(np.ones((1, 1))))
        return NormalLaw(mean, std, time / 10, discrete(np.ones((1, 19))))

    def describe(self) -> dict[str, Any]:
        own = {"stds": self.stds.tolist(), "correlation": self.correlation.tolist()}
        return super().describe() | own | {"time_law": self.time_law}
