"""The answer of a live run."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.display.charts import Bars, design_chart, image_bytes
from ocbas_gym.display.tables import line, plain
from ocbas_gym.display.text import amount, csv_text
from ocbas_gym.inference.intervals import intervals
from ocbas_gym.live.report import Report
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "designs.png", "designs.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Report):
    """Arrays have one entry a design, in the order given. Printing it gives the table."""

    budget: float  # infinite if only a confidence was given
    policy: str

    @property
    def replications(self) -> Ints:
        return self.statistics.replications

    @property
    def times(self) -> Floats:
        return self.statistics.time_granted

    @property
    def time_spent(self) -> float:
        return float(self.times.sum())

    @property
    def overrun(self) -> float:
        """How far the last replications, which could not be stopped, went past the budget."""
        return max(self.time_spent - self.budget, 0.0)

    def _why_it_stopped(self) -> str:
        if self.confident:
            return f"It stopped on reaching {self._assurance()}."
        if self.time_spent < self.budget * (1 - 1e-9):
            return "It stopped early, and is not sure, for the reason in the warning."
        if any(caution.unsettles for caution in self.cautions):
            return "The budget is spent, but it is not sure, for the reason in the warning."
        if self.goal.confidence:
            return (
                f"The budget ran out before it reached {self._assurance()}. With the same log and "
                "a larger budget, it carries on."
            )
        return "It stopped because the budget was spent."

    def tables(self) -> list[RenderableType]:
        cells = self._cells()
        cells |= {
            "replications": [f"{n:,}" for n in self.replications],
            "time": list(map(amount, self.times)),
        }
        of = (
            ""
            if np.isinf(self.budget)
            else f" of {amount(self.budget)} (overrun {amount(self.overrun)})"
        )
        spending = f"Time spent: {amount(self.time_spent)}{of}, allocated by {self.policy}"
        lines = self._choice(), self._why_it_stopped(), *self._verdict(), spending
        return [*self._table(cells), "", *map(line, lines)]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def plot(self) -> "Figure":
        places, paired = self.findings.order.argsort(), self.findings.differences
        bars = Bars(self.means, intervals(self.statistics), self.times)
        if paired:
            bars = Bars(paired.mean, paired.margin, self.times, "paired difference from the winner")
        standing = np.where(places < self.goal.top, 2, self.findings.candidates.astype(int))
        return design_chart(self.names, bars, places, standing, self._choice())

    def _columns(self) -> dict[str, Any]:
        return {
            "design": self.names,
            "mean": self.means,
            "mean_low": self.mean_low,
            "mean_high": self.mean_high,
            "replications": self.replications,
            "time": self.times,
            "selected": (self.findings.order.argsort() < self.goal.top).astype(int),
        } | super()._columns()

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write designs.png and designs.csv, and return their paths."""
        return write_folder(folder, FILES, (image_bytes(self.plot()), csv_text(self._rows())))
