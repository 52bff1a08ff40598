"""What a live study's result and a plan have in common: the designs' figures and the verdict."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.errors import VerdictWarning
from ocbas_gym.inference.beliefs.selection import intervals_after_selection
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.gain import Comparison, Gain
from ocbas_gym.inference.question import Question
from ocbas_gym.live.reports import pairing, sentences, surfaces
from ocbas_gym.live.reports.naming import Labels, Naming
from ocbas_gym.space.factors import Factors
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.display.tables import data_frame
from ocbas_gym.support.display.text import counted, distinct
from ocbas_gym.tables.log import KNOWN

_JUST_OVER = 1 + 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Arrays have one entry for each of the `designs`."""

    designs: Sequence[Any]  # a list, or the Grid that was given
    names: Sequence[str]
    factors: Factors | None  # that it was to learn from
    baseline_index: int | None
    has_an_outsider: bool  # whether the baseline has run only for comparison, and is no candidate
    comparison: Comparison | None  # with the baseline, once both it and the choice have a result
    question: Question
    among_tried: bool  # whether the claims are only about the designs that have run
    statistics: Statistics  # of the objective, or the first of several
    output_statistics: dict[str, Statistics]
    known: list[str]  # those of the outputs that are known values
    failures: Ints
    cut_off: Ints  # how many of each design's runs were ended unfinished, and are to be run again
    pending: Ints  # how many are under way
    has_answer: bool  # whether enough designs have a result for any to be chosen
    verdict: Verdict
    verdict_warnings: list[VerdictWarning]

    @property
    def maximize(self) -> bool:
        return self.question.goal.outputs[0].sign < 0

    @property
    def best_index(self) -> int | None:
        """The index of `best` among the designs."""
        return int(self.verdict.order[0]) if self.verdict.size else None

    @property
    def best(self) -> Any:
        """The first chosen design, as the object that was passed in. None if none is chosen."""
        return None if self.best_index is None else self.designs[self.best_index]

    @property
    def top(self) -> list[Any]:
        """The chosen designs, best first."""
        return [self.designs[i] for i in self.verdict.chosen]

    @property
    def pareto(self) -> list[Any]:
        """The designs of the Pareto set, in order of the first objective. With one objective, that
        is the best design alone."""
        return [self.designs[i] for i in self.question.goal.front(self.verdict)]

    @property
    def baseline(self) -> Any:
        """The baseline design, or None if there is none."""
        return None if self.baseline_index is None else self.designs[self.baseline_index]

    @property
    def gains(self) -> dict[str, Gain]:
        """For each objective, how much better the choice is than the baseline. Each has an
        `estimate`, `low`, `high`, `percent`, `percent_low` and `percent_high`."""
        return self.comparison.gains if self.comparison else {}

    @property
    def gain(self) -> float:
        """How much better the choice is than the baseline, in the first objective. It is corrected
        for the selection, and is NaN without a baseline."""
        return self._gain.estimate

    @property
    def gain_low(self) -> float:
        """With `gain_high`, the 95% interval of the gain."""
        return self._gain.low

    @property
    def gain_high(self) -> float:
        return self._gain.high

    @property
    def gain_percent(self) -> float:
        """The gain as a percentage of the baseline's mean. NaN if that mean may be zero."""
        return self._gain.percent

    @property
    def _gain(self) -> Gain:
        return next(iter(self.gains.values()), Gain())

    @property
    def feasible(self) -> Bools:
        """Whether each design meets every constraint, by its means."""
        return self.verdict.feasible

    @property
    def outputs(self) -> dict[str, Floats]:
        """Each output's mean for each design, by the output's name."""
        return {name: each.means for name, each in self.output_statistics.items()}

    @property
    def predictions(self) -> dict[str, Floats]:
        """Under `factors`, each output's predicted mean for every design, run or not. No claim
        rests on them. It is empty if the factors were of no help."""
        modelled = self.verdict.modelled
        return {name: each.mean for name, each in modelled.predictions.items()} if modelled else {}

    @property
    def expected_loss(self) -> float:
        """How far the choice is expected to be behind the best, in the value's unit. NaN where the
        PCS is, and under constraints or several objectives."""
        return math.nan if math.isnan(self.pcs) else self.verdict.expected_loss

    @property
    def candidates(self) -> list[Any]:
        """The designs that their own runs cannot rule out at 95%, best first. Those that were not
        tried come last, or are left out under `among="tried"`."""
        return [
            self.designs[i] for i in self.verdict.order[self.verdict.candidates[self.verdict.order]]
        ]

    @property
    def pcs(self) -> float:
        """The estimated probability of correct selection. NaN if a design that it covers has fewer
        than two replications, if none has shown any spread, after a warning that puts the choice
        in doubt, or if the study is so large that the figure would mislead."""
        return self.verdict.pcs

    @property
    def confident(self) -> bool:
        """Whether a confidence was asked for and reached."""
        return self.verdict.confident

    @property
    def means(self) -> Floats:
        """Each design's sample mean. NaN with no result."""
        return self.statistics.means

    @property
    def mean_low(self) -> Floats:
        """With `mean_high`, the 95% interval of each mean. It is Student's, and a chosen design's
        is widened for the selection. NaN if nothing shows the spread."""
        return self.means - self.mean_margins

    @property
    def mean_high(self) -> Floats:
        return self.means + self.mean_margins

    @functools.cached_property
    def mean_margins(self) -> Floats:
        return intervals_after_selection(self.statistics, self.verdict.chosen)

    @property
    def differences(self) -> Floats | None:
        """Under common random numbers, each design's paired difference from the winner."""
        return self._difference(0)

    @property
    def difference_low(self) -> Floats | None:
        return self._difference(-1)

    @property
    def difference_high(self) -> Floats | None:
        return self._difference(1)

    def _difference(self, side: int) -> Floats | None:
        found = self.verdict.differences
        return found and (found.mean + side * found.margin if side else found.mean)

    @property
    def warnings(self) -> list[str]:
        """The reasons to doubt the answer."""
        return [warning.text for warning in self.verdict_warnings]

    @property
    def is_paired(self) -> bool:
        """Whether designs were compared on the same random inputs."""
        return self.question.common and not self.verdict.is_by_predictions

    @property
    def naming(self) -> Naming:
        return Naming(self.designs, self.names)

    @property
    def names_in_words(self) -> Sequence[str]:
        return Labels(self.naming.in_words, len(self.names))

    @property
    def readable_names(self) -> Sequence[str]:
        return Labels(self.naming.readable, len(self.names))

    def margins(self, output: str) -> Floats:
        """Return the half-width of each mean's 95% interval.

        Under a long tail, Student's interval may lie wholly beyond a limit that the design could
        still meet. It is then widened to reach the limit.
        """
        own = self.output_statistics[output]
        is_read = output in (each.name for each in self.question.goal.outputs)
        margins = intervals_after_selection(own, self.verdict.chosen[: None if is_read else 0])
        for each in self.question.goal.outputs:
            if each.name == output and each.limit is not None:
                past = (each.sign * own.means - each.highest_cost) * _JUST_OVER
                is_open = self.verdict.candidates & ~self.verdict.is_chosen
                margins = np.where(is_open & (past > margins), past, margins)
        return margins

    @property
    def scope(self) -> str:
        """The designs that the claims cover, as the end of a sentence. Empty if they cover all."""
        tried = np.count_nonzero(self.statistics.replications + self.failures)
        tried -= self.has_an_outsider
        return f" among the {counted(tried, 'design')} tried" if self.among_tried else ""

    def heading_of(self, output: str) -> str:
        return output + KNOWN if output in self.known else f"mean {output}"

    def _columns(self) -> dict[str, Any]:
        """Return the columns that every CSV file and DataFrame of a report has."""
        own = {"candidate": self.verdict.candidates.astype(int), "failures": self.failures}
        if self.verdict.untried is not None:
            own["tried"] = (self.statistics.replications + self.failures > 0).astype(int)
        if self.baseline_index is not None:
            own["baseline"] = (np.arange(len(self.names)) == self.baseline_index).astype(int)
        paired = pairing.columns(self.verdict) if self.is_paired else {}
        predicted = surfaces.columns(self.verdict.modelled) if self.verdict.modelled else {}
        return own | paired | predicted | self._output_columns()

    def _output_columns(self) -> dict[str, Any]:
        if not self.question.goal.names_outputs:
            return {}
        columns: dict[str, Any] = {
            "standing": [
                mark or None for mark in sentences.marks(self.question.goal, self.verdict).tolist()
            ],
            "feasible": self.feasible.astype(int),
        }
        for name, statistics in self.output_statistics.items():
            columns[self.heading_of(name)] = statistics.means
            if name not in self.known:
                columns[f"margin of {name}"] = self.margins(name)
        return columns

    def _with_settings(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Append the settings, so that the other columns are always in the same places."""
        settings = self.naming.columns()
        own = (f"{name} (setting)" if name in columns else name for name in settings)
        return dict(
            zip(distinct([*columns, *own]), [*columns.values(), *settings.values()], strict=True)
        )

    def _rows(self) -> list[list[Any]]:
        return rows_of(self._with_settings(self._columns()))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each design."""
        header, *rows = self._rows()
        return data_frame(header, rows)

    def _unfinished(self) -> Iterator[str]:
        if (count := int(self.cut_off.sum())) == 1:
            yield "1 run was cut off, and the means allow for it."
        elif count:
            yield f"{count:,} runs were cut off, and the means allow for them."
        if count := int(self.pending.sum()):
            yield f"{counted(count, 'run')} {'is' if count == 1 else 'are'} pending."


def rows_of(columns: dict[str, Any]) -> list[list[Any]]:
    """Convert columns to rows. The first row has the headings."""
    entries = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    return [list(columns), *map(list, zip(*entries, strict=True))]
