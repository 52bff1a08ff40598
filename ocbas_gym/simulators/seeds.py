"""A replication's random numbers, which depend only on its stream and its number."""

import functools
import hashlib
import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Ints
from ocbas_gym.tables.log import CommonSeed

_SHARED_STREAM = 2**32 - 1  # in the place of a design's index
_FEW_SEEDS = 1_000_000  # up to here, seeds drawn at random would soon repeat
_LONGEST_BURST = 16
_MOST_AHEAD = 20_000  # generators, over all the designs
program_seeds = 0  # drawn so far, by which a Python simulator is seen to run a program


def stream_of(seed: int, design: int | None) -> tuple[int, int]:
    """Return a design's stream. `design` is None for the shared stream of common random numbers."""
    return seed, _SHARED_STREAM if design is None else design


def generator_for(stream: Sequence[int], number: int) -> np.random.Generator:
    """Return the same generator as `default_rng([*stream, number])`, but faster."""
    words = [*stream, number]
    entropy = np.array(words, np.uint32) if max(words) < 2**32 else words
    return np.random.Generator(np.random.PCG64(entropy))


class Seeded(NamedTuple):
    """All of a replication's randomness."""

    rng: np.random.Generator
    python_seed: int
    numpy_seed: int

    def seed_global_generators(self) -> None:
        random.seed(self.python_seed)
        np.random.seed(self.numpy_seed)


def _seeded(stream: Sequence[int], number: int) -> Seeded:
    seeds = hashlib.blake2b(repr((*stream, number)).encode(), digest_size=12).digest()
    return Seeded(
        generator_for(stream, number), int.from_bytes(seeds[:8]), int.from_bytes(seeds[8:])
    )


class Seeder:
    """Creates the generators of one design's replications. While those come in order it creates a
    few ahead, which takes half as long in a burst as between other work."""

    def __init__(self, designs: int) -> None:
        self._longest_burst = min(_LONGEST_BURST, _MOST_AHEAD // designs)
        self._ahead: dict[tuple[Sequence[int], int], Seeded] = {}
        self._expected = 0

    def take(self, stream: Sequence[int], number: int) -> Seeded:
        is_in_order = number == self._expected
        self._expected = number + 1
        if seeded := self._ahead.pop((stream, number), None):
            return seeded
        later = range(number + 1, number + min(self._longest_burst, number // 4) * is_in_order)
        self._ahead = {(stream, each): _seeded(stream, each) for each in later}
        return _seeded(stream, number)


def whole_seed(stream: Sequence[int], number: int, logged: CommonSeed | None) -> int:
    """Return a replication's seed as an integer. It equals `int(rng.integers(2**31))`, unless it
    must pair with the `logged` runs of a program."""
    rng = generator_for(stream, number)
    if logged is None or logged.by_rng:
        return int(rng.integers(2**31))
    return program_seed(rng, logged.max_seed)


def program_seed(rng: np.random.Generator, max_seed: int) -> int:
    """Return a seed from 1 to `max_seed`. If there are few, a design uses them all before
    repeating."""
    global program_seeds
    program_seeds += 1
    origin = getattr(rng.bit_generator.seed_seq, "entropy", None)
    if max_seed > _FEW_SEEDS or not isinstance(origin, list | np.ndarray) or len(origin) < 2:
        return int(rng.integers(1, max_seed + 1))
    # `generator_for` made it from the stream and the number. A wrapper may have used it since.
    unused = np.random.default_rng(origin).bit_generator.state == rng.bit_generator.state
    drawn = int(rng.integers(1, max_seed + 1))
    if not unused:
        return drawn
    *stream, number = map(int, origin)
    first = int(np.random.default_rng(stream).integers(max_seed))
    return int(_shuffled_seeds(max_seed)[(first + number) % max_seed])


@functools.lru_cache(maxsize=2)
def _shuffled_seeds(max_seed: int) -> Ints:
    """Return the seeds shuffled, since a simple generator gives similar streams for adjacent
    seeds."""
    return np.random.default_rng(0).permutation(max_seed) + 1
