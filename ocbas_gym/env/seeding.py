"""Reading Gymnasium's `np_random` as a seed and an episode number.

An episode is a hash of those two numbers, and draws from no generator. Gymnasium's users still
expect the generator to determine it. So each reset advances the generator by one draw, and a
generator that is n draws past its seed stands for that seed's n-th episode.
"""

from typing import Any

import numpy as np

from ocbas_gym.env.settings import OPTIONS
from ocbas_gym.errors import InputError
from ocbas_gym.inference.question import question_options

_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def _draws_since_seeding(bits: Any) -> tuple[int, int] | None:
    """Return the seed and the number of draws, for a PCG64 generator seeded with one integer."""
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
    """Detects that an environment's generator has been replaced or rewound."""

    def __init__(self) -> None:
        self._generator: np.random.Generator | None = None
        self._left_at: Any = None
        self._resets = 0

    def restart_from(self, generator: np.random.Generator) -> tuple[int, int] | None:
        """Return the seed and episode number to jump to at this reset, or None to continue."""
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


def check_reset_options(options: dict[str, Any] | None) -> None:
    """Refuse an option that belongs to `gym.make`, and would otherwise be ignored in silence.

    Any other option is ignored, as by Gymnasium's own environments, since wrappers pass theirs on.
    """
    ours = {*OPTIONS, *question_options(), "problem", "designs", "split"}
    if misplaced := sorted(ours.intersection(options or ())):
        raise InputError(f"{misplaced[0]} is not an option of reset. Give it to gym.make.")
