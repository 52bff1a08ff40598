"""Drawing designs from the part of a `Space` that `where` and the limits on known values allow."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.space.space import Space
from ocbas_gym.support.arrays import Bools, Floats

_BATCH = 2_000  # designs that are drawn and tested at once
_RARE = 0.1  # the allowed share of a space, below which designs come from random walks instead
_WALKERS = 200
_WALK_STEPS = 120
_KEPT_STEPS = 10  # the last of each walk, which make up the pool
_NEAR = 0.02, 0.2  # the range of a move to a neighbour, as a share of a factor's range
_ANY_DISTANCE = 0.001, 0.5
_MOVED_FACTORS = 2.0  # on average, at least


class KnownLimit(NamedTuple):
    name: str
    sign: float
    highest_cost: float


class Region:
    """The allowed designs, as rows. If they are rare, any that is `given` helps to find more."""

    def __init__(self, space: Space, known_limits: Sequence[KnownLimit], given: Floats) -> None:
        self.space = space
        self._limits = known_limits
        self._given = given
        self._dimensions = list(space.dimensions.values())

    def allows(self, rows: Floats) -> Bools:
        allowed = self.space.allows(rows)
        for name, sign, highest_cost in self._limits:
            allowed[allowed] = sign * self.space.known_values(name, rows[allowed]) <= highest_cost
        return allowed

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return about `n` allowed rows from all over the region, perhaps with repeats."""
        if self._share >= _RARE:
            rows = self._uniform(math.ceil(n / self._share), rng)
            return rows[self.allows(rows)]
        rows = self._pool[rng.integers(len(self._pool), size=n)]
        return self._walked(rows, rng)

    def neighbours(self, rows: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Return the allowed ones among `n` random moves from each row."""
        moved = self._moved(rows.repeat(n, axis=0), _NEAR, rng)
        return moved[self.allows(moved)]

    def _uniform(self, n: int, rng: np.random.Generator) -> Floats:
        return self.space.drawn(rng.random((n, len(self._dimensions))))

    @cached_property
    def _share(self) -> float:
        """The share of the space that is allowed."""
        return float(self.allows(self._uniform(_BATCH // 2, np.random.default_rng(0))).mean())

    @cached_property
    def _pool(self) -> Floats:
        """Rows that are spread over a small region, by random walks from the first ones found."""
        rng = np.random.default_rng(0)
        found = self._given[self.allows(self._given)]
        for rows in self._guesses(rng):
            found = np.vstack((found, rows[self.allows(rows)]))
            if len(found) >= _WALKERS:
                break
        if not len(found):
            raise self._nothing_allowed()
        walkers = found[rng.permutation(max(_WALKERS, len(found)))[:_WALKERS] % len(found)]
        steps = [walkers := self._walked(walkers, rng) for _ in range(_WALK_STEPS)]
        return np.vstack(steps[-_KEPT_STEPS:])

    def _guesses(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield batches of rows. Most suit a common kind of condition: a limit on a sum, an order
        among the settings, or settings that must be alike."""
        for batch in range(limits.WHERE_TRIALS // _BATCH):
            uniforms = rng.random((_BATCH, len(self._dimensions)))
            strength = 100 ** rng.random((_BATCH, 1))
            kinds = (
                uniforms,
                uniforms / strength,
                1 - uniforms / strength,
                np.sort(uniforms, axis=1),
                -np.sort(-uniforms, axis=1),
                uniforms[:, :1] + (uniforms - uniforms[:, :1]) / strength,
                np.where(rng.random(uniforms.shape) < 0.5, uniforms.round(), uniforms),
            )
            yield self.space.drawn(kinds[batch % len(kinds)])

    def _nothing_allowed(self) -> InputError:
        causes = ["where"] if self.space.where else []
        causes += [f"the limit on {limit.name!r}" for limit in self._limits]
        return InputError(
            f"None of {limits.WHERE_TRIALS:,} designs from all over the Space is allowed by "
            f"{' and '.join(causes)}. If some design is, give it in start (--start), or narrow the "
            "ranges. If one setting follows from the others, compute it in the simulator."
        )

    def _walked(self, rows: Floats, rng: np.random.Generator) -> Floats:
        """Move each row, unless that would leave the region."""
        moved = self._moved(rows, _ANY_DISTANCE, rng)
        return np.where(self.allows(moved)[:, None], moved, rows)

    def _moved(self, rows: Floats, reach: tuple[float, float], rng: np.random.Generator) -> Floats:
        """Change a random subset of each row's settings."""
        size, columns = rows.shape
        can_move = ~np.isnan(rows) & np.isin(np.arange(columns), self.space.varying)
        priority = np.where(can_move, rng.random(rows.shape), np.inf)
        share = np.maximum(rng.random((size, 1)) ** 2, _MOVED_FACTORS / len(self.space.varying))
        moves = (priority < share / 2) | (priority == priority.min(axis=1, keepdims=True))
        distance = reach[0] * (reach[1] / reach[0]) ** rng.random((size, 1))
        shifts = distance * rng.standard_normal(rows.shape)
        moved = rows.copy()
        for column, dimension in enumerate(self._dimensions):
            own = np.flatnonzero(moves[:, column] & can_move[:, column])
            if dimension.scale is None:
                offsets = rng.integers(1, max(int(dimension.size), 2), len(own))
                moved[own, column] = (rows[own, column] + offsets) % dimension.size
                continue
            shift = shifts[own, column]
            shift = np.copysign(np.maximum(np.abs(shift), 1 / max(dimension.size - 1, 1)), shift)
            positions = (dimension.scale.positions(rows[own, column]) + shift).clip(0, 1)
            moved[own, column] = dimension.rounded(dimension.scale.numbers(positions))
        if self._share < _RARE:
            self._keep_sums(rows, moved, rng)
        return self.space.completed(moved, rng.random(rows.shape))

    def _keep_sums(self, rows: Floats, moved: Floats, rng: np.random.Generator) -> None:
        """In half of the moves, offset the change in one number by the opposite change in another.
        That follows a boundary on which the settings have a fixed sum."""
        numeric = [column for column in self.space.varying if self._dimensions[column].scale]
        if len(numeric) < 2:
            return
        change = np.nan_to_num(moved - rows)[:, numeric]
        first = np.abs(change).argmax(axis=1)
        second = (first + rng.integers(1, len(numeric), len(rows))) % len(numeric)
        is_offset = rng.random(len(rows)) < 0.5
        amount = change[np.arange(len(rows)), first]
        for place, column in enumerate(numeric):
            own = is_offset & (first != place) & ~np.isnan(rows[:, column])
            values = rows[own, column] - (amount * (second == place))[own]
            moved[own, column] = self._dimensions[column].rounded(values)
