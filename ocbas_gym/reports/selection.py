"""The answer of a live run."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.beliefs.intervals import intervals
from ocbas_gym.display.charts import CANDIDATE, CHOSEN, OTHER, Bars, design_chart, image_bytes
from ocbas_gym.display.tables import line, plain
from ocbas_gym.display.text import amount, csv_text
from ocbas_gym.goals.base import Goal
from ocbas_gym.reports import pairing, sentences
from ocbas_gym.reports.report import Report
from ocbas_gym.reports.trade_offs import Axis, trade_off_chart
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "designs.png", "designs.csv"
_SPENT = 1 - 1e-9  # of the budget: the rest is only rounding


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Report):
    """Arrays have one entry a design, in the order given. Printing it gives the table."""

    budget: float  # infinite if only a confidence or a deadline was given
    policy: str  # as it was named
    rule: str  # that made the decisions. A policy may hand a goal over to another
    cut_off: Ints  # how many of each design's runs were ended unfinished
    ended_early: str  # a sentence, if the deadline or an interruption ended it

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
            return " ".join([self.ended_early, *ending, *self._cut_off_sentence()])
        if not self.confident and self.time_spent < self.budget * _SPENT:
            return "It stopped early, and is not sure, for the reason in the warning."
        if any(warning.unsettles for warning in self.verdict_warnings):
            return "The budget is spent, but it is not sure, for the reason in the warning."
        return sentences.why_it_ended(self.question, self.confident)

    def _cut_off_sentence(self) -> list[str]:
        if (count := int(self.cut_off.sum())) == 1:
            return ["1 run was cut off, and the means allow for it."]
        return [f"{count:,} runs were cut off, and the means allow for them."] if count else []

    def tables(self) -> list[RenderableType]:
        cells = self._cells()
        cells |= {
            "replications": [f"{n:,}" for n in self.replications],
            "time": list(map(amount, self.times)),
        }
        if self.cut_off.any():
            cells["cut off"] = [f"{n:,}" for n in self.cut_off]
        spent = amount(self.time_spent)
        if not np.isinf(self.budget):
            spent += f" of {amount(self.budget)} (overrun {amount(self.overrun)})"
        spending = f"Time spent: {spent}, allocated by {self.rule}"
        lines = self._headline(), self._why_it_stopped(), *self._remarks(), spending
        return [*self._table(cells), "", *map(line, lines)]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def plot(self) -> "Figure":
        """A matplotlib figure of each design's mean and interval, beside its time. Under
        constraints or several objectives, it sets the outputs against each other."""
        verdict = self.verdict
        standing = np.where(
            verdict.is_chosen, CHOSEN, np.where(verdict.candidates, CANDIDATE, OTHER)
        )
        goal = self.question.goal
        title = [  # a picture travels alone, so it names the tolerances that its PCS rests on
            sentences.headline(goal, verdict, self.names),
            f"Estimated PCS {self._pcs_in_words()}{sentences.within(goal)}",
        ]
        if panels := _panels(goal):
            axes = []
            for output in goal.outputs:
                own = self.output_statistics[output.name]
                axis = Axis(output.name, own.means, intervals(own), output.sign, output.limit)
                axes.append(pairing.axis(verdict, axis) if self.question.common else axis)
            pairs = [(axes[x], axes[y]) for x, y in panels]
            return trade_off_chart(self.names, pairs, verdict.order, standing, title)
        plain_bars = Bars(self.means, intervals(self.statistics), self.times)
        bars = pairing.bars(verdict, plain_bars)
        return design_chart(self.names, bars, verdict.order.argsort(), standing, title)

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
        """Write designs.png and designs.csv, and return their paths."""
        return write_folder(folder, FILES, (image_bytes(self.plot()), csv_text(self._rows())))


def _panels(goal: Goal) -> list[tuple[int, int]]:
    """The pairs of outputs that a chart sets against each other, as x and y."""
    objectives = len(goal.objectives)
    pairs = [(x, y) for y in range(objectives) for x in range(y)]
    return pairs + [(output, 0) for output in range(objectives, len(goal.outputs))]
