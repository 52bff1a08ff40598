"""The runs of the `start` designs and of the `baseline`, which come before any sampler's."""

import numpy as np

from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.pending import Pending
from ocbas_gym.space.designs import Designs
from ocbas_gym.support.arrays import Floats

BASELINE_PART = 0.1  # of the time, at most


class MarkedDesigns:
    """Each marked design gets two runs first. The baseline then keeps level with the `leader`, the
    design with the most results, since the gain is only as precise as the less run of the two.

    None of this depends on the baseline's own results, so its mean has no bias.
    """

    def __init__(self, designs: Designs, results: Results) -> None:
        self._results = results
        self.baseline = baseline = designs.baseline
        first = [design for design in designs.start if not results.excluded[design]]
        self._first = list(dict.fromkeys(first if baseline is None else [baseline, *first]))
        self.leader = baseline
        for design in results.tried.tolist() if baseline is not None else ():
            self.see(design)

    def see(self, design: int) -> None:
        """Take note of a design's new result."""
        runs = self._results.successes
        if self.leader is None or design == self.baseline:
            return
        if self.leader == self.baseline or runs[design] > runs[self.leader]:
            self.leader = design

    def _begun(self, design: int, pending: Pending) -> int:
        return int(
            self._results.successes[design] + self._results.failures[design] + pending[design]
        )

    def due(self, pending: Pending) -> int | None:
        """Return a design that should run now."""
        for _ in range(len(self._first)):
            design = self._first.pop(0)
            if self._begun(design, pending) < ENOUGH:
                self._first.append(design)
                return design
        if self.baseline is None or self._lacking(pending, BASELINE_PART * self._results.spent) < 1:
            return None
        return self.baseline

    def _lacking(self, pending: Pending, time: float) -> float:
        """Return how many more runs the baseline should have, if it may take this `time` in all."""
        assert self.baseline is not None and self.leader is not None
        results = self._results
        ended = self._begun(self.baseline, Pending())
        run_time = results.busy[self.baseline] / max(ended, 1)
        affordable = time / run_time if run_time else np.inf if ended else 0
        wanted = min(results.successes[self.leader], affordable)
        return float(wanted - ended - pending[self.baseline])

    def planned(self, pending: Pending, budget: float, least: int) -> Floats:
        """Return the runs [design] that they need in a round of this `budget`."""
        runs = np.zeros(len(self._results.busy))
        for design in self._first:
            runs[design] = max(ENOUGH - self._begun(design, pending), 0)
        if self.baseline is not None:
            so_far = self._results.busy[self.baseline]
            time = min(BASELINE_PART * (self._results.spent + budget), so_far + budget / 2)
            lacking = np.floor(self._lacking(pending, time))
            runs[self.baseline] = max(runs[self.baseline], lacking * (lacking >= least))
        return np.where(runs > 0, np.maximum(runs, least), 0)
