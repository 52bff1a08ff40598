"""Inventory, with the share of periods that end short as a second output.

envs/servicelevel.md states the model.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models import inventory
from ocbas_gym.problems.models.base import Model, checked_simulator, scaled, table_law, tabulate
from ocbas_gym.system.arrays import Floats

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
    """The exact means [output, design], and the runs of cost and of shortage."""
    means = np.array([inventory.exact_means(*design) for design in DESIGNS]).T.copy()
    law = inventory.live_law(DESIGNS)
    shortage = tabulate(ShortageLaw(law), len(DESIGNS), _ROWS)
    return means, tabulate(law, len(DESIGNS), _ROWS, means[0]), scaled(shortage, means[1])


def service_level(simulator: str = "table") -> Problem:
    live = checked_simulator(simulator) == "live"
    means, cost, shortage = _tables()
    runs = inventory.live_law(DESIGNS)
    laws = (runs, ShortageLaw(runs)) if live else (table_law(cost), table_law(shortage))
    return Model.with_outputs(
        [f"s={s}, S={most}" for s, most in DESIGNS],
        {"cost": (laws[0], means[0]), "shortage": (laws[1], means[1])},
        cost[..., 1].mean(axis=1),
        known=dict(zip("sS", np.array(DESIGNS, float).T.copy(), strict=True)),
    )
