"""The designs that a study has met, and the index that each has in the study's arrays."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ocbas_gym.space.designs import spelled
from ocbas_gym.support.arrays import Ints

_CREATED = 1 << 62  # set in the key of a created design, so that it is no position in a list


def key_of(settings: Mapping[str, Any]) -> int:
    """Return the key of a design that a search creates. It depends on the settings alone."""
    digest = hashlib.blake2b(spelled(sorted(settings.items())).encode(), digest_size=7).digest()
    return _CREATED | int.from_bytes(digest)


class Registry:
    """An append-only map between indices and the keys of a `SearchSpace`.

    It starts with the `listed` designs, whose key is their index. A created design is added when
    it is first run, so a study's arrays never hold the candidates that the search only considered.
    """

    def __init__(self, listed: int) -> None:
        self._listed = listed
        self._created: dict[int, int] = {}  # the index of each key

    def __len__(self) -> int:
        return self._listed + len(self._created)

    def add(self, key: int) -> int:
        """Return the design's index, which is the next free one if it is new."""
        return key if key < self._listed else self._created.setdefault(key, len(self))

    def keys(self, indices: Ints) -> Ints:
        if not self._created:
            return indices
        return np.append(np.arange(self._listed), list(self._created))[indices]

    def indices(self, keys: Ints) -> Ints:
        if not self._created:
            return keys
        return np.array([self._created.get(key, key) for key in keys.tolist()], np.int64)
