"""The replications that have been asked for and have no result yet."""

from collections.abc import Iterable

import numpy as np

from ocbas_gym.support.arrays import Floats, Ints


class Pending:
    """Counts the pending replications of each design. `pending[design]` is 0 if it has none."""

    def __init__(self, counts: Iterable[tuple[int, int]] = ()) -> None:
        self.counts: dict[int, int] = {}
        self.total = 0
        for design, count in counts:
            self.add(design, count)

    def __bool__(self) -> bool:
        return self.total > 0

    def __getitem__(self, design: int) -> int:
        return self.counts.get(design, 0)

    def add(self, design: int, count: int) -> None:
        """Add replications of a design, or remove them if `count` is negative."""
        self.total += count
        if now := self.counts.pop(design, 0) + count:
            self.counts[design] = now

    def copy(self) -> "Pending":
        return Pending(self.counts.items())

    def plus(self, counts: Iterable[tuple[int, int]]) -> "Pending":
        return Pending([*self.counts.items(), *counts])

    @property
    def designs(self) -> Ints:
        """The designs that have any, in increasing order."""
        return np.array(sorted(self.counts), np.int64)

    def of(self, designs: Ints) -> Floats:
        return np.array([self[design] for design in designs.tolist()], np.float64)
