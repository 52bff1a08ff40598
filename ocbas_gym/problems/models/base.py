"""What the discrete-event models share: a table of runs, simulated once, to draw from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.replay import ReplayLaw
from ocbas_gym.space.factors import Factors
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel, work

_TABLE_STREAM = 20_130_901
_EVENTS_IN_A_RUN = 100  # roughly


@kernel
@work(lambda law, designs, rows: designs * rows * _EVENTS_IN_A_RUN)
def _simulate(law: Law, designs: int, rows: int) -> Floats:
    runs = np.empty((designs, rows, 2))
    for design in range(designs):
        for row in range(rows):
            value, events = draw(law, design, 0, np.uint64(_TABLE_STREAM), row)
            runs[design, row, 0] = value
            runs[design, row, 1] = events
    return runs


def tabulate(law: Law, designs: int, rows: int, means: Floats | None = None) -> Floats:
    """Simulate a table of [design, row] → value, time. All designs share a row's random inputs.

    If the exact `means` are given, each design's values are shifted onto its mean, by about a
    hundredth of their standard deviation. The table's true means then have no sampling error, and
    exact ties stay ties.
    """
    runs = _simulate(law, designs, rows)
    if means is not None:
        runs[..., 0] += (means - runs[..., 0].mean(axis=1))[:, None]
    return runs


def scaled(runs: Floats, means: Floats) -> Floats:
    """Scale each design's values in the table onto its exact mean, so that a 0 stays 0."""
    seen = runs[..., 0].mean(axis=1)
    runs[..., 0] *= np.divide(means, seen, out=np.ones_like(seen), where=seen > 0)[:, None]
    return runs


def table_law(runs: Floats) -> ReplayLaw:
    designs, rows, _ = runs.shape
    return ReplayLaw(rows * np.arange(designs), np.full(designs, rows), runs.reshape(-1, 2))


def checked_simulator(simulator: Any) -> str:
    return one_of("simulator", simulator, ("table", "live"))


def has_every_design(designs: Any, simulator: Any) -> bool:
    """Return whether all of a model's designs are wanted, which requires live simulation."""
    every = one_of("designs", designs, ("grid", "all")) == "all"
    if simulator is not None and checked_simulator(simulator) == "table" and every:
        raise InputError("designs='all' has too many for simulator='table'. Use simulator='live'.")
    return every


class TabulatedModel(Problem):
    """A fixed set of designs under one law, which is a table's or a live simulation's."""

    def __init__(
        self,
        names: Sequence[str],
        law: Law,
        true_means: Floats,
        mean_times: Floats,
        maximize: bool = False,
        factors: Factors | None = None,
    ) -> None:
        super().__init__(names, true_means, mean_times, maximize)
        self.factors = factors
        self._law = law
        self._laws = {"value": law}

    @classmethod
    def with_outputs(
        cls,
        names: Sequence[str],
        outputs: dict[str, tuple[Law, Floats]],
        mean_times: Floats,
        known: dict[str, Floats],
        factors: Factors | None,
    ) -> "TabulatedModel":
        """Return a model with several outputs. `outputs` gives each one's law and true means."""
        model = cls(names, *next(iter(outputs.values())), mean_times, factors=factors)
        model._laws = {name: law for name, (law, _) in outputs.items()}
        model.output_means = {name: means for name, (_, means) in outputs.items()}
        model.known = known
        return model

    def _law_of(self, output: str, runs: Law) -> Law:
        return self._laws[output]

    def law(self, episodes: int) -> Law:
        return self._law
