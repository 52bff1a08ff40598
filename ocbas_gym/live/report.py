"""What a live run's answer and a plan have in common: the designs' table and the verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.display.tables import data_frame, line, table
from ocbas_gym.display.text import NO_SPREAD, estimate
from ocbas_gym.engine.tally import Statistics
from ocbas_gym.errors import VerdictWarning
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.inference.intervals import intervals
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Floats, Ints

_SHOWN_ROWS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Arrays have one entry a design, in the order given."""

    designs: list[Any]
    names: list[str]
    question: Question
    statistics: Statistics
    failures: Ints
    verdict: Verdict
    verdict_warnings: list[VerdictWarning]

    @property
    def goal(self) -> Question:
        """The question, with `common`, `tolerance`, `confidence` and `top`."""
        return self.question

    @property
    def maximize(self) -> bool:
        return self.question.maximize

    @property
    def findings(self) -> Verdict:
        """Another name for `verdict`."""
        return self.verdict

    @property
    def cautions(self) -> list[VerdictWarning]:
        """Another name for `verdict_warnings`."""
        return self.verdict_warnings

    @property
    def best_index(self) -> int | None:
        """Where `best` stands among the designs."""
        return int(self.verdict.order[0]) if self.verdict.size else None

    @property
    def best(self) -> Any:
        """The first chosen design: the very object that was passed in. None if none is chosen."""
        return None if self.best_index is None else self.designs[self.best_index]

    @property
    def top(self) -> list[Any]:
        """The chosen designs, best first."""
        return [self.designs[i] for i in self.verdict.chosen]

    @property
    def candidates(self) -> list[Any]:
        """The designs that cannot be ruled out at 95%, best first."""
        return [self.designs[i] for i in self.verdict.order if self.verdict.candidates[i]]

    @property
    def pcs(self) -> float:
        """Estimated. NaN if a design has fewer than two replications, or none has shown any
        spread."""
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
        """With `mean_high`, the 95% Student interval of each mean. NaN if it has shown no
        spread."""
        return self.means - intervals(self.statistics)

    @property
    def mean_high(self) -> Floats:
        return self.means + intervals(self.statistics)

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

    def _cells(self) -> dict[str, list[str]]:
        """The table's first columns, by heading."""
        verdict = self.verdict
        marks = np.where(verdict.is_chosen, "chosen", np.where(verdict.candidates, "candidate", ""))
        means = list(map(estimate, self.means, intervals(self.statistics)))
        cells = {
            "design": self.names,
            "": marks.tolist(),
            "mean": [mean for mean, _ in means],
            "95% interval": [
                NO_SPREAD if flat else half
                for (_, half), flat in zip(means, verdict.flat, strict=True)
            ],
        }
        cells |= self.question.evidence.cells(verdict)
        if self.failures.any():
            cells["failed"] = [f"{count:,}" for count in self.failures]
        return cells

    def _table(self, cells: dict[str, list[str]]) -> list[RenderableType]:
        """Best first, and of very many designs only the leading ones."""
        shown = self.verdict.order[:_SHOWN_ROWS]
        rows = ([column[i] for column in cells.values()] for i in shown)
        parts: list[RenderableType] = [table(list(cells), rows, text_columns=2)]
        if hidden := len(self.names) - len(shown):
            parts.append(line(f"... and {hidden:,} more, which the CSV file and to_frame() have."))
        return parts

    def _columns(self) -> dict[str, Any]:
        """What a CSV file or a DataFrame has beyond its own columns."""
        own = {"candidate": self.verdict.candidates.astype(int), "failures": self.failures}
        return own | self.question.evidence.columns(self.verdict)

    def _rows(self) -> list[list[Any]]:
        columns = self._columns()
        entries = [np.asarray(column, object).tolist() for column in columns.values()]
        return [list(columns), *map(list, zip(*entries, strict=True))]

    def to_frame(self) -> Any:
        """A pandas DataFrame, with a row for each design."""
        header, *rows = self._rows()
        return data_frame(header, rows)

    def _headline(self) -> str:
        if math.isnan(self.pcs):
            pcs = "unknown"
        else:
            pcs = "above 0.999" if self.pcs > 0.999 else f"{self.pcs:.3f}"
        return f"{self.question.goal.headline(self.verdict, self.names)} (estimated PCS {pcs})"

    def _remarks(self) -> Iterator[str]:
        """What is left in doubt, and any warnings."""
        yield from self.question.goal.doubts(self.verdict, self.names)
        yield from self.question.evidence.remarks(self.verdict)
        yield from (f"Warning: {text}" for text in self.warnings)
