"""Inventory, with the share of periods that end short as a second output.

envs/servicelevel.md states the model.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models import inventory
from ocbas_gym.problems.models.base import (
    TabulatedModel,
    has_every_design,
    scaled,
    table_law,
    tabulate,
)
from ocbas_gym.support.arrays import Floats

DESIGNS = list(itertools.product(range(20, 41, 2), range(40, 101, 10)))  # (s, S)
_ROWS = 8_192


class ShortageLaw(NamedTuple):
    runs: inventory.InventoryLaw

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        _, shortage, events = inventory.run(self.runs, design, stream, number)
        return shortage, events


@functools.cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Return the exact means [output, design], and the tables of cost and of shortage."""
    means = np.array([inventory.exact_means(*design) for design in DESIGNS]).T.copy()
    law = inventory.live_law(DESIGNS)
    shortage = tabulate(ShortageLaw(law), len(DESIGNS), _ROWS)
    return means, tabulate(law, len(DESIGNS), _ROWS, means[0]), scaled(shortage, means[1])


def service_level(simulator: str | None = None, designs: str = "grid") -> Problem:
    every = has_every_design(designs, simulator)
    rules = inventory.EVERY_DESIGN if every else DESIGNS
    runs = inventory.live_law(rules)
    laws: tuple[Law, Law] = runs, ShortageLaw(runs)
    if every:
        means = inventory.every_mean()
        times = means[2]
    else:
        means, cost, shortage = _tables()
        times = cost[..., 1].mean(axis=1)
        laws = laws if simulator == "live" else (table_law(cost), table_law(shortage))
    return TabulatedModel.with_outputs(
        inventory.names_of(rules),
        {"cost": (laws[0], means[0]), "shortage": (laws[1], means[1])},
        times,
        known=dict(zip("sS", np.array(rules, float).T.copy(), strict=True)),
        factors=inventory.factors_in(rules),
    )
