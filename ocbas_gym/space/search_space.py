"""The interface by which a search finds designs, and its implementation for lists and grids."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ocbas_gym.support.arrays import Bools, Floats, Ints

_UNEVEN = 2.0  # the ratio between the numbers of designs at two levels, that makes them branches
_MOST_BRANCHES = 50
_MANY_COORDINATES = 24  # above which a tree is slower than a matrix product
_FEW_COORDINATES = 6  # up to which a direct sum is quicker
_WELL_OUTSIDE = 0.15  # of a factor's range


class SearchSpace(ABC):
    """The designs that a search may try.

    A design is identified by an integer key. In a list or a grid that is its position. A space that
    creates designs as it goes derives each key from the settings.
    """

    SAMPLE = 1_000  # designs that stand for the whole space
    factor_of: Ints  # [coordinate]: the factor that each coordinate of `encode` belongs to
    seed = 0
    size: float = math.inf  # how many designs may run
    listed = 0  # how many designs exist before the search begins

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Ints:
        """Return up to `n` different designs, drawn from the whole space."""

    @abstractmethod
    def neighbours(self, designs: Ints, n: int, rng: np.random.Generator) -> Ints:
        """Return about `n` designs near each of these, without repeats."""

    @abstractmethod
    def encode(self, designs: Ints) -> Floats:
        """Return coordinates [design, coordinate] from 0 to 1, which are close for like designs."""

    @abstractmethod
    def encode_table(self, table: Floats) -> Floats:
        """Return the coordinates of any settings [row, factor], even if no design has them."""

    @abstractmethod
    def branches(self, designs: Ints) -> Ints:
        """Label each design by its branch: a part of the space, such as one kernel's, that deserves
        as much attention as another, however few combinations it has."""

    def forget_candidates(self) -> None:  # noqa: B027
        """Allow it to forget the designs that it has offered, unless the study has met them."""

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
        return self.sample(self.SAMPLE, np.random.default_rng([self.seed, draw]))

    def spread(
        self, count: int, apart_from: Ints, of: int, appeal: Callable[[Ints], Floats] | None = None
    ) -> Ints:
        """Return up to `count` space-filling designs.

        Each is the farthest from all earlier ones among `of` random candidates. The more candidates
        there are, the more likely it lies at an edge. The branches take turns. A design's distance
        is multiplied by its `appeal`.
        """
        among = np.setdiff1d(self.seeded_sample(len(apart_from)), apart_from, assume_unique=True)
        points = self.encode(among)
        distance = np.full(len(among), np.inf)
        if len(apart_from) and len(among):
            distance = self.nearest(among, apart_from, 1)[1][:, 0]
        weight = appeal(among) if appeal and len(among) else np.ones(len(among))
        left = list(range(len(among)))
        branch = np.unique(self.branches(np.append(among, apart_from)), return_inverse=True)[1]
        begun = np.bincount(branch[len(among) :], minlength=branch.max(initial=0) + 1)
        picks = []
        for _ in range(min(count, len(among))):
            few = left[:of]
            if len(begun) > 1:
                few = [left[at] for at in np.argsort(begun[branch[left]], kind="stable")[:of]]
                few = [each for each in few if begun[branch[each]] == begun[branch[few[0]]]]
            picks.append(few[int((distance[few] * weight[few]).argmax())])
            begun[branch[picks[-1]]] += 1
            left = [each for each in left if each not in few] if len(begun) > 1 else left[of:]
            left += [each for each in few if each != picks[-1]]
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
        if len(self.factor_of) > _MANY_COORDINATES:
            every = distances(self.encode(designs), self.encode(among))
            places = np.argsort(every, axis=1)[:, : len(ranks)]
            return places, np.take_along_axis(every, places, axis=1)
        tree = scipy.spatial.KDTree(self.encode(among))
        distance, place = tree.query(self.encode(designs), ranks)
        return np.asarray(place), np.asarray(distance)


class ListedSpace(SearchSpace):
    """The designs of a list or a grid, of which only the `allowed` are ever proposed.

    `table` [design, factor] runs from 0 to 1 for a number, and is -1, -2 and so on for a category.
    """

    def __init__(self, table: Floats, allowed: Bools, seed: int) -> None:
        self._table = table
        self._categories = np.maximum(-table.min(axis=0), 0).astype(np.int64).tolist()
        self.factor_of = factor_of_coordinates(self._categories)
        self._is_allowed = allowed
        self._allowed = np.flatnonzero(allowed)
        self.seed = seed
        self.size = len(self._allowed)
        self.listed = len(table)

    def encode(self, designs: Ints) -> Floats:
        return self.encode_table(self._table[designs])

    def encode_table(self, table: Floats) -> Floats:
        return one_hot(table, self._categories)

    def allows(self, designs: Ints) -> Bools:
        return self._is_allowed[designs]

    def sample(self, n: int, rng: np.random.Generator) -> Ints:
        if len(self._members) == 1 or n >= self.size:
            return rng.choice(self._allowed, min(n, len(self._allowed)), replace=False)
        each = n // len(self._members) or 1
        drawn = [rng.choice(own, min(each, len(own)), replace=False) for own in self._members]
        return rng.permutation(np.concatenate(drawn))[:n]

    def neighbours(self, designs: Ints, n: int, rng: np.random.Generator) -> Ints:
        """Return the nearest designs in the same categories, and some with one category changed."""
        points = self._table[designs]
        nearest = self._tree.query(points, min(n, len(self._allowed)))[1]
        swaps = [
            (at, -1 - code) for at, size in enumerate(self._categories) for code in range(size)
        ]
        if swaps:
            each = min(n, len(swaps))
            picks = rng.random((len(designs), len(swaps))).argsort(axis=1)[:, :each]
            factor, level = np.array(swaps)[picks.ravel()].T
            points = points.repeat(each, axis=0)
            points[np.arange(len(points)), factor] = level
            nearest = np.append(nearest, self._tree.query(points)[1])
        return self._allowed[np.unique(nearest)]

    def branches(self, designs: Ints) -> Ints:
        """A branch combines the categories whose levels have uneven numbers of designs."""
        codes = -self._table[designs][:, self._uneven]
        return (codes @ (1.0 + max(self._categories)) ** np.arange(codes.shape[1])).astype(np.int64)

    @cached_property
    def _uneven(self) -> list[int]:
        uneven: list[int] = []
        branches = 1
        for factor in np.flatnonzero(self._categories).tolist():
            counts = np.bincount(-self._table[self._allowed, factor].astype(np.int64))
            counts = counts[counts > 0]
            is_uneven = counts.size and counts.max() >= _UNEVEN * counts.min()
            if is_uneven and branches * len(counts) <= _MOST_BRANCHES:
                uneven.append(factor)
                branches *= len(counts)
        return uneven

    @cached_property
    def _members(self) -> list[Ints]:
        """The allowed designs of each branch."""
        if not self._uneven:
            return [self._allowed]
        branches = self.branches(self._allowed)
        return [self._allowed[branches == branch] for branch in np.unique(branches)]

    @cached_property
    def _tree(self) -> Any:
        points = self._table[self._allowed]
        return scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)


def factor_of_coordinates(categories: Sequence[int]) -> Ints:
    return np.repeat(np.arange(len(categories)), np.maximum(categories, 1))


def one_hot(table: Floats, categories: Sequence[int]) -> Floats:
    """Return the coordinates of a table whose factors have so many `categories`, or 0 for a number.

    A number is one coordinate. A category has one for each level, scaled so that any two of its
    levels are as far apart as the two ends of a number.
    """
    if not any(categories):
        return table.astype(np.float64)
    points = np.zeros((len(table), int(np.maximum(categories, 1).sum())))
    end = 0
    for column, size in zip(table.T, categories, strict=True):
        end += max(size, 1)
        if size:
            points[np.arange(len(table)), end + column.astype(np.int64)] = np.sqrt(0.5)
        else:
            points[:, end - 1] = column
    return points


def distances(these: Floats, those: Floats) -> Floats:
    """Return the Euclidean distances [these, those]."""
    if these.shape[1] <= _FEW_COORDINATES:
        return scipy.spatial.distance.cdist(these, those)
    squares = these @ (-2 * those.T)
    squares += np.einsum("ij,ij->i", these, these)[:, None]
    squares += np.einsum("ij,ij->i", those, those)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)
