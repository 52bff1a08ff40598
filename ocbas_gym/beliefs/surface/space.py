"""The designs as points: which are near each other, and which are well spread."""

import numpy as np
from scipy.spatial import KDTree

from ocbas_gym.system.arrays import Bools, Floats, Ints
from ocbas_gym.system.lazy import lazy

_SAMPLE = 1_000  # designs that stand for all of them
_WELL_OUTSIDE = 0.15  # of a factor's range


class Space:
    """`table` [design, factor] runs from 0 to 1 for a number, and is -1, -2 and so on for a
    category. Only the `allowed` designs are ever given out.

    A number is one coordinate of a point. A category has one for each level, so that any two levels
    are as far apart as the two ends of a number.
    """

    def __init__(self, table: Floats, allowed: Bools, seed: int) -> None:
        self._categories = [np.unique(own) if own[0] < 0 else None for own in table.T]
        self.factors = len(self._categories)
        self.points = self.points_of(table)
        widths = [1 if levels is None else len(levels) for levels in self._categories]
        self.factor_of = np.repeat(np.arange(self.factors), widths)
        self.allowed = np.flatnonzero(allowed)
        self.seed = seed

    def points_of(self, table: Floats) -> Floats:
        """[row, coordinate]"""
        columns = [
            own[:, None] if levels is None else (own[:, None] == levels) * np.sqrt(0.5)
            for own, levels in zip(table.T, self._categories, strict=True)
        ]
        return np.hstack(columns, dtype=np.float64)

    def sample(self, draw: int) -> Ints:
        """The same `draw` gives the same designs."""
        size = min(_SAMPLE, len(self.allowed))
        return np.random.default_rng([self.seed, draw]).choice(self.allowed, size, replace=False)

    def spread(self, count: int, apart_from: Ints, of: int) -> Ints:
        """Up to `count` more designs. Each is the one `of` so many that is furthest from those
        before it. The more that is, the likelier it lies at an edge."""
        among = np.setdiff1d(self.sample(len(apart_from)), apart_from, assume_unique=True)
        points = self.points[among]
        distance = np.full(len(among), np.inf)
        if len(apart_from) and len(among):
            distance = KDTree(self.points[apart_from]).query(points)[0]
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
        sample = self.sample(0)
        points, seen = self.points[sample], self.points[designs]
        outside = np.maximum(points - seen.max(axis=0), seen.min(axis=0) - points)
        return sample[(outside > _WELL_OUTSIDE).any(axis=1)]

    def covered_by(self, designs: Ints) -> float:
        """How many evenly spread designs these are worth: one over the chance that two designs
        have the same nearest among them."""
        nearest = self.neighbours(self.sample(0), designs, 1)[0][:, 0]
        return len(nearest) ** 2 / float(np.sum(np.bincount(nearest) ** 2))

    def around(self, designs: Ints, each: int) -> Ints:
        """The designs that are nearest to these."""
        nearest = self._tree.query(self.points[designs], min(each, len(self.allowed)))[1]
        return self.allowed[np.unique(nearest)]

    def neighbours(self, designs: Ints, among: Ints, each: int) -> tuple[Ints, Floats]:
        """[design, each]: the places in `among` of those nearest to it, and their distances."""
        ranks = list(range(1, min(each, len(among)) + 1))
        distance, place = KDTree(self.points[among]).query(self.points[designs], ranks)
        return np.asarray(place), np.asarray(distance)

    @lazy
    def _tree(self) -> KDTree:
        return KDTree(self.points[self.allowed], balanced_tree=False, compact_nodes=False)
