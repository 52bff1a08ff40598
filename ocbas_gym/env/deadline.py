"""A deadline on the paper's max Tᵢ. Designs run in parallel, so a step lasts its largest grant."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.inference.pace import SPENT
from ocbas_gym.support.arrays import Array, Bools, Floats32, Ints


class NoDeadline:
    """A `Deadline` whose methods do nothing."""

    left = None

    def __init__(self, episodes: int) -> None:
        self.ended = np.zeros(episodes, bool)

    def reset(self, episodes: Ints) -> None:
        pass

    def step(self, shares: Floats32) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def stop_the_late(self) -> None:
        pass

    def describe(self) -> dict[str, Array]:
        return {}


class Deadline:
    def __init__(self, ledger: Ledger, deadline: float) -> None:
        self._ledger = ledger
        self._deadline = deadline
        self.left = np.zeros(len(ledger.keys))  # [episode]: the time until the deadline
        self.ended = np.zeros(len(ledger.keys), bool)  # whether the deadline ended it

    def reset(self, episodes: Ints) -> None:
        """Restart the clock of these episodes, after their warm-up."""
        self.left[episodes] = self._deadline - self._ledger.warmup
        self.ended[episodes] = False

    @contextlib.contextmanager
    def step(self, shares: Floats32) -> Iterator[None]:
        """Time the step that is spent inside this context, and shorten it to meet the deadline."""
        grant = self._ledger.grant
        positive = np.maximum(shares, 0, dtype=np.float64)
        total = positive.cumsum(axis=0)[-1]  # the order of addition must not depend on the batch
        largest = np.full(len(total), 1 / len(shares))
        np.divide(positive.max(axis=0), total, out=largest, where=(total > 0) & (total < np.inf))
        usual = grant.size.copy()
        before = grant.spent.copy()
        np.minimum(grant.size, self.left / largest, out=grant.size)
        try:
            yield
        finally:
            grant.size[:] = usual
        self.left -= (grant.spent - before) * largest
        self.left[self.left <= (1 - SPENT) * self._deadline] = 0.0

    def stop_the_late(self) -> None:
        """End the running episodes that have no time left."""
        late: Bools = (self.left == 0) & ~self._ledger.finished()
        self._ledger.grant.size[late] = 0
        self.ended |= late

    def describe(self) -> dict[str, Array]:
        """Return the entries that a deadline adds to an episode's last `info`."""
        return {
            "elapsed": self._deadline - self.left,
            "time_spent": self._ledger.grant.spent.copy(),
        }
