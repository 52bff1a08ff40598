"""A verdict's allowance for the runs that a deadline or an interruption cut off."""

from collections.abc import Iterator, Sequence

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.inference.cut_off import CutOff, Finished, allowing_for, expected_values
from ocbas_gym.live.results import Results
from ocbas_gym.system.arrays import Floats


class CutOffRuns:
    """`seconds` is each row's time by the clock, or NaN where that is not known."""

    def __init__(self, results: Results, cut: CutOff, seconds: Floats) -> None:
        self._results = results
        self._cut = cut
        self._seconds = seconds
        self._designs = len(results.busy)
        self._plain = results.costs.copy()
        self.counts = np.bincount(cut.design, minlength=self._designs)

    def _finished(self, values: Floats) -> Finished:
        return Finished(self._results.rows.design, self._seconds, values)

    def corrected(self, values: Floats) -> Floats:
        """One output's values, by row."""
        finished = self._finished(values)
        expected = expected_values(finished, self._cut, self._designs)
        return allowing_for(finished, self._cut.design, expected, self._designs)

    def _at_worst(self, costs: Floats, verdict: Verdict) -> Floats:
        """A run that had outlasted all of its design's is like none that has been seen. So it is
        taken as the design's worst if that is chosen, and otherwise as its best."""
        finished = self._finished(costs)
        values = expected_values(finished, self._cut, self._designs)
        for run, (design, seconds) in enumerate(zip(*self._cut, strict=True)):
            own = (finished.design == design) & ~np.isnan(costs)
            if own.any() and not (self._seconds[own] > seconds).any():
                pick = np.fmax if verdict.is_chosen[design] else np.fmin
                values[run] = pick.reduce(costs[own], initial=values[run])
        return allowing_for(finished, self._cut.design, values, self._designs)

    def warnings(self, verdict: Verdict, names: Sequence[str]) -> Iterator[VerdictWarning]:
        """Call it once the results allow for them."""
        if not len(self._cut.design):
            return
        results = self._results
        twice = 2 * results.costs - self._plain
        at_worst = np.array(
            [
                costs if exact else self._at_worst(costs, verdict)
                for costs, exact in zip(self._plain, results.table.exact, strict=True)
            ]
        )
        for costs in (self._plain, twice, at_worst):
            if (rival := results.objection_with(costs, verdict)) is not None:
                yield VerdictWarning(
                    f"The runs that were cut off could change the choice, and {names[rival]!r:.80} "
                    "turns on them. With the same log and more time, they are run again."
                )
                return
