"""Counter-based random numbers: any word of any stream is computed directly, with no state.

A stream is SplitMix64 (Steele, Lea and Flood 2014) started at a key, and a word may serve as
the key of a further stream: seed → episode → design → replication → its draws.
"""

import math

import numpy as np

from ocbas_gym.support.arrays import Floats, Ints, Words
from ocbas_gym.support.compiling.jit import inline, kernel, work

# What each word of an episode's stream is for.
REPLICATIONS, SHUFFLE, TIES, INSTANCE = range(4)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_PER_52_BITS = 2.0**-52


@inline
def word(key: np.uint64, index: int) -> np.uint64:
    """Return the 64 random bits at `index` in the stream of `key`."""
    bits = key + np.uint64(np.int64(index) + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(bits: np.uint64) -> float:
    """Return a uniform variate on (0, 1), from the high bits."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * _PER_52_BITS


@inline
def exponential(bits: np.uint64) -> float:
    """Return an exponential variate with mean 1."""
    return -math.log(uniform(bits))


@inline
def below(bits: np.uint64, count: int) -> int:
    """Return a uniform integer from 0 to count - 1, from the high bits."""
    return int(uniform(bits) * count)


def _ziggurat() -> tuple[Floats, Floats]:
    """Return the edges and heights of 256 equal areas under exp(-x²/2) (Marsaglia and Tsang
    2000)."""
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    edges.append(0.0)
    return np.array(edges), np.array([math.exp(-0.5 * edge**2) for edge in edges])


_TAIL = 3.6541528853610088
_EDGES, _HEIGHTS = _ziggurat()


@inline
def _candidate(bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & np.uint64(255)
    return layer, (2.0 * uniform(bits) - 1.0) * _EDGES[layer]


@kernel
def _normal_by_rejection(bits: np.uint64) -> float:
    while True:
        layer, x = _candidate(bits)
        above = layer + np.uint64(1)
        if abs(x) < _EDGES[above]:
            return x
        retry = word(bits, -2)  # a stream that no caller of `normal` reads
        if layer == 0:
            while True:
                excess = -math.log(uniform(word(retry, 0))) / _TAIL
                if -2.0 * math.log(uniform(word(retry, 1))) > excess * excess:
                    return math.copysign(_TAIL + excess, x)
                retry = word(retry, 2)
        rise = uniform(word(retry, 0)) * (_HEIGHTS[above] - _HEIGHTS[layer])
        if _HEIGHTS[layer] + rise < math.exp(-0.5 * x * x):
            return x
        bits = word(retry, 1)


@inline
def normal(bits: np.uint64) -> float:
    """Return a standard normal variate, by the ziggurat method. 99% take the first branch."""
    layer, x = _candidate(bits)
    if abs(x) < _EDGES[layer + np.uint64(1)]:
        return x
    return _normal_by_rejection(bits)


@kernel
def episode_keys(seeds: Words, numbers: Ints) -> Words:
    """Return the key of the `numbers`-th episode of each seed."""
    keys = np.empty_like(seeds)
    for i in range(len(keys)):
        keys[i] = word(word(seeds[i], 0), numbers[i])
    return keys


@kernel
@work(lambda keys, rows: len(keys) * rows)
def instance_draws(keys: Words, rows: int) -> tuple[Floats, Floats]:
    """Return independent uniforms and normals, each [row, episode], to draw instances from."""
    uniforms = np.empty((rows, len(keys)))
    normals = np.empty((rows, len(keys)))
    for row in range(rows):
        for episode in range(len(keys)):
            stream = word(keys[episode], INSTANCE)
            uniforms[row, episode] = uniform(word(stream, 2 * row))
            normals[row, episode] = normal(word(stream, 2 * row + 1))
    return uniforms, normals
