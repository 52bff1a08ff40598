"""Numbering each design's replications."""

import heapq
from collections import defaultdict

from ocbas_gym import limits
from ocbas_gym.inference.live.results import Results


class Numbering:
    """Gives out the lowest number that is not in the results or under way."""

    def __init__(self, results: Results, batch: int) -> None:
        """With a `batch`, the numbers are those of calls and not of replications."""
        self._used: defaultdict[int, set[int]] = defaultdict(set)  # but for those that it gave out
        rows = results.rows
        numbers = rows.number // batch
        for design, number in zip(rows.design.tolist(), numbers.tolist(), strict=True):
            self._used[design].add(number)
        self._last: dict[int, int] = {}  # that each design was given
        self._highest = int(numbers.max(initial=-1))  # of any design
        self._returned: dict[int, list[int]] = {}
        self._to_pair: dict[tuple[int, int], list[int]] = {}  # numbers that only the second has had

    def take(self, design: int) -> int:
        if returned := self._returned.get(design):
            return heapq.heappop(returned)
        number = self._last.get(design, -1) + 1
        while number in self._used[design]:
            number += 1
        self._last[design] = number
        if number > self._highest:
            self._highest = number
        return number

    def take_unshared(self, design: int) -> int:
        """Return a number that no other design has had, so that its common random numbers are
        new."""
        if returned := self._returned.get(design):
            return heapq.heappop(returned)
        self.reserve(design, self._highest + 1)
        return self._highest

    def take_from(self, design: int, other: int) -> int:
        """Return a number that the `other` design has had, so that the two runs pair. If there is
        none left, return the kind that the other takes."""
        pair = design, other
        if not self._to_pair.get(pair):
            self._to_pair[pair] = sorted(self._numbers_of(other) - self._numbers_of(design))
        while (numbers := self._to_pair[pair]) and not self._returned.get(design):
            number = numbers.pop()
            if number > self._last.get(design, -1) and number not in self._used[design]:
                self.reserve(design, number)
                return number
        return self.take_unshared(design) if self._last.get(other) is None else self.take(design)

    def _numbers_of(self, design: int) -> set[int]:
        return self._used[design].union(range(self._last.get(design, -1) + 1))

    def reserve(self, design: int, number: int) -> None:
        """Mark a number as used, so that `take` skips it."""
        self._used[design].add(number)
        self._highest = max(self._highest, number)

    def give_back(self, design: int, number: int) -> None:
        heapq.heappush(self._returned.setdefault(design, []), number)

    def interrupted(self) -> list[int]:
        """Return the design of each replication that was pending when an earlier study was stopped.

        A log before version 5 shows those only as gaps in the numbers. Gaps are ignored if there
        are more than the workers could explain, or if `take_unshared` left them.
        """
        used = dict(sorted(self._used.items()))
        holes = {design: max(own, default=-1) + 1 - len(own) for design, own in used.items()}
        are_unshared = len(used) > 1 and sum(map(len, used.values())) == len(
            set().union(*used.values())
        )
        if are_unshared or sum(max(count, 0) for count in holes.values()) > limits.WORKERS:
            return []
        return [design for design, count in holes.items() for _ in range(count)]
