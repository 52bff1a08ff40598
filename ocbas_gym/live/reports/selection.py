"""The result of a live study."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocbas_gym.live.reports import sentences, table
from ocbas_gym.live.reports.pictures import verdict_chart
from ocbas_gym.live.reports.presented import Presented
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.screen import TableColumn
from ocbas_gym.support.display.text import amount

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "designs.png", "designs.csv"
_SPENT = 1 - 1e-9  # of the budget: the rest is only rounding


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Presented):
    """The result of a live study. Printing it gives the table.

    Arrays have one entry for each design, in the order given. docs/guides/verdict.md is the guide.

    Attributes:
        designs: The designs, which for a `Space` are those that the search has created.
        names: Their names.
        baseline_index: The baseline's index among them, or None.
        failures: How many of each design's replications have failed.
        cut_off: How many were ended unfinished, and are to be run again.
        pending: How many are under way.
    """

    budget: float  # infinite if only a confidence or a deadline was given
    policy: str  # as it was named
    rule: str  # that made the decisions. A policy may hand a goal over to another
    ended_early: str  # a sentence, if neither the budget nor the confidence has ended it

    @property
    def replications(self) -> Ints:
        """How many results each design has."""
        return self.statistics.replications

    @property
    def times(self) -> Floats:
        """The time that each design took."""
        return self.statistics.time_granted

    @property
    def time_spent(self) -> float:
        """The sum of `times`."""
        return float(self.times.sum())

    @property
    def overrun(self) -> float:
        """How far the last replications, which could not be stopped, went past the budget."""
        return max(self.time_spent - self.budget, 0.0)

    def _why_it_stopped(self) -> str:
        if self.ended_early:
            ending = sentences.whether_sure(self.question, self.confident)
            return " ".join([self.ended_early, *ending])
        if not self.confident and self.time_spent < self.budget * _SPENT:
            return "It stopped early, and is not confident, for the reason in the warning."
        if any(warning.unsettles for warning in self.verdict_warnings):
            return "The budget is spent, but it is not confident, for the reason in the warning."
        return sentences.why_it_ended(self.question, self.confident)

    def _own_columns(self, rows: Ints) -> list[TableColumn]:
        return [
            table.counts("replications", self.replications[rows]),
            TableColumn("time", list(map(amount, self.times[rows])), spare=table.EXTRA),
            *table.of_the_unfinished(self, rows),
        ]

    def _progress(self) -> list[str]:
        return [" ".join([self._why_it_stopped(), *self._unfinished()])]

    def _spending(self) -> str:
        spent = amount(self.time_spent)
        if not np.isinf(self.budget):
            spent += f" of {amount(self.budget)} (overrun {amount(self.overrun)})"
        return spent

    def _last_words(self, width: int) -> list[str]:
        return [f"Time spent: {self._spending()}, allocated by {self.rule}"]

    def _facts(self) -> dict[str, str]:
        return {"Simulator time": self._spending(), "Allocation rule": self.rule}

    def plot(self) -> "Figure":
        """A matplotlib figure of each design's mean and interval, beside its time. Under
        constraints or several objectives, it sets the outputs against each other."""
        return verdict_chart(self, self.times, "time")

    def _columns(self) -> dict[str, Any]:
        return (
            {
                "design": self.names,
                "mean": self.means,
                "mean_low": self.mean_low,
                "mean_high": self.mean_high,
                "replications": self.replications,
                "time": self.times,
                "selected": self.verdict.is_chosen.astype(int),
            }
            | super()._columns()
            | ({"cut_off": self.cut_off} if self.ended_early else {})
        )

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write designs.png and designs.csv, and return their paths. Beside them goes report.html,
        a page that can be handed to anyone."""
        return self._save(folder, FILES)
