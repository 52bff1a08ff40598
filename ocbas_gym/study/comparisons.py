"""How a batch's designs are compared on one output: by plain means, or each with a partner."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ocbas_gym.engine.jit import inline, lean_kernel
from ocbas_gym.engine.tally import Tally, statistics
from ocbas_gym.goals.verdict import Differences
from ocbas_gym.inference import pairing
from ocbas_gym.inference.pairing import Gaps, Pairs
from ocbas_gym.study.sources import Source, sum_pairs
from ocbas_gym.system.arrays import Bools, Floats, Ints

_PAGES = 4  # partners whose sums are kept, since the lead tends to pass back and forth
_ATTEMPTS = 4  # paired comparisons can run in a circle, so the search for a leader is cut off


class Comparisons:
    """By plain means, which need no work beyond the tally."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally  # to judge by
        self.partner = np.full(tally.anchor.shape[1], -1)  # [episode]
        self.lead: Floats | float = 0.0  # [design, episode]: see `pairing.Gap`
        self.follows_choice = False  # whether `follow` must be called after each update

    def restart(self, episodes: Ints, first_partner: int) -> None:
        """Forget these episodes' replications."""

    def update(self, source: Source, episodes: Ints, usable: Bools, lasting: Ints) -> None:
        """Take in these episodes' new replications.

        The search for a partner next begins where it ends now in the `lasting` episodes only.
        """

    def follow(self, source: Source, episodes: Ints, usable: Bools, chosen: Bools) -> None:
        """Compare again, now that the answer is known to be the `chosen` [design, episode]."""

    def differences(self, source: Source, winner: int, sign: float) -> Differences | None:
        """For one episode."""
        return None


class Partners(NamedTuple):
    """Episode e owns the pages from e × `_PAGES` on."""

    of_page: Ints  # [page]: its partner, or -1
    last_used: Floats  # [page]
    page: Ints  # [episode]: the one in use
    start: Ints  # [episode]: the design at which the next search begins


class PairedComparisons(Comparisons):
    """With the design of this `rank`. If that is 0, the most run design is the partner until an
    answer is found, and then the most run design of that answer, which matters most."""

    def __init__(self, tally: Tally, rank: int) -> None:
        super().__init__(pairing.stand_in_for(tally))
        designs, episodes = tally.anchor.shape
        pages = episodes * _PAGES
        self._own = tally
        self._rank = rank
        self.follows_choice = not rank
        self._pairs = pairing.empty_pairs(pages, designs)
        self._gaps = pairing.empty_gaps(episodes, designs)
        self._partners = Partners(
            of_page=np.zeros(pages, np.int64),
            last_used=np.zeros(pages),
            page=np.arange(episodes) * _PAGES,
            start=np.zeros(episodes, np.int64),
        )

    def restart(self, episodes: Ints, first_partner: int) -> None:
        self._partners.of_page.reshape(-1, _PAGES)[episodes] = -1
        self._partners.start[episodes] = first_partner

    def update(self, source: Source, episodes: Ints, usable: Bools, lasting: Ints) -> None:
        if self.follows_choice:
            self._partners.start[:] = self._most_run(usable[:, None])
        self._pair_up(source, episodes, usable)
        self._partners.start[lasting] = self.partner[lasting]

    def follow(self, source: Source, episodes: Ints, usable: Bools, chosen: Bools) -> None:
        wanted = np.where(chosen.any(axis=0), self._most_run(chosen), self.partner)
        self._partners.start[:] = wanted
        if (moved := episodes[(wanted != self.partner)[episodes]]).size:
            self._pair_up(source, moved, usable)

    def _most_run(self, among: Bools) -> Ints:
        return np.where(among, self._own.replications, -1).argmax(axis=0)

    def _pair_up(self, source: Source, episodes: Ints, usable: Bools) -> None:
        partners = self._partners
        source.run(
            pair_up, self._own, self._pairs, partners, self._gaps, usable, self._rank, episodes
        )
        self.partner = partners.of_page[partners.page]
        self.lead = self._gaps.lead.T
        pairing.as_independent(self._own, self._gaps, self.partner, self.tally)

    def differences(self, source: Source, winner: int, sign: float) -> Differences:
        tally = self._own
        designs = len(tally.anchor)
        pairs = pairing.empty_pairs(1, designs)
        source.run(_sum_pairs, tally, pairs, winner)
        with np.errstate(all="ignore"):
            gaps = [pairing.paired_gap(tally, pairs, 0, winner, i, 0) for i in range(designs)]
        mean = np.array([gap.mean for gap in gaps])
        error = np.array([gap.error for gap in gaps])
        shared = pairs.shared[0]
        known = (tally.replications[:, 0] > 0) & (shared > 1)
        mean = np.where(known, mean, np.nan)
        mean[winner] = 0.0
        margin = stdtrit(np.maximum(shared - 2, 1), 0.975) * np.sqrt(error)
        margin = np.where(known & (error > 0), margin, np.nan)
        saving = math.nan
        if (measured := ~np.isnan(margin) & (shared > 2)).any():
            closest = np.nanargmin(np.abs(mean) / np.sqrt(np.where(measured, error, np.nan)))
            variances = statistics(tally, 0, sign).variances
            saving = float((variances[winner] + variances[closest]) / gaps[closest].difference)
        return Differences(sign * mean + 0.0, margin, saving)


@lean_kernel
def _sum_pairs(source: Source, tally: Tally, pairs: Pairs, partner: int) -> None:
    sum_pairs(source, tally, pairs, 0, partner, 0)


@inline
def _page_for(pairs: Pairs, partners: Partners, episode: int, partner: int, now: float) -> int:
    """The partner's page. If it has none, it takes over the one that was used longest ago."""
    page = episode * _PAGES
    for other in range(episode * _PAGES, (episode + 1) * _PAGES):
        if partners.of_page[other] == partner:
            page = other
            break
        page = other if partners.last_used[other] < partners.last_used[page] else page
    if partners.of_page[page] != partner:
        partners.of_page[page] = partner
        pairing.clear_page(pairs, page)
    partners.last_used[page] = now
    return page


@inline
def _of_rank(gaps: Floats, usable: Bools, partner: int, rank: int) -> int:
    """The usable design that has this rank by the gaps. The partner keeps its place in a tie."""
    ahead = level = 0
    for i in range(len(gaps)):
        ahead += int(usable[i] and gaps[i] < 0)
        level += int(usable[i] and gaps[i] == 0)
    if ahead < rank <= ahead + level:
        return partner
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


@lean_kernel
def pair_up(
    source: Source,
    tally: Tally,
    pairs: Pairs,
    partners: Partners,
    gaps: Gaps,
    usable: Bools,
    rank: int,
    episodes: Ints,
) -> None:
    """Find each episode's partner, and every design's gap from it."""
    for e in episodes:
        partner = partners.start[e]
        now = 0.0
        for page in range(e * _PAGES, (e + 1) * _PAGES):
            now = max(now, partners.last_used[page])
        for attempt in range(_ATTEMPTS):
            page = partners.page[e] = _page_for(pairs, partners, e, partner, now + 1 + attempt)
            sum_pairs(source, tally, pairs, page, partner, e)
            for i in range(len(usable)):
                pairing.write_gap(tally, pairs, page, partner, i, e, gaps)
            better = _of_rank(gaps.mean[e], usable, partner, rank)
            if better == partner:
                break
            partner = better
