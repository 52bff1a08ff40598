"""Which of a design's replications is run next."""

import heapq
import itertools

from ocbas_gym import limits
from ocbas_gym.live.results import Results


class Numbering:
    """Gives out the lowest number that is not in the results or under way."""

    def __init__(self, results: Results, batch: int) -> None:
        """With a `batch`, it numbers the calls."""
        self._used: list[set[int]] = [set() for _ in results.busy]
        rows = results.rows
        for design, number in zip(
            rows.design.tolist(), (rows.number // batch).tolist(), strict=True
        ):
            self._used[design].add(number)
        self._unused = [
            itertools.filterfalse(used.__contains__, itertools.count()) for used in self._used
        ]
        self._returned: dict[int, list[int]] = {}

    def take(self, design: int) -> int:
        if returned := self._returned.get(design):
            return heapq.heappop(returned)
        return next(self._unused[design])

    def reserve(self, design: int, number: int) -> None:
        """Before any is taken."""
        self._used[design].add(number)

    def give_back(self, design: int, number: int) -> None:
        heapq.heappush(self._returned.setdefault(design, []), number)

    def interrupted(self) -> list[int]:
        """The design of each replication that was under way when an earlier run was stopped.

        A log before version 5 shows them only as holes. More than any run could have had under way
        are not.
        """
        holes = [max(max(used, default=-1) + 1 - len(used), 0) for used in self._used]
        if sum(holes) > limits.WORKERS:
            return []
        return [design for design, count in enumerate(holes) for _ in range(count)]
