"""Detecting exact repeats of a noisy run, which add no evidence.

A discrete output repeats by chance, so a repeat alone proves nothing. Each test here asks whether
the repeats fall where chance would not put them. A run repeats another only if all its `values`
[output, row] do, and a row that lacks any is ignored.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Array, Bools, Floats, Ints

_SAME_PLACE_LEVEL = 1e-4  # how unlikely the repeats must be by chance
_IN_A_ROW_LEVEL = 1e-7
_UNSEEDED_LEVEL = 0.005  # where all else points to a clock's seed too
_RARE_TIES = 0.02  # below this probability of a tie by chance, leaving ties out cannot bias a mean
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


class Repeats(NamedTuple):
    found: int
    rows: Bools  # to leave out. None are, if they cannot be told from ties by chance


def _starts(*columns: Ints | Floats) -> Bools:
    """Mark the sorted rows that differ from the previous row in any of the columns."""
    return np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))


def _ties(design: Ints, value: Floats, designs: int) -> tuple[Array, Floats, Ints]:
    """Return each design's number of tied ordered pairs, of all ordered pairs, and of distinct
    values."""
    order = np.lexsort((value, design))
    firsts = np.flatnonzero(_starts(design[order], value[order]))
    sizes = np.diff(firsts, append=len(order))
    owners = design[order][firsts]
    counts = np.bincount(design, minlength=designs)
    tied = np.bincount(owners, sizes * (sizes - 1.0), designs)
    return tied, counts * (counts - 1.0), np.bincount(owners, minlength=designs)


def _any_equal(values: Ints | Floats) -> bool:
    return bool((np.diff(np.sort(values)) == 0).any())


def as_one(values: Floats) -> Floats:
    """Return a number for each row that is equal where all outputs are equal, and NaN where any is
    NaN."""
    if len(values) == 1:
        return values[0]
    order = np.lexsort(values)
    rank = np.empty(values.shape[1])
    rank[order] = _starts(*values[:, order]).cumsum()[: len(order)]
    return np.where(np.isnan(values).any(axis=0), np.nan, rank)


def at_the_same_position(design: Ints, position: Ints, values: Floats) -> Repeats | None:
    """Find rows that repeat the value of an earlier row with the same design and `position`.

    The position is whatever a seed may have been derived from, such as the replication's number.
    """
    value = as_one(values)
    rows = np.flatnonzero((position >= 0) & ~np.isnan(value))
    designs = int(design.max(initial=0)) + 1
    if not (_any_equal(position[rows] * designs + design[rows]) and _any_equal(value[rows])):
        return None
    key = position[rows] * designs + design[rows]
    by_value = np.lexsort((value[rows], key))
    new = np.empty(len(rows), bool)
    new[by_value] = _starts(key[by_value], value[rows][by_value])
    by_key = np.argsort(key, kind="stable")
    rows = rows[by_key]
    new = new[by_key]
    first = _starts(key[by_key])
    # An independent row ties with an earlier value at its position as often as with any other.
    tied, pairs, _ = _ties(design[rows[first]], value[rows[first]], designs)
    seen = np.cumsum(new) - new
    earlier = seen - np.maximum.accumulate(np.where(first, seen, 0))
    chance = np.minimum(earlier * ((tied + 2) / (pairs + 2))[design[rows]], 1)[~first]
    count = int(np.count_nonzero(~new))
    tries = len(chance)
    if not (count and _too_few(tries - count, tries, 1 - chance.mean(), _SAME_PLACE_LEVEL)):
        return None
    repeated = np.zeros(len(design), bool)
    if count == len(chance) or tied.sum() <= _RARE_TIES * pairs.sum():
        repeated[rows[~new]] = True
    return Repeats(count, repeated)


class Streaks:
    """Values that repeat at once, as they do while a seed taken from the clock stays the same."""

    def __init__(self, design: Ints, number: Ints, values: Floats) -> None:
        value = as_one(values)
        rows = np.flatnonzero(~np.isnan(value))
        self._repeated = np.zeros(len(design), bool)
        self.designs = np.zeros(0, np.int64)  # those that have any
        if not _any_equal(value[rows]):
            return
        rows = rows[np.lexsort((number[rows], design[rows]))]
        designs = int(design.max()) + 1
        design = design[rows]
        value = value[rows]
        again = ~_starts(design, value)
        self._repeated[rows[again]] = True
        self.designs = np.unique(design[again])
        tied, pairs, distinct = _ties(design, value, designs)
        self._steps = np.maximum(np.bincount(design, minlength=designs) - 1, 0)
        self._changes = self._steps - np.bincount(design[again], minlength=designs)
        self._chance_of_change = 1 - tied / np.maximum(pairs, 1)
        self._varied = (distinct > 1) & (tied > 0)
        self._never_return = bool((self._changes < np.maximum(distinct, 1)).all())
        # Only an output that varies within a design says anything by its digits.
        same_design = ~_starts(design)[1:]
        varying = [
            own for own in values[:, rows] if len(values) == 1 or np.diff(own)[same_design].any()
        ]
        repeated = [each for own in varying for each in np.unique(own[again])[:100]]
        self._fine = any(float(f"{each:.4g}") != each for each in repeated)

    @property
    def look_like_a_clock(self) -> bool:
        """Whether the values have many digits, change, and never come back once they have."""
        return bool(self.designs.size and self._varied.any() and self._never_return and self._fine)

    def found(self, independent: bool, unseeded: bool = False) -> Repeats | None:
        """Return the repeats, if they are too many for chance. Evidence is pooled only over
        `independent` designs, since designs on common random numbers share their ties."""
        if not (self.designs.size and self._varied.any()):
            return None
        changes = self._changes[self._varied]
        steps = self._steps[self._varied]
        expected = self._chance_of_change[self._varied]
        level = _UNSEEDED_LEVEL if unseeded and self.look_like_a_clock else _IN_A_ROW_LEVEL
        together = changes.sum(), steps.sum(), expected @ steps / steps.sum()
        in_one = _too_few(changes, steps, expected, level / len(steps))
        if not (in_one or (independent and _too_few(*together, level))):
            return None
        return Repeats(int(self._repeated.sum()), self._repeated & self._fine)


def _too_few(successes: Any, tries: Any, chance: Any, level: float) -> bool:
    """Return whether any of these binomial counts has a lower tail probability of at most
    `level`."""
    failures = tries - successes
    with np.errstate(all="ignore"):
        ways = _log_gamma(tries + 1) - _log_gamma(successes + 1) - _log_gamma(failures + 1)
        exactly = np.exp(ways + successes * np.log(chance) + failures * np.log1p(-chance))
    if np.all((exactly > level) | (successes >= tries * chance)):
        return False  # as for most data, which so need not wait for SciPy's import
    from scipy.special import bdtr

    return bool(np.min(bdtr(successes, tries, chance)) <= level)
