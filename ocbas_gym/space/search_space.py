"""The interface by which a search finds designs, and its implementation for lists and grids."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ocbas_gym.support.arrays import Bools, Floats, Ints

_SAMPLE = 1_000  # designs that stand for the whole space
_WELL_OUTSIDE = 0.15  # of a factor's range


class SearchSpace(ABC):
    """The designs that a search may try.

    A design is identified by an integer key. In a list or a grid that is its position. A space that
    creates designs as it goes derives each key from the settings, with `registry.key_of`.
    """

    factor_of: Ints  # [coordinate]: the factor that each coordinate of `encode` belongs to
    seed = 0
    size: float = math.inf  # how many designs may run
    listed = 0  # how many designs exist before the search begins

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Ints:
        """Return up to `n` different designs, drawn from the whole space."""

    @abstractmethod
    def neighbours(self, designs: Ints, n: int) -> Ints:
        """Return about `n` designs near each of these, without repeats."""

    @abstractmethod
    def encode(self, designs: Ints) -> Floats:
        """Return coordinates [design, coordinate] from 0 to 1, which are close for like designs."""

    def allows(self, designs: Ints) -> Bools:
        """Return whether each design may run and be chosen."""
        return np.ones(len(designs), bool)

    def shuffled(self) -> Ints:
        """Return the listed designs that may run, in a random order that never changes."""
        designs = np.random.default_rng(self.seed).permutation(self.listed)
        return designs[self.allows(designs)]

    @property
    def factors(self) -> int:
        return int(self.factor_of[-1]) + 1

    def seeded_sample(self, draw: int) -> Ints:
        """Return a sample that stands for the whole space. The same `draw` gives the same one."""
        return self.sample(_SAMPLE, np.random.default_rng([self.seed, draw]))

    def spread(self, count: int, apart_from: Ints, of: int) -> Ints:
        """Return up to `count` space-filling designs.

        Each is the farthest from all earlier ones among `of` random candidates. The more candidates
        there are, the more likely it lies at an edge.
        """
        among = np.setdiff1d(self.seeded_sample(len(apart_from)), apart_from, assume_unique=True)
        points = self.encode(among)
        distance = np.full(len(among), np.inf)
        if len(apart_from) and len(among):
            distance = scipy.spatial.KDTree(self.encode(apart_from)).query(points)[0]
        left = list(range(len(among)))
        picks = []
        for _ in range(min(count, len(among))):
            few = left[:of]
            picks.append(few.pop(int(distance[few].argmax())))
            left = left[of:] + few
            distance = np.minimum(distance, np.linalg.norm(points - points[picks[-1]], axis=1))
        return among[picks]

    def beyond(self, designs: Ints) -> Ints:
        """Return a sample of the designs that have a level which none of these has, or a number
        well outside their range, as after a study's grid has been widened."""
        sample = self.seeded_sample(0)
        points, seen = self.encode(sample), self.encode(designs)
        outside = np.maximum(points - seen.max(axis=0), seen.min(axis=0) - points)
        return sample[(outside > _WELL_OUTSIDE).any(axis=1)]

    def covered_by(self, designs: Ints) -> float:
        """Return how many evenly spread designs these are equivalent to. That is the reciprocal of
        the chance that two random designs have the same nearest neighbour among them."""
        nearest = self.nearest(self.seeded_sample(0), designs, 1)[0][:, 0]
        return len(nearest) ** 2 / float(np.sum(np.bincount(nearest) ** 2))

    def nearest(self, designs: Ints, among: Ints, n: int) -> tuple[Ints, Floats]:
        """Return the positions in `among` of each design's `n` nearest, and their distances."""
        ranks = list(range(1, min(n, len(among)) + 1))
        tree = scipy.spatial.KDTree(self.encode(among))
        distance, place = tree.query(self.encode(designs), ranks)
        return np.asarray(place), np.asarray(distance)


class ListedSpace(SearchSpace):
    """The designs of a list or a grid, of which only the `allowed` are ever proposed.

    `table` [design, factor] runs from 0 to 1 for a number, and is -1, -2 and so on for a category.
    A number is one coordinate. A category is one-hot encoded, and scaled so that any two of its
    levels are as far apart as the two ends of a number.
    """

    def __init__(self, table: Floats, allowed: Bools, seed: int) -> None:
        self._categories = [np.unique(column) if column[0] < 0 else None for column in table.T]
        self._points = self.encode_table(table)
        widths = [1 if levels is None else len(levels) for levels in self._categories]
        self.factor_of = np.repeat(np.arange(len(widths)), widths)
        self._is_allowed = allowed
        self._allowed = np.flatnonzero(allowed)
        self.seed = seed
        self.size = len(self._allowed)
        self.listed = len(table)

    def encode_table(self, table: Floats) -> Floats:
        """Return the coordinates of any settings [row, factor], even if no design has them."""
        columns = [
            column[:, None] if levels is None else (column[:, None] == levels) * np.sqrt(0.5)
            for column, levels in zip(table.T, self._categories, strict=True)
        ]
        return np.hstack(columns, dtype=np.float64)

    def sample(self, n: int, rng: np.random.Generator) -> Ints:
        return rng.choice(self._allowed, min(n, len(self._allowed)), replace=False)

    def neighbours(self, designs: Ints, n: int) -> Ints:
        nearest = self._tree.query(self._points[designs], min(n, len(self._allowed)))[1]
        return self._allowed[np.unique(nearest)]

    def encode(self, designs: Ints) -> Floats:
        return self._points[designs]

    def allows(self, designs: Ints) -> Bools:
        return self._is_allowed[designs]

    @cached_property
    def _tree(self) -> Any:
        points = self._points[self._allowed]
        return scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
