"""Noisy problems over ranges, on which the search is compared with other optimisers.

Branin's and Hartmann's functions are as Dixon and Szegő (1978) give them. The activity network is
that of Avramidis and Wilson (1996), with the costs that SimOpt gives it.

Each seed moves a problem, so that its optimum lies anywhere from 0.2 to 0.8 of each number's range.
A rule then gains nothing by starting at the centre.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ocbas_gym import Categorical, Integer, Real, Space

LEVELS = 4  # of a category
STEPS = 20  # of a whole number
_HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
_HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = np.array(
    [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
)
_HARTMANN_BEST = [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]
_SUCCESSORS = {1: (2, 3), 2: (3, 4, 6), 3: (6,), 4: (5, 7), 5: (6, 8), 6: (9,), 7: (8,), 8: (9,)}
_ACTIVITIES = [(start, end) for start, ends in _SUCCESSORS.items() for end in ends]
_NETWORKS = 40_000  # that are averaged for a true mean


class RangeStudy(NamedTuple):
    """A point has a category's level as 0, 1, 2 or 3, and every number as a share of its range."""

    kinds: str  # of each factor: c for a category, i for a whole number and r for a real one
    mean: Callable[[np.ndarray], float]
    run: Callable[[np.ndarray, np.random.Generator], float]
    best: Sequence[float]

    def moved(self, seed: int) -> "RangeStudy":
        kinds = np.array(list(self.kinds))
        place = np.random.default_rng([seed, 1]).uniform(0.2, 0.8, len(kinds))
        place = np.where(kinds == "i", np.round(place * STEPS) / STEPS, place)
        place = np.where(kinds == "c", self.best, place)
        shift = self.best - place
        return RangeStudy(
            self.kinds,
            lambda point: self.mean(point + shift),
            lambda point, rng: self.run(point + shift, rng),
            place.tolist(),
        )

    @property
    def space(self) -> Space:
        by_kind = {"c": Categorical(range(LEVELS)), "i": Integer(0, STEPS), "r": Real(0, 1)}
        return Space({f"x{place}": by_kind[kind] for place, kind in enumerate(self.kinds)})

    def point(self, design: dict[str, Any]) -> np.ndarray:
        units = [STEPS if kind == "i" else 1 for kind in self.kinds]
        return np.divide(list(design.values()), units)

    def loss(self, design: dict[str, Any]) -> float:
        return float(self.mean(self.point(design)) - self.mean(np.array(self.best)))


def with_noise(
    kinds: str, mean: Callable[[np.ndarray], float], std: float, best: Sequence[float]
) -> RangeStudy:
    return RangeStudy(kinds, mean, lambda point, rng: rng.normal(mean(point), std), best)


def _branin(point: np.ndarray) -> float:
    x, y = 15 * point - [5, 0]
    valley = y - 5.1 * (x / (2 * np.pi)) ** 2 + 5 * x / np.pi - 6
    return valley**2 + (10 - 10 / (8 * np.pi)) * np.cos(x) + 10


def _hartmann(point: np.ndarray) -> float:
    distances = np.sum(_HARTMANN_RATES * np.square(point[:6] - _HARTMANN_CENTRES), axis=1)
    return -np.dot(_HARTMANN_DEPTHS, np.exp(-distances))


def _mixed(point: np.ndarray) -> float:
    """The first category decides the best level of the third, and the best value of a number."""
    first, second, third = map(int, point[:3])
    count, other_count, x, y, z = point[3:]
    by_level = (0.6, 0, 1, 0.3)[first] + (0, 0.5, 0.2, 0.8)[second]
    by_level += 0.4 * (third != (first + 1) % LEVELS)
    by_count = 4 * (count - 0.7) ** 2 + (2 * other_count - count) ** 2
    by_number = 4 * (x - 0.15 - first / 5) ** 2 + 3 * (y - 0.7) ** 2 + 2 * abs(z - 0.35)
    return by_level + by_count + by_number


def _network_cost(point: np.ndarray, draws: np.ndarray) -> float:
    """Return the mean time to finish, plus the reciprocal of each activity's mean duration."""
    means = 10 ** (2 * point - 1)
    reached: dict[int, Any] = {1: 0.0}
    for (start, end), duration in zip(_ACTIVITIES, (draws.T * means).T, strict=True):
        reached[end] = np.maximum(reached.get(end, 0.0), reached[start] + duration)
    return float(np.mean(reached[9]) + np.sum(1 / means))


def _network() -> RangeStudy:
    size = len(_ACTIVITIES)
    draws = np.random.default_rng(0).exponential(size=(size, _NETWORKS))
    mean = functools.partial(_network_cost, draws=draws)
    best = minimize(mean, np.full(size, 0.5), method="L-BFGS-B").x
    return RangeStudy(
        "r" * size, mean, lambda point, rng: _network_cost(point, rng.exponential(size=size)), best
    )


RANGE_STUDIES: dict[str, Callable[[], RangeStudy]] = {
    "Branin": lambda: with_noise("rr", _branin, 2, [(np.pi + 5) / 15, 2.275 / 15]),
    "Hartmann": lambda: with_noise("r" * 6, _hartmann, 0.2, _HARTMANN_BEST),
    "Hartmann, 14 idle": lambda: with_noise("r" * 20, _hartmann, 0.2, _HARTMANN_BEST + [0.5] * 14),
    "mixed types": lambda: with_noise(
        "ccciirrr", _mixed, 0.3, [1, 0, 2, 0.7, 0.35, 0.35, 0.7, 0.35]
    ),
    "activity network": functools.cache(_network),
}
