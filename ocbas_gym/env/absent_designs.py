"""The designs that an episode's task lacks, in a family whose tasks differ in size."""

import numpy as np

from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.support.arrays import Bools, Floats, Floats32, Ints

_FAR_BEHIND = 1e6  # times the size of the family's average means


class AbsentDesigns:
    """An absent design is granted nothing. The tally has it as far behind all the others, with no
    noise, which is how a live study shows a rule a design that it may not use."""

    def __init__(self, ledger: Ledger, average_means: Floats | None) -> None:
        self._ledger = ledger
        self.present = np.ones(ledger.tally.anchor.shape, bool)  # [slot, episode]
        size = 0.0 if average_means is None else float(np.abs(average_means).max())
        self._cost = _FAR_BEHIND * (size or 1.0)

    def reset(self, episodes: Ints, present: Bools, true_costs: Floats) -> None:
        """Call this after the ledger's reset. `present` is [design, episode]."""
        seated = self._ledger.running.design[:, episodes]
        self.present[:, episodes] = np.take_along_axis(present, seated, axis=0)
        absent = ~self.present
        self._ledger.tally.replications[absent] = ENOUGH
        self._ledger.tally.anchor[absent] = true_costs[:, absent] = self._cost

    def allowed(self, shares: Floats32) -> Floats32:
        """Return the shares of the designs that are present. If none is positive, all are."""
        kept = np.maximum(shares, 0) * self.present
        return np.ascontiguousarray(np.where(kept.any(axis=0), kept, self.present), np.float32)

    def real_tally(self) -> Tally:
        """Return the tally, with no results for an absent design."""
        tally = self._ledger.tally
        return tally._replace(replications=tally.replications * self.present)
