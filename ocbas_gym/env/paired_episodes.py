"""The pairing of a batch of episodes that run on common random numbers."""

import numpy as np

from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.inference import pairing
from ocbas_gym.system.arrays import Floats, Ints


class PairedEpisodes:
    """`tally` stands in for the ledger's, with paired means and variances."""

    def __init__(self, ledger: Ledger, top: int) -> None:
        designs, episodes = ledger.tally.anchor.shape
        self._ledger, self._top, pages = ledger, top, episodes * pairing.PAGES
        self._pairs = pairing.empty_pairs(pages, designs)
        self._partners = pairing.Partners(
            np.zeros(pages, np.int64),
            np.zeros(pages),
            page=np.arange(episodes) * pairing.PAGES,
            settled=np.zeros(episodes, np.int64),
        )
        self.tally, self._gaps = (
            pairing.stand_in_for(ledger.tally),
            pairing.empty_gaps(episodes, designs),
        )
        self.partner = np.zeros(episodes, np.int64)

    @property
    def lead(self) -> Floats:
        return self._gaps.lead.T

    def reset(self, episodes: Ints) -> None:
        self._partners.of_page.reshape(-1, pairing.PAGES)[episodes] = -1
        self._partners.settled[episodes] = 0
        self.update(episodes)

    def update(self, episodes: Ints) -> None:
        """Take in these episodes' new replications."""
        ledger, partners = self._ledger, self._partners
        ledger.with_law(
            pairing.pair_up, self._pairs, partners, self._gaps, ledger.sign, self._top, episodes
        )
        self.partner = partners.of_page[partners.page]
        # A step that the budget cut short leaves no trace, so a larger budget carries on the same.
        whole = episodes[ledger.grant.spent[episodes] < ledger.budget]
        partners.settled[whole] = self.partner[whole]
        pairing.as_independent(ledger.tally, self._gaps, self.partner, self.tally)
