"""The ledger: the state of a batch of episodes, and their warm-up."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocbas_gym.engine import grants
from ocbas_gym.engine.law import Law, call_with
from ocbas_gym.engine.tally import empty_tally
from ocbas_gym.system.arrays import Bools, Floats32, Ints, Words


class Ledger:
    """`warmup` (per design) and `step` are in time, or in replications if `whole_replications`."""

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
        self.shuffle = shuffle
        self.common = common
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
        )
        self.grant = grants.Grant(np.zeros(shape), np.zeros(shape), *np.zeros((4, episodes)))

    def reset(self, episodes: Ints, keys: Words) -> None:
        """Start these episodes afresh and run their warm-up."""
        designs = len(self.tally.granted)
        where = slice(None) if len(episodes) == len(self.keys) else episodes
        self.keys[episodes] = keys
        for array in (*self.tally, *self.grant):
            array[..., where] = 0
        self.grant.portion[:, where] = self.warmup if self.whole_replications else 1 / designs
        self.grant.end[where] = designs * self.warmup
        self.grant.size[where] = self.step_size
        grants.seat(self.running, episodes, self.keys, self.shuffle, self.common)
        self.with_law(grants.begin_first, episodes)
        self._spend()

    def step_uncompiled(self, action: Floats32) -> None:
        """Grant one step, by shares [slot, episode], under a law that calls Python.

        `env.advance` runs the same kernels for a compiled law.
        """
        state: tuple[Any, ...] = (*self.tally, *self.running, *self.grant)
        saved = [array.copy() for array in state]
        try:
            plan = grants.plan_replications if self.whole_replications else grants.plan_time
            plan(self.tally, self.grant, action, self.budget)
            self._spend()
        except BaseException:  # a user's simulator failed: leave the episodes as they were
            for array, before in zip(state, saved, strict=True):
                array[...] = before
            raise

    def finished(self) -> Bools:
        return (self.grant.spent >= self.budget) | (self.grant.size == 0)

    def extend(self, budget: float) -> None:
        """Raise the budget, and finish the step that the old one cut short."""
        self.budget = budget
        self._spend()

    def _spend(self) -> None:
        spend = grants.spend_replications if self.whole_replications else grants.spend_time
        self.with_law(spend, self.grant, self.sign, self.budget)

    def with_law(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel whose first arguments are the law, the tally and what is running."""
        return call_with(self.law, kernel, self.law, self.tally, self.running, *arguments)
