"""Finding each episode's partner, and comparing every design with it on one output."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.tally import Tally, statistics
from ocbas_gym.inference.beliefs import pairing
from ocbas_gym.inference.beliefs.history import History, sum_pairs
from ocbas_gym.inference.beliefs.intervals import student_975
from ocbas_gym.inference.beliefs.pairing import Gaps, Pairs, Restated
from ocbas_gym.inference.beliefs.selection import contenders, widening
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import inline, kernel, lean_kernel, work
from ocbas_gym.support.compiling.same_math import index

_PAGES = 4  # partners whose sums are kept, since the lead tends to pass back and forth
_SPARSE = 4  # with fewer than one episode in this many to update, they are taken one by one
_ATTEMPTS = 4  # paired comparisons can form a cycle, so the search for a leader is limited


class Differences(NamedTuple):
    """Each design's paired difference from the winner, in the unit of the values."""

    mean: Floats
    margin: Floats  # half the 95% interval; NaN where the differences have shown no spread
    saving: float  # the closest comparison's unpaired variance over its paired variance


class Partners(NamedTuple):
    of_page: Ints  # [page, episode]: its partner, or -1
    start: Ints  # [episode]: the design at which the next search begins


class Partnership:
    """Pairs every design with the design of this `rank`.

    With a rank of 0 the most run design is the partner, and each update must be followed by
    `follow`.
    """

    def __init__(self, tally: Tally, rank: int) -> None:
        designs, episodes = tally.anchor.shape
        self._own = tally
        self._rank = rank
        self._pairs = pairing.empty_pairs(_PAGES, designs, episodes)
        self._gaps = pairing.empty_gaps(designs, episodes)
        self._partners = Partners(np.full((_PAGES, episodes), -1), np.zeros(episodes, np.int64))
        self.partner = np.full(episodes, -1)
        self.lead = self._gaps.lead
        self.restated = Restated(np.zeros((designs, episodes)), np.zeros((designs, episodes)))

    def restart(self, episodes: Ints, first_partner: int) -> None:
        self._partners.of_page[:, episodes] = -1
        self._partners.start[episodes] = first_partner

    def update(self, history: History, episodes: Ints, usable: Bools, lasting: Ints) -> None:
        """Update the comparisons. In the `lasting` episodes, the next search starts at this
        partner."""
        if not self._rank:
            self._partners.start[:] = self._most_run(usable[:, None])
        self._pair_up(history, episodes, usable)
        self._partners.start[lasting] = self.partner[lasting]

    def follow(self, history: History, episodes: Ints, usable: Bools, chosen: Bools) -> None:
        """Compare again, with the most run of the `chosen` [design, episode]."""
        wanted = np.where(chosen.any(axis=0), self._most_run(chosen), self.partner)
        self._partners.start[:] = wanted
        if (moved := episodes[(wanted != self.partner)[episodes]]).size:
            self._pair_up(history, moved, usable)

    def _most_run(self, among: Bools) -> Ints:
        return np.where(among, self._own.replications, -1).argmax(axis=0)

    def _pair_up(self, history: History, episodes: Ints, usable: Bools) -> None:
        partners = self._partners
        history.run(
            pair_up, self._own, self._pairs, partners, self._gaps, usable, self._rank, episodes
        )
        self.partner[:] = partners.of_page[0]
        pairing.as_independent(self._own, self._gaps, self.partner, self.restated)

    def differences(self, history: History, winner: int, sign: float) -> Differences:
        tally = self._own
        designs = len(tally.anchor)
        pairs = pairing.empty_pairs(1, designs, 1)
        history.run(_sum_pairs, tally, pairs, np.array([winner]), np.array([0]))
        with np.errstate(all="ignore"):
            sides = [pairing.side_of(tally, i, 0) for i in range(designs)]
            gaps = [
                pairing.paired_gap(sides[winner], sides[i], pairs, i, 0) for i in range(designs)
            ]
        mean = np.array([gap.mean for gap in gaps])
        variance = np.array([gap.variance_of_mean for gap in gaps])
        shared = pairs.shared[0, :, 0]
        known = (tally.replications[:, 0] > 0) & (shared > 1)
        mean = np.where(known, mean, np.nan)
        mean[winner] = 0.0
        margin = student_975(np.maximum(shared - 2, 1)) * np.sqrt(variance)
        rivals = contenders(mean, variance)[known & (np.arange(designs) != winner)].sum()
        margin *= widening(rivals / 2, np.maximum(shared - 2, 1) + 4)
        margin = np.where(known & (variance > 0), margin, np.nan)
        saving = math.nan
        if (measured := ~np.isnan(margin) & (shared > 2)).any():
            closest = np.nanargmin(np.abs(mean) / np.sqrt(np.where(measured, variance, np.nan)))
            variances = statistics(tally, 0, sign).variances
            saving = float((variances[winner] + variances[closest]) / gaps[closest].difference)
        return Differences(sign * mean + 0.0, margin, saving)


@lean_kernel
@work(lambda history, tally, *_: tally.replications.sum())
def _sum_pairs(
    history: History, tally: Tally, pairs: Pairs, partners: Ints, episodes: Ints
) -> None:
    sum_pairs(history, tally, pairs, partners, episodes)


@inline
def _turn_to(pairs: Pairs, of_page: Ints, partner: int, e: int) -> None:
    """Move the partner's page to the front. A partner without a page takes over the last one."""
    page = 0
    while page < _PAGES - 1 and of_page[page, e] != partner:
        page += 1
    kept = of_page[page, e] == partner
    for later in range(page, 0, -1):
        of_page[later, e] = of_page[later - 1, e]
        for sums in pairs:
            for i in range(sums.shape[1]):
                sums[later, i, e], sums[later - 1, i, e] = sums[later - 1, i, e], sums[later, i, e]
    of_page[0, e] = partner
    if not kept:
        pairing.clear_first_page(pairs, e)


@inline
def _count_ahead(
    gaps: Floats, usable: Bools, first: int, last: int, ahead: Ints, tied: Ints
) -> None:
    """Count the designs ahead of the partner and tied with it, in episodes `first` to `last`."""
    for e in range(index(first), index(last + 1)):
        ahead[e] = tied[e] = 0
    for i in range(len(usable)):
        if usable[i]:
            for e in range(index(first), index(last + 1)):
                ahead[e] += gaps[i, e] < 0
                tied[e] += gaps[i, e] == 0


@inline
def _of_rank(gaps: Floats, usable: Bools, partner: int, rank: int) -> int:
    """Return the usable design that has this rank by its gap."""
    last = -math.inf
    found = -1
    for _ in range(rank):  # the next in order, with no sorting and so no allocation
        before = found
        least = math.inf
        found = -1
        for i in range(len(gaps)):
            gap = gaps[i] if usable[i] else math.inf
            later = gap > last or (gap == last and i > before)
            if later and (found < 0 or gap < least):
                least = gap
                found = i
        last = least
    return found if found >= 0 else partner


@kernel
@work(lambda history, tally, *_: tally.replications.sum())
def pair_up(
    history: History,
    tally: Tally,
    pairs: Pairs,
    partners: Partners,
    gaps: Gaps,
    usable: Bools,
    rank: int,
    episodes: Ints,
) -> None:
    """Find each episode's partner, and every design's gap from it."""
    present = partners.of_page[0]
    wanted = partners.start.copy()
    ahead = np.empty_like(wanted)
    tied = np.empty_like(wanted)
    searching = episodes.copy()
    for _ in range(_ATTEMPTS):
        for e in searching:
            if present[e] != wanted[e]:
                _turn_to(pairs, partners.of_page, wanted[e], e)
        sum_pairs(history, tally, pairs, present, searching)
        together = len(searching) * _SPARSE > len(present)
        for k in range(1 if together else len(searching)):
            first = 0 if together else searching[k]
            last = len(present) - 1 if together else first
            pairing.write_gaps(tally, pairs, present, first, last, gaps)
            _count_ahead(gaps.mean, usable, first, last, ahead, tied)
        left = 0
        for e in searching:
            if not ahead[e] < rank <= ahead[e] + tied[e]:  # the partner keeps its place in a tie
                wanted[e] = _of_rank(gaps.mean[:, e], usable, present[e], rank)
                searching[left] = e
                left += wanted[e] != present[e]
        if not left:
            break
        searching = searching[:left]
