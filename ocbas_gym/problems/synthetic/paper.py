"""The paper's synthetic problems (sections IV-A and IV-B): ten designs, J_i = i - 1, std 6."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import normal, uniform, word
from ocbas_gym.errors import number, whole
from ocbas_gym.problems.base import Problem, numbered
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.support.arrays import Floats

MEANS = np.arange(10.0)
STD = 6.0
_TIMES = np.arange(1, 20)


class TabulatedLaw(NamedTuple):
    times: Discrete

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        value = design + STD * normal(word(stream, 2 * number))
        return value, outcome(self.times, design, word(stream, 2 * number + 1))


class _TabulatedTimes(Problem):
    shares_inputs = False

    def __init__(self, weights: Floats) -> None:
        self.time_pmf = weights / weights.sum(axis=1, keepdims=True)  # [design, time - 1]
        self._ticks = discrete(self.time_pmf)
        super().__init__(numbered(10), MEANS, (self.time_pmf * _TIMES).sum(axis=1))

    def law(self, episodes: int) -> Law:
        return TabulatedLaw(self._ticks)


class Uniform(_TabulatedTimes):
    """Times uniform on the integers 11 - spread .. 9 + spread."""

    def __init__(self, spread: int = 10) -> None:
        inside = np.abs(_TIMES - 10) < whole("spread", spread, 1, 10)
        super().__init__(np.tile(inside.astype(np.float64), (10, 1)))


class Gaussian(_TabulatedTimes):
    """P(t_i = x) ∝ Φ((x - i + 1.5) / spread) - Φ((x - i + 0.5) / spread), for x in 1 .. 19."""

    def __init__(self, spread: float = 10) -> None:
        from scipy.special import ndtr

        spread = number("spread", spread, 0.1, 1000)
        distance = np.abs(_TIMES - MEANS[:, None])
        super().__init__(ndtr((0.5 - distance) / spread) - ndtr((-0.5 - distance) / spread))


class CorrelatedLaw(NamedTuple):
    p: float

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        noise = normal(word(stream, 2 * number))
        follows = uniform(word(stream, 2 * number + 1)) < self.p
        return design + STD * noise, 15.0 if (noise >= 0) == follows else 5.0


class Correlated(Problem):
    """Times of 5 or 15. With probability p, positive noise takes 15 and negative noise 5."""

    shares_inputs = False

    def __init__(self, p: float = 1.0) -> None:
        super().__init__(numbered(10), MEANS, np.full(10, 10.0))
        self.p = number("p", p, 0, 1)

    def law(self, episodes: int) -> Law:
        return CorrelatedLaw(self.p)
