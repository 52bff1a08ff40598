"""The designs that a study has met, and the index that each has in the study's arrays."""

from collections.abc import Iterable

import numpy as np

from ocbas_gym.support.arrays import Ints


class Registry:
    """An append-only map between indices and the keys of a `SearchSpace`.

    A listed design's key is its index, and it needs no entry. A created design is added when it is
    first run, so a study's arrays never hold the candidates that the search only considered.
    """

    def __init__(self, keys: Iterable[int] = ()) -> None:
        self._keys = list(keys)
        self._indices = {key: index for index, key in enumerate(self._keys)}

    def add(self, key: int) -> int:
        """Return a created design's index, which is the next free one if it is new."""
        if key not in self._indices:
            self._indices[key] = len(self._keys)
            self._keys.append(key)
        return self._indices[key]

    def key(self, index: int) -> int:
        return self._keys[index] if self._keys else index

    def keys(self, indices: Ints) -> Ints:
        return np.array(self._keys, np.int64)[indices] if self._keys else indices

    def indices(self, keys: Ints) -> Ints:
        return np.array([self._indices[x] for x in keys.tolist()], np.int64) if self._keys else keys
