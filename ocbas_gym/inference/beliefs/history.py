"""Access to individual past replications, which pairing under common random numbers needs.

An environment redraws a replication, since it is a function of its number. A live study keeps its
rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ocbas_gym.engine.law import Law, call_with, draw
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.beliefs.pairing import Pairs, add_pair, clear_first_page
from ocbas_gym.support.arrays import Floats, Indices, Ints, Words
from ocbas_gym.support.compiling.jit import compiled_as, method_call
from ocbas_gym.support.compiling.same_math import index

_SPARSE = 4  # replication numbers above this many times the row count are renumbered


class History(Protocol):
    """One output's replications."""

    def sum_pairs(self, tally: Tally, pairs: Pairs, partners: Ints, episodes: Ints) -> None:
        """Update every design's paired sums with its episode's partner, on the first page."""

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel whose first argument is this history."""


@method_call
def sum_pairs(history: History, tally: Tally, pairs: Pairs, partners: Ints, episodes: Ints) -> None:
    history.sum_pairs(tally, pairs, partners, episodes)


class Redrawn(NamedTuple):
    law: Law
    design: Indices  # [slot, episode]
    stream: Words
    sign: float

    def sum_pairs(self, tally: Tally, pairs: Pairs, partners: Ints, episodes: Ints) -> None:
        law = self.law
        for i in range(len(tally.replications)):
            for episode in episodes:
                e = index(episode)
                b = index(partners[e])
                shared = min(tally.replications[b, e], tally.replications[i, e])
                if shared > pairs.shared[0, i, e] and i != partners[e]:
                    for j in range(int(pairs.shared[0, i, e]), int(shared)):
                        x = self.sign * draw(law, self.design[b, e], e, self.stream[b, e], j)[0]
                        y = self.sign * draw(law, self.design[i, e], e, self.stream[i, e], j)[0]
                        add_pair(pairs, i, e, x - tally.anchor[b, e], y - x)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        return call_with(self.law, kernel, self, *arguments)


class Recorded(NamedTuple):
    """A live study's rows. They may be in any order and skip numbers, so sums start from zero."""

    design: Ints  # [row]
    number: Ints
    cost: Floats  # NaN for a run that has no value
    partners_cost: Floats = np.zeros(0)  # [number]: scratch space, which `run` allocates

    def sum_pairs(self, tally: Tally, pairs: Pairs, partners: Ints, episodes: Ints) -> None:
        _sum_afresh(self, pairs, partners[0], tally.anchor[partners[0], 0])

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        number = self.number
        if len(number) and not 0 <= number.min() <= number.max() < _SPARSE * len(number):
            number = np.unique(number, return_inverse=True)[1]
        scratch = np.empty(number.max(initial=-1) + 1)
        return kernel(self._replace(number=number, partners_cost=scratch), *arguments)


def _sum_row_by_row(rows: Recorded, pairs: Pairs, partner: int, anchor: float) -> None:
    for number in range(len(rows.partners_cost)):
        rows.partners_cost[number] = np.nan
    for row in range(len(rows.design)):
        if rows.design[row] == partner:
            rows.partners_cost[rows.number[row]] = rows.cost[row]
    clear_first_page(pairs, 0)
    for row in range(len(rows.design)):
        x = rows.partners_cost[rows.number[row]]
        y = rows.cost[row]
        if rows.design[row] != partner and not np.isnan(y - x):
            add_pair(pairs, rows.design[row], 0, x - anchor, y - x)


@compiled_as(_sum_row_by_row)
def _sum_afresh(rows: Recorded, pairs: Pairs, partner: int, anchor: float) -> None:
    """Compute the same sums in the same order with NumPy, which is much faster than uncompiled
    loops."""
    own = rows.design == partner
    rows.partners_cost[:] = np.nan
    rows.partners_cost[rows.number[own]] = rows.cost[own]
    x = rows.partners_cost[rows.number]
    paired = ~(own | np.isnan(rows.cost - x))
    design = rows.design[paired]
    difference = (rows.cost - x)[paired]
    x = x[paired] - anchor
    present, first_row = np.unique(design, return_index=True)
    pairs.first[0] = 0.0
    pairs.first[0, present, 0] = difference[first_row]
    d = difference - pairs.first[0, design, 0]
    terms = {"shared": None, "x": x, "xx": x * x, "d": d, "dd": d * d, "xd": x * d}
    for name, term in terms.items():
        getattr(pairs, name)[0, :, 0] = np.bincount(design, term, pairs.shared.shape[1])
