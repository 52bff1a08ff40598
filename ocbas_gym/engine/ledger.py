"""The ledger: the state of a batch of episodes, and their warm-up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine import grants
from ocbas_gym.engine.law import Law, call_with
from ocbas_gym.engine.tally import empty_tally
from ocbas_gym.support.arrays import Array, Bools, Ints, Words
from ocbas_gym.support.compiling.jit import Bound

_NO_NEW_STEP = np.zeros((0, 0), np.float32)


class _InPython(NamedTuple):
    """An uncompiled stand-in for `Bound`, for a law that calls a user's simulator."""

    kernel: Callable[..., Any]
    arguments: tuple[Any, ...]  # the law is the first
    state: tuple[Array, ...]

    def run(self, last: Array) -> Any:
        saved = [array.copy() for array in self.state]
        try:
            return call_with(self.arguments[0], self.kernel, *self.arguments, last)
        except BaseException:  # the simulator failed: leave the episodes as they were
            for array, before in zip(self.state, saved, strict=True):
                array[...] = before
            raise


class Ledger:
    """The results, granted time and running replications of a batch of episodes.

    `warmup` (per design) and `step` are amounts of time, or of replications if
    `whole_replications`.
    """

    def __init__(
        self,
        law: Law,
        *,
        designs: int,
        episodes: int,
        budget: float,
        warmup: float,
        step: float,
        whole_replications: bool,
        sign: float,
        shuffle: bool,
        common: bool,
    ) -> None:
        self.law = law
        self.sign = sign
        self.budget = budget
        self.warmup = warmup
        self.step_size = step
        self.whole_replications = whole_replications
        shape = designs, episodes
        self.keys = np.zeros(episodes, np.uint64)
        self.tally = empty_tally(*shape)
        self.running = grants.Running(
            design=np.zeros(shape, np.uint32),
            stream=np.zeros(shape, np.uint64),
            value=np.zeros(shape),
            time=np.ones(shape),
            due=np.zeros(episodes, np.uint32),
            scratch=np.zeros(max(shape)),
        )
        self.grant = grants.Grant(np.zeros(shape), np.zeros(shape), *np.zeros((4, episodes)))
        self._seat = Bound(grants.seat, self.running, self.keys, shuffle, common)
        self._begin_first = self._bound(grants.begin_first)
        self._bind_grant()

    def _bind_grant(self) -> None:
        kernel = grants.grant_replications if self.whole_replications else grants.grant_time
        # `step.run(shares)` grants one step, and returns what `grants.grant_time` does.
        self.step = self._bound(kernel, self.grant, self.sign, self.budget)

    def _bound(self, kernel: Callable[..., Any], *arguments: Any) -> "Bound[Any] | _InPython":
        arguments = self.law, self.tally, self.running, *arguments
        if isinstance(self.law, tuple):
            return Bound(kernel, *arguments)
        return _InPython(kernel, arguments, (*self.tally, *self.running, *self.grant))

    def reset(self, episodes: Ints, keys: Words, present: Bools | None = None) -> None:
        """Start these episodes afresh, and run the warm-up of the designs that are `present`
        [design, episode]."""
        where = slice(None) if len(episodes) == len(self.keys) else episodes
        self.keys[episodes] = keys
        for array in (*self.tally, *self.grant):
            array[..., where] = 0
        self._seat.run(episodes)
        warms_up: Any = 1
        designs: Any = len(self.tally.granted)
        if present is not None:
            warms_up = np.take_along_axis(present, self.running.design[:, episodes], axis=0)
            designs = warms_up.sum(axis=0)
        each = self.warmup if self.whole_replications else 1 / designs
        self.grant.portion[:, where] = each * warms_up
        self.grant.end[where] = designs * self.warmup
        self.grant.size[where] = self.step_size
        self.begin_runs(episodes)
        self.step.run(_NO_NEW_STEP)

    def begin_runs(self, episodes: Ints) -> None:
        """Start the next replication in each slot of these episodes."""
        self._begin_first.run(episodes)

    def finished(self) -> Bools:
        return (self.grant.spent >= self.budget) | (self.grant.size == 0)

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        self.budget = budget
        self._bind_grant()
        self.step.run(_NO_NEW_STEP)

    def with_law(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel whose first arguments are the law, the tally and the running
        replications."""
        return call_with(self.law, kernel, self.law, self.tally, self.running, *arguments)
