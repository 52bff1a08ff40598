"""Where a study finds past replications, when it needs them one by one to pair them.

This is all that an environment and a live run differ in. An environment draws a replication again,
since it is a function of its number. A live run has kept its rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ocbas_gym.engine.jit import overload
from ocbas_gym.engine.law import Law, call_with, draw
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.pairing import Pairs, add_pair, clear_page
from ocbas_gym.system.arrays import Floats, Indices, Ints, Words

_SPARSE = 4  # numbers that reach this many times the rows, as seeds would, are renumbered


class Source(Protocol):
    """One output's replications."""

    def sum_pairs(self, tally: Tally, pairs: Pairs, page: int, partner: int, e: int) -> None:
        """Bring every design's sums with the partner up to date, on this page."""

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel whose first argument is this source."""


def sum_pairs(source: Source, tally: Tally, pairs: Pairs, page: int, partner: int, e: int) -> None:
    """How kernels call a source, as `engine.law.draw` is how they call a law."""
    source.sum_pairs(tally, pairs, page, partner, e)


@overload(sum_pairs, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _compiled_sum_pairs(self: Any, tally: Any, pairs: Any, page: Any, partner: Any, e: Any) -> Any:
    return self.instance_class.sum_pairs


class Redrawn(NamedTuple):
    law: Law
    design: Indices  # [slot, episode], like the next
    stream: Words
    sign: float

    def sum_pairs(self, tally: Tally, pairs: Pairs, page: int, partner: int, e: int) -> None:
        law = self.law
        b = partner
        for i in range(len(tally.replications)):
            if i != b:
                shared = int(min(tally.replications[b, e], tally.replications[i, e]))
                for j in range(int(pairs.shared[page, i]), shared):
                    x = self.sign * draw(law, self.design[b, e], e, self.stream[b, e], j)[0]
                    y = self.sign * draw(law, self.design[i, e], e, self.stream[i, e], j)[0]
                    add_pair(pairs, page, i, x - tally.anchor[b, e], y - x)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        return call_with(self.law, kernel, self, *arguments)


class Recorded(NamedTuple):
    """Rows may come in any order, and numbers may have holes, so the sums are taken afresh."""

    design: Ints  # [row], like the next two
    number: Ints
    cost: Floats  # NaN for a run that has no value
    partners_cost: Floats = np.zeros(0)  # [number]: room to work in, which `run` makes

    def sum_pairs(self, tally: Tally, pairs: Pairs, page: int, partner: int, e: int) -> None:
        for number in range(len(self.partners_cost)):
            self.partners_cost[number] = np.nan
        for row in range(len(self.design)):
            if self.design[row] == partner:
                self.partners_cost[self.number[row]] = self.cost[row]
        clear_page(pairs, page)
        for row in range(len(self.design)):
            x = self.partners_cost[self.number[row]]
            y = self.cost[row]
            if self.design[row] != partner and not np.isnan(y - x):
                add_pair(pairs, page, self.design[row], x - tally.anchor[partner, e], y - x)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        number = self.number
        if len(number) and not 0 <= number.min() <= number.max() < _SPARSE * len(number):
            number = np.unique(number, return_inverse=True)[1]
        room = np.empty(number.max(initial=-1) + 1)
        return kernel(self._replace(number=number, partners_cost=room), *arguments)
