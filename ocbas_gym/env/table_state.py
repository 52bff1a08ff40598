"""The state that a batch keeps for the table view."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.engine.tally import Tally
from ocbas_gym.env.observation.table import Shown
from ocbas_gym.env.settings import Settings
from ocbas_gym.support.arrays import Indices, Ints


class TableState:
    """The tallies before the last step, and each slot's factors and known values."""

    def __init__(self, settings: Settings, tallies: Sequence[Tally]) -> None:
        problem = settings.problem
        designs, episodes = tallies[0].anchor.shape
        self._factors = problem.factors.table() if problem.factors else np.zeros((designs, 1))
        self._known_costs = [None if np.isnan(own[0]) else own for own in settings.known_costs]
        self.shown = Shown(
            tallies,
            before=[Tally._make(map(np.copy, tally)) for tally in tallies],
            known_costs=[
                None if costs is None else np.zeros((designs, episodes))
                for costs in self._known_costs
            ],
            factors=np.zeros((episodes, *self._factors.shape), np.float32),
        )

    def reset(self, episodes: Ints, designs: Indices) -> None:
        """Start these episodes with `designs` [slot, episode]. The warm-up counts as their last
        step."""
        self.shown.factors[episodes] = self._factors[designs.T]
        for shown, costs in zip(self.shown.known_costs, self._known_costs, strict=True):
            if shown is not None and costs is not None:
                shown[:, episodes] = costs[designs]
        for tally in self.shown.before:
            for sums in tally:
                sums[:, episodes] = 0

    def begin_step(self) -> None:
        for now, before in zip(self.shown.tallies, self.shown.before, strict=True):
            for sums, earlier in zip(now, before, strict=True):
                earlier[...] = sums
