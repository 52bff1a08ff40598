"""The results in the order of their runs, and whether they drift in that order."""

import numpy as np

from ocbas_gym.inference.beliefs import drift
from ocbas_gym.inference.beliefs.drift import DriftEvidence, RunSequence
from ocbas_gym.inference.live.results import Results
from ocbas_gym.support.arrays import Floats, Ints


class RunOrder:
    """Call `test` to bring it up to date with the results."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._evidence: dict[
            int, tuple[Ints, RunSequence, DriftEvidence]
        ] = {}  # by output, with its rows
        self._z = 0.0

    def test(self) -> "RunOrder":
        results = self._results
        self._evidence = {}
        if results.is_in_run_order:
            design, number = results.rows[:2]
            order = self._by_start()
            for output, costs in enumerate(results.costs):
                rows = order[~np.isnan(costs[order])]
                if not results.table.exact[output] and len(rows):
                    series = RunSequence(design[rows], number[rows], costs[rows])
                    found = drift.evidence_of_drift(series, results.question.common)
                    self._evidence[output] = rows, series, found
        self._z = max((found.z for *_, found in self._evidence.values()), default=0.0)
        return self

    def _by_start(self) -> Ints:
        """Return the rows, with each design's own put in the order of their numbers.

        Rows are added as runs end, so in parallel the quick ones come first, which is no drift.
        """
        results = self._results
        design, number = results.rows[:2]
        order = np.arange(len(design))
        if not (results.factors and results.question.common):  # whose numbers are in no order
            order[np.argsort(design, kind="stable")] = np.lexsort((number, design))
        return order

    @property
    def is_suspected(self) -> bool:
        return self._z > drift.SUSPECTED

    @property
    def is_established(self) -> bool:
        return self._z > drift.ESTABLISHED

    def costs(self, least_z: float, for_levels: bool = False) -> Floats:
        """Return the costs [output, row], adjusted in each output whose drift passes `least_z`.

        An objective's are for comparing designs, unless they are wanted `for_levels`.
        """
        costs = self._results.costs
        if self._z <= least_z:
            return costs
        costs = costs.copy()
        outputs = self._results.question.goal.outputs
        for output, (rows, series, found) in self._evidence.items():
            if found.z > least_z:
                for_comparing = outputs[output].limit is None and not for_levels
                costs[output, rows] = drift.without_drift(
                    series, found.is_proportional, for_comparing
                )
        return costs

    def uneven_change(self) -> int | None:
        """Return the number of results after which the model seems to have changed, if it does."""
        outputs = self._results.question.goal.outputs
        changes = (
            drift.uneven_change(series, found.is_proportional, outputs[output].tolerance)
            for output, (_, series, found) in self._evidence.items()
        )
        return next(filter(None, changes), None)
