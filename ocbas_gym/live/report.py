"""What a live run's answer and a plan have in common: the designs' table and the verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.display.tables import data_frame, line, table
from ocbas_gym.display.text import amount, estimate
from ocbas_gym.engine.tally import Statistics
from ocbas_gym.inference.goal import Goal
from ocbas_gym.inference.intervals import intervals
from ocbas_gym.live.cautions import Caution
from ocbas_gym.live.findings import Findings
from ocbas_gym.system.arrays import Floats, Ints

NO_SPREAD = "no spread"
_NAMED = 5
_SHOWN_ROWS = 1_000


def _rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Arrays have one entry a design, in the order given."""

    designs: list[Any]
    names: list[str]
    maximize: bool
    goal: Goal
    statistics: Statistics
    failures: Ints
    findings: Findings
    cautions: list[Caution] = field(default_factory=list, kw_only=True)

    @property
    def best_index(self) -> int:
        return int(self.findings.order[0])

    @property
    def best(self) -> Any:
        """The design with the best mean: the very object that was passed in."""
        return self.designs[self.best_index]

    @property
    def top(self) -> list[Any]:
        """The chosen designs, best first."""
        return [self.designs[i] for i in self.findings.order[: self.goal.top]]

    @property
    def candidates(self) -> list[Any]:
        """The designs that cannot be ruled out at 95%, best first."""
        return [self.designs[i] for i in self.findings.order if self.findings.candidates[i]]

    @property
    def pcs(self) -> float:
        """Estimated. NaN if a design has fewer than two replications, or none has shown any
        spread."""
        return self.findings.pcs

    @property
    def confident(self) -> bool:
        """Whether a confidence was asked for and reached."""
        return self.findings.confident

    @property
    def means(self) -> Floats:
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
        found = self.findings.differences
        return found and (found.mean + side * found.margin if side else found.mean)

    @property
    def warnings(self) -> list[str]:
        return [caution.text for caution in self.cautions]

    def _cells(self) -> dict[str, list[str]]:
        """The table's first columns, by heading."""
        findings, places = self.findings, self.findings.order.argsort()
        marks = np.where(
            places < self.goal.top, "chosen", np.where(findings.candidates, "candidate", "")
        )
        means = [
            estimate(*each) for each in zip(self.means, intervals(self.statistics), strict=True)
        ]
        cells = {
            "design": self.names,
            "": marks.tolist(),
            "mean": [mean for mean, _ in means],
            "95% interval": [
                NO_SPREAD if flat else half
                for (_, half), flat in zip(means, findings.flat, strict=True)
            ],
        }
        if paired := findings.differences:
            shown = (
                " ".join(estimate(mean, half))
                for mean, half in zip(paired.mean, paired.margin, strict=True)
            )
            level = np.isnan(paired.margin) & ~np.isnan(paired.mean)
            cells["less the winner"] = [
                "" if i == self.best_index else f"{text.strip()}, {NO_SPREAD}" if level[i] else text
                for i, text in enumerate(shown)
            ]
        return cells | (
            {"failed": [f"{n:,}" for n in self.failures]} if self.failures.any() else {}
        )

    def _table(self, cells: dict[str, list[str]]) -> list[RenderableType]:
        """Best first, and of very many designs only the leading ones."""
        shown = self.findings.order[:_SHOWN_ROWS]
        rows = ([column[i] for column in cells.values()] for i in shown)
        parts: list[RenderableType] = [table(list(cells), rows, text_columns=2)]
        if hidden := len(self.names) - len(shown):
            parts.append(line(f"... and {hidden:,} more, which the CSV file and to_frame() have."))
        return parts

    def _columns(self) -> dict[str, Any]:
        """What a CSV file or a DataFrame has beyond its own columns."""
        extra: dict[str, Any] = {
            "candidate": self.findings.candidates.astype(int),
            "failures": self.failures,
        }
        if self.goal.common:
            extra |= {
                "difference": self.differences,
                "difference_low": self.difference_low,
                "difference_high": self.difference_high,
            }
        return extra

    def _rows(self) -> list[list[Any]]:
        columns = self._columns()
        return [
            list(columns),
            *map(
                list, zip(*(np.asarray(c, object).tolist() for c in columns.values()), strict=True)
            ),
        ]

    def to_frame(self) -> Any:
        """A pandas DataFrame, with a row for each design."""
        header, *rows = self._rows()
        return data_frame(header, rows)

    def _listed(self, designs: Ints) -> str:
        more = f" and {len(designs) - _NAMED:,} more" * (len(designs) > _NAMED)
        return "; ".join(self.names[i] for i in designs[:_NAMED]) + more

    def _choice(self) -> str:
        pcs = (
            "unknown"
            if math.isnan(self.pcs)
            else "above 0.999"
            if self.pcs > 0.999
            else f"{self.pcs:.3f}"
        )
        title = "Best design" if self.goal.top == 1 else f"Best {self.goal.top} designs"
        return (
            f"{title}: {self._listed(self.findings.order[: self.goal.top])} (estimated PCS {pcs})"
        )

    def _assurance(self) -> str:
        within = f", to within {self.goal.tolerance:g}" if self.goal.tolerance else ""
        return f"a confidence of {100 * (self.goal.confidence or 0):g}%{within}"

    def _verdict(self) -> Iterator[str]:
        """What is left in doubt, and any cautions."""
        findings, top = self.findings, self.goal.top
        rivals = findings.order[top:][findings.candidates[findings.order[top:]]]
        if not rivals.size:
            yield "Every other design is ruled out at 95%."
        else:
            yield f"Not ruled out at 95%: {self._listed(rivals)}."
            if findings.confident:
                yield (
                    f"None of them is likely to be better by {self.goal.tolerance:g} or more."
                    if self.goal.tolerance
                    else "That test is stricter than the one that stopped the run."
                )
            elif not math.isnan(findings.possible_loss):
                yield (
                    f"The choice could lose up to {amount(_rounded(findings.possible_loss, 2))}. "
                    f"{self._settling()}"
                )
        if findings.differences and not math.isnan(saving := findings.differences.saving):
            yield (
                f"Pairing cut the variance of the closest comparison {saving:,.1f}-fold, and the "
                "runs that it needs with it."
                if saving >= 1.15
                else (
                    f"Pairing did not help: the closest comparison has {1 / saving:.1f} times the "
                    "variance of independent runs."
                )
            )
        yield from (f"Warning: {text}" for text in self.warnings)

    def _settling(self) -> str:
        more = self.findings.further_budget
        if more == 0:
            return "That is within the tolerance." if self.goal.tolerance else ""
        if math.isinf(more):
            return "No budget would settle an exact tie; give a tolerance."
        return (
            f"Roughly {amount(_rounded(more, 1))} more would settle it, if the gaps are as "
            "they seem."
        )
