"""The search space of a `Space`, whose designs exist only while the search considers them."""

import numpy as np

from ocbas_gym.space.region import Region
from ocbas_gym.space.search_space import SearchSpace, factor_of_coordinates, one_hot
from ocbas_gym.support.arrays import Bools, Floats, Ints

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def keys_of(rows: Floats) -> Ints:
    """Return a positive 62-bit hash of each row."""
    words = np.where(np.isnan(rows), np.inf, rows + 0.0).view(np.uint64)
    keys = np.zeros(len(rows), np.uint64)
    for column in words.T:
        for word in (column, column >> np.uint64(32)):
            keys = (keys ^ word) * _MIXER
            keys ^= keys >> np.uint64(29)
    return (keys >> np.uint64(2)).astype(np.int64) | 1 << 62


class OpenSpace(SearchSpace):
    """`met` has the row of each design that the study has met, by key. The others are candidates,
    which are kept until `forget_candidates`."""

    _keys: Ints  # of the candidates, in increasing order
    _rows: Floats

    def __init__(self, region: Region, met: dict[int, Floats], seed: int) -> None:
        self.seed = seed
        self._region = region
        self._space = region.space
        self._met = met
        self.forget_candidates()
        self._categories = self._space.categories
        self.factor_of = factor_of_coordinates(self._categories)
        self._is_allowed: dict[int, bool] = {}  # of the designs that were met
        self._first_sample = region.sample(self.SAMPLE, np.random.default_rng([seed, 0]))

    def _offered(self, rows: Floats) -> Ints:
        """Return the rows' keys in order, without repeats."""
        keys = keys_of(rows)
        self._hold(keys, rows)
        return keys[np.sort(np.unique(keys, return_index=True)[1])]

    def _hold(self, keys: Ints, rows: Floats) -> None:
        self._keys, places = np.unique(np.append(self._keys, keys), return_index=True)
        self._rows = np.concatenate((self._rows, rows))[places]

    def forget_candidates(self) -> None:
        self._keys = np.empty(0, np.int64)
        self._rows = np.empty((0, len(self._space.dimensions)))

    def rows(self, designs: Ints) -> Floats:
        places = np.searchsorted(self._keys, designs)
        if (lacking := designs[np.append(self._keys, -1)[places] != designs]).size:
            self._hold(lacking, np.array([self._met[key] for key in lacking.tolist()]))
            places = np.searchsorted(self._keys, designs)
        return self._rows[places]

    def sample(self, n: int, rng: np.random.Generator) -> Ints:
        return self._offered(self._region.sample(n, rng))[:n]

    def seeded_sample(self, draw: int) -> Ints:
        return super().seeded_sample(draw) if draw else self._offered(self._first_sample)

    def neighbours(self, designs: Ints, n: int, rng: np.random.Generator) -> Ints:
        return self._offered(self._region.neighbours(self.rows(designs), n, rng))

    def encode(self, designs: Ints) -> Floats:
        return self.encode_table(self._space.table(self.rows(designs)))

    def encode_table(self, table: Floats) -> Floats:
        return one_hot(table, self._categories)

    def known_costs(self, name: str, sign: float, designs: Ints) -> Floats:
        return sign * self._space.known_values(name, self.rows(designs))

    def allows(self, designs: Ints) -> Bools:
        keys = designs.tolist()
        new = np.array([k for k in keys if k in self._met and k not in self._is_allowed], np.int64)
        self._is_allowed |= zip(new.tolist(), self._region.allows(self.rows(new)), strict=True)
        return np.array([self._is_allowed.get(key, True) for key in keys], bool)

    def branches(self, designs: Ints) -> Ints:
        return keys_of(np.isnan(self.rows(designs)).astype(np.float64))
