"""Gymnasium's `np_random` as a seed and an episode number.

Episodes are hashed from those two and consume no generator. So that the generator still decides
them, as Gymnasium's users expect, each reset moves it one draw on: a generator that is n draws
past its seed stands for that seed's n-th episode.
"""

from typing import Any

import numpy as np

_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def _draws_since_seeding(bits: Any) -> tuple[int, int] | None:
    """The seed and the count, for a generator made from one integer as Gymnasium makes them."""
    seed = getattr(bits.seed_seq, "entropy", None)
    if type(bits) is not np.random.PCG64 or not isinstance(seed, int | np.integer):
        return None
    start = np.random.PCG64(seed).state["state"]
    now = bits.state["state"]
    # 2^i steps of the underlying linear generator flip bit i of its state, and none below.
    state = start["state"]
    multiplier = _PCG_MULTIPLIER
    increment = start["inc"]
    count = 0
    for bit in range(40):
        if (state ^ now["state"]) >> bit & 1:
            state = (state * multiplier + increment) % 2**128
            count = count | 1 << bit
        increment = (multiplier + 1) * increment % 2**128
        multiplier = multiplier**2 % 2**128
    return (int(seed), count) if state == now["state"] else None


class GeneratorWatch:
    """Notices when an environment's generator has been replaced or wound back."""

    def __init__(self) -> None:
        self._generator: np.random.Generator | None = None
        self._left_at: Any = None
        self._resets = 0

    def restart_from(self, generator: np.random.Generator) -> tuple[int, int] | None:
        """The seed and episode number to go to at this reset, or None to carry on."""
        bits = generator.bit_generator
        found = None
        if generator is not self._generator:
            found = _draws_since_seeding(bits) or (int(bits.random_raw()), 0)
        elif isinstance(bits, np.random.PCG64) and bits.state != self._left_at:
            found = _draws_since_seeding(bits)
            if found and found[1] >= self._resets:  # a wrapper drew from it, which changes nothing
                found = None
        bits.random_raw()
        self._generator = generator
        self._left_at = bits.state
        self._resets = 1 + (found[1] if found else self._resets)
        return found
