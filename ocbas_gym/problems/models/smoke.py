"""Section IV-C: where should three smoke sensors go? envs/smoke.md states the model.

Cells are the 9 × 9 inner points of the grid, numbered row by row.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import below, uniform, word
from ocbas_gym.errors import one_of
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.discrete import Discrete, discrete, outcome
from ocbas_gym.support.arrays import Bools, Floats, Ints

SIDE = 9
POINTS = np.array(list(itertools.product(range(1, SIDE + 1), repeat=2)))  # [cell] → (row, column)
POSITIONS = np.array(list(itertools.product((2, 5, 8), repeat=2)))  # [position - 1] → the same
_MOVES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
_NEGLIGIBLE = 1e-14  # a chance


def layouts() -> list[tuple[int, ...]]:
    """Return the 84 triples of positions up to the square's symmetries, each by its smallest
    form."""
    square = np.arange(1, 10).reshape(3, 3)
    images = [np.rot90(grid, turns).ravel() for grid in (square, square.T) for turns in range(4)]
    return sorted(
        {
            min(tuple(sorted(int(image[p - 1]) for p in triple)) for image in images)
            for triple in itertools.combinations(range(1, 10), 3)
        }
    )


def _cell(points: Ints) -> Ints:
    return (points[..., 0] - 1) * SIDE + points[..., 1] - 1


def _sensors() -> Bools:
    """Return whether each [design, cell] holds a sensor."""
    cells = _cell(POSITIONS)[np.array(layouts()) - 1]
    return (cells[:, :, None] == np.arange(SIDE**2)).any(axis=1)


def walk() -> tuple[Ints, Floats]:
    """Return where each move leads [cell, move], and its probability [fire, cell, move]."""
    targets = POINTS[:, None] + _MOVES
    distance = np.sqrt(((targets - POINTS[:, None, None]) ** 2).sum(axis=-1))
    bounced = np.clip(targets, 1, SIDE)
    return _cell(bounced), distance / distance.sum(axis=-1, keepdims=True)


@functools.cache
def _survival() -> Floats:
    """Return P(response time > t | fire) as [t, fire, design], until it is negligible.

    Particles are independent given the fire, so this is the product, over ages 1 to t, of the
    probability that one particle has met no sensor.
    """
    leads_to, chance = walk()
    clear = ~_sensors().T  # [cell, design]
    fires = np.arange(SIDE**2)
    unseen = np.ones((SIDE**2, *clear.shape))  # [fire, starting cell, design]
    quiet = clear.astype(np.float64)  # [fire, design]
    survival = [np.ones(clear.shape)]
    while survival[-1].mean(axis=0).max() > _NEGLIGIBLE:
        unseen *= clear
        unseen = np.einsum("fcm,fcmd->fcd", chance, unseen[:, leads_to])
        quiet *= unseen[fires, fires]
        survival.append(quiet.copy())
    return np.array(survival)


def response_pmf() -> Floats:
    """Return P(response time = t) as [design, t - 1]."""
    return np.ascontiguousarray(-np.diff([each.mean(axis=0) for each in _survival()], axis=0).T)


@functools.cache
def _response_by_fire() -> Discrete:
    """Return the distributions of the response time, with a row for each design and fire."""
    pmf = -np.diff(_survival(), axis=0).T
    return discrete(pmf.reshape(-1, pmf.shape[-1]))


@functools.cache
def _response_table() -> Discrete:
    return discrete(response_pmf())


class ExactSmokeLaw(NamedTuple):
    response: Discrete

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        time = outcome(self.response, design, word(stream, number))
        return time, time


class SharedFireLaw(NamedTuple):
    """Every design meets the same fire, with smoke of its own."""

    response: Discrete

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        key = word(stream, number)
        row = design * SIDE**2 + below(word(key, 0), SIDE**2)
        time = outcome(self.response, row, word(key, 1 + design))
        return time, time


class ParticleSmokeLaw(NamedTuple):
    sensors: Bools
    leads_to: Ints
    cumulative_chance: Floats
    salt: Ints  # [design]: where its particles' draws begin, so that designs share only the fire

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Walk the particles one at a time, each only while it could still be detected first."""
        key = word(stream, number)
        fire = below(word(key, 0), SIDE**2)
        response = 1 if self.sensors[design, fire] else 2**62
        born = 1
        draws = 1 + self.salt[design]
        while born < response:
            cell = fire
            slot = born
            while slot < response:
                point = uniform(word(key, draws))
                move = 0
                for earlier in range(3):
                    move += point > self.cumulative_chance[fire, cell, earlier]
                cell = self.leads_to[cell, move]
                if self.sensors[design, cell]:
                    response = slot
                slot = slot + 1
                draws = draws + 1
            born += 1
        return float(response), float(response)


class Smoke(Problem):
    """A replication's response time is both its value and its duration."""

    def __init__(self, simulator: str = "exact") -> None:
        self.simulator = one_of("simulator", simulator, ("exact", "particles"))
        pmf = response_pmf()
        means = (pmf * np.arange(1, pmf.shape[1] + 1)).sum(axis=1)
        super().__init__(["-".join(map(str, layout)) for layout in layouts()], means, means)

    def law(self, episodes: int) -> Law:
        if self.simulator == "exact":
            if self._common:
                return SharedFireLaw(_response_by_fire())
            return ExactSmokeLaw(_response_table())
        (leads_to, chance) = walk()
        salt = np.arange(self.size) * self._common * 2**40
        return ParticleSmokeLaw(_sensors(), leads_to, chance.cumsum(axis=-1), salt)
