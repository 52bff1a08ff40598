"""Correcting a verdict for censored runs: those that a deadline or an interruption cut off."""

from collections.abc import Iterator, Sequence

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.inference.beliefs.cut_off import (
    CompletedRuns,
    CutOff,
    allowing_for,
    expected_differences,
    expected_values,
    paired_with,
)
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import objection_with
from ocbas_gym.inference.live.results import Results
from ocbas_gym.support.arrays import Bools, Floats

_FAR_SLOWER = 10


class CensoringCorrection:
    """`seconds` is each row's duration in the unit of the `cut` runs, or NaN if it is unknown."""

    def __init__(self, results: Results, cut: CutOff, seconds: Floats) -> None:
        self._results = results
        self._rows = results.rows
        self._cut = cut
        self._seconds = seconds
        self._designs = len(results.busy)
        self._plain = results.costs.copy()

    def apply(self, to_compare: bool) -> None:
        """Correct the results, either for comparing the designs or for showing their means."""
        if len(self._cut.design):
            self._results.judge_by(self._costs(to_compare), self._corrected)

    def _costs(self, to_compare: bool, at_worst_for: Bools | None = None) -> Floats:
        """Return the corrected costs [output, row]. Under common random numbers, designs are
        compared by their paired differences, which have their own correction."""
        question = self._results.question
        costs = self._plain.copy()
        for index, output in enumerate(question.goal.outputs):
            if not self._results.table.exact[index] and not np.isnan(costs[index]).all():
                paired = to_compare and question.common and output.compared
                allow = self._corrected_pairs if paired else self._corrected
                costs[index] = allow(costs[index], at_worst_for)
        return costs

    def _corrected(self, values: Floats, at_worst_for: Bools | None = None) -> Floats:
        """Correct one output's values."""
        finished = CompletedRuns(self._rows.design, self._seconds, values)
        expected = expected_values(finished, self._cut, self._designs)
        return self._allowing_for(finished, self._cut, expected, at_worst_for)

    def _corrected_pairs(self, values: Floats, at_worst_for: Bools | None) -> Floats:
        """Correct the differences from the most run design. That design's own correction shifts all
        rows equally, so it leaves the differences unchanged."""
        design = self._rows.design
        reference = int(np.bincount(design, ~np.isnan(values), self._designs).argmax())
        level = np.nanmean((self._corrected(values) - values)[design == reference])
        finished = CompletedRuns(design, self._seconds, values)
        pairs, cut = paired_with(reference, finished, self._rows.number, self._cut)
        expected = expected_differences(pairs, cut, self._designs)
        moves = self._allowing_for(pairs, cut, expected, at_worst_for) - pairs.value
        has = ~np.isnan(moves)
        count = np.maximum(np.bincount(design[has], minlength=self._designs), 1)
        usual_move = np.bincount(design[has], moves[has], self._designs) / count
        return values + level + np.where(has, moves, usual_move[design])

    def _allowing_for(
        self, finished: CompletedRuns, cut: CutOff, expected: Floats, at_worst_for: Bools | None
    ) -> Floats:
        """Fold the censored runs' expected values into the rows.

        A run that outlasted all of its design's is unlike any that was seen. In the worst case it
        is given the design's worst value if the design is chosen, and its best otherwise.
        """
        for run, design in enumerate(cut.design if at_worst_for is not None else ()):
            assert at_worst_for is not None
            own = (finished.design == design) & ~np.isnan(finished.value)
            if own.any() and not (finished.seconds[own] > cut.seconds[run]).any():
                pick = np.fmax if at_worst_for[design] else np.fmin
                expected[run] = pick.reduce(finished.value[own], initial=expected[run])
        return allowing_for(finished, cut.design, expected, self._designs)

    def warnings(self, verdict: Verdict, names: Sequence[str]) -> Iterator[VerdictWarning]:
        """Warn if the censored runs could change the choice. Call it after `apply`."""
        if not len(self._cut.design):
            return
        twice = 2 * self._results.costs - self._plain
        at_worst = self._costs(to_compare=True, at_worst_for=verdict.is_chosen)
        for costs in (self._plain, twice, at_worst):
            if (rival := objection_with(self._results, costs, verdict)) is not None:
                yield VerdictWarning(
                    f"The runs that were cut off could change the choice: {names[rival]!r:.80} "
                    "could then be better. With the same log and more time, they are run again."
                )
                return
        slowest = np.full(self._designs, np.nan)
        np.fmax.at(slowest, self._rows.design, np.where(self._rows.failed, np.nan, self._seconds))
        is_unlike_any = self._cut.seconds > _FAR_SLOWER * slowest[self._cut.design]
        if (own := self._cut.design[is_unlike_any & verdict.is_chosen[self._cut.design]]).size:
            yield VerdictWarning(
                f"The runs that were cut off could change the choice: one of {names[own[0]]!r:.80} "
                f"had lasted over {_FAR_SLOWER} times as long as any that finished, and may end "
                "quite unlike them. With the same log and more time, they are run again."
            )
