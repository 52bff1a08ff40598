"""The answer of a live run."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym.display.charts import Bars, design_chart, image_bytes
from ocbas_gym.display.tables import line, plain, table
from ocbas_gym.display.text import amount, csv_text, estimate
from ocbas_gym.engine.tally import Statistics
from ocbas_gym.inference.intervals import intervals
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.files import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "designs.png", "designs.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Arrays have one entry a design, in the order given. Printing it gives the table."""

    designs: list[Any]
    names: list[str]
    best_index: int
    pcs: float  # estimated; NaN if some design has fewer than two replications
    budget: float
    maximize: bool
    policy: str
    statistics: Statistics

    @property
    def best(self) -> Any:
        """The design with the best sample mean: the very object that was passed in."""
        return self.designs[self.best_index]

    @property
    def means(self) -> Floats:
        return self.statistics.means

    @property
    def mean_low(self) -> Floats:
        """With `mean_high`, the 95% Student interval of each mean."""
        return self.means - intervals(self.statistics)

    @property
    def mean_high(self) -> Floats:
        return self.means + intervals(self.statistics)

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

    def _costs(self) -> Floats:
        return np.nan_to_num(-self.means if self.maximize else self.means, nan=np.inf)

    def _verdict(self) -> str:
        pcs = (
            "unknown"
            if np.isnan(self.pcs)
            else "above 0.999"
            if self.pcs > 0.999
            else f"{self.pcs:.3f}"
        )
        return f"Best design: {self.names[self.best_index]} (estimated PCS {pcs})"

    def tables(self) -> list[RenderableType]:
        half = intervals(self.statistics)
        rows = (
            (
                self.names[i],
                *estimate(self.means[i], half[i]),
                f"{self.replications[i]:,}",
                amount(self.times[i]),
            )
            for i in np.argsort(self._costs(), kind="stable")
        )
        spending = (
            f"Time spent: {amount(self.time_spent)} of {amount(self.budget)} "
            f"(overrun {amount(self.overrun)}), allocated by {self.policy}"
        )
        headers = "design", "mean", "95% interval", "replications", "time"
        return [table(headers, rows), "", line(self._verdict()), line(spending)]

    def __repr__(self) -> str:
        return plain(*self.tables())

    def plot(self) -> "Figure":
        bars = Bars(self.means, intervals(self.statistics), self.times)
        return design_chart(self.names, bars, self._costs(), self.best_index, self._verdict())

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write designs.png and designs.csv, and return their paths."""
        headers = "design", "mean", "mean_low", "mean_high", "replications", "time", "selected"
        selected = (np.arange(len(self.names)) == self.best_index).astype(int)
        numbers = self.means, self.mean_low, self.mean_high, self.replications, self.times, selected
        rows = zip(self.names, *(column.tolist() for column in numbers), strict=True)
        return write_folder(folder, FILES, (image_bytes(self.plot()), csv_text([headers, *rows])))
