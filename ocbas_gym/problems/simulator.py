"""Any Python function as a problem."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.engine.law import Law
from ocbas_gym.errors import SimulatorError, per_design
from ocbas_gym.problems.base import Problem
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.held_generators import HeldGenerators
from ocbas_gym.simulators.replication import (
    Replicators,
    Simulate,
    StallGuard,
    Task,
    checked_simulator,
    which,
)


class Simulator(Problem):
    """A Python function as the `problem` of "OCBAS-Custom-v0".

    Args:
        simulate: `simulate(design, rng)` returns (value, time), or a value alone to be timed in
            seconds. Episodes repeat exactly if it reports its time and draws all its randomness
            from `rng`, a `numpy.random.Generator`.
        designs: Any objects.
        true_means: Each design's true mean, which scoring needs.
        maximize: Whether larger values are better.
        names: The designs' names. By default they are made from the designs.

    Raises:
        InputError: If `simulate` is not a function, or there are fewer than two designs.

    Example:
        >>> from ocbas_gym import evaluate
        >>> problem = Simulator(lambda mean, rng: (rng.normal(mean), 1), [0, 9], true_means=[0, 9])
        >>> evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=40, episodes=5).pcs
        array([1.])
    """

    compiled = False

    def __init__(
        self,
        simulate: Simulate,
        designs: Iterable[Any],
        true_means: ArrayLike | None = None,
        maximize: bool = False,
        *,
        names: Iterable[str] | None = None,
    ) -> None:
        self.simulate = checked_simulator(simulate)
        listed = Designs(designs, names)
        self.designs = listed.items
        self._held = HeldGenerators(simulate, self.designs)
        truth = (
            None if true_means is None else per_design("true_means", true_means, len(self.designs))
        )
        super().__init__(listed.names, truth, None, maximize)

    def law(self, episodes: int, budget: float = 0.0) -> Law:
        replicators = Replicators(self.simulate, self.designs, self._held)
        return _Calls(replicators, self.names, StallGuard(budget), remember=self._common)

    def law_within(self, episodes: int, budget: float) -> Law:
        return self.law(episodes, budget)


class _Calls:
    """Pairing asks for replications again, so then each episode's are remembered."""

    def __init__(
        self, replicators: Replicators, names: Sequence[str], guard: StallGuard, remember: bool
    ) -> None:
        self._replicators = replicators
        self._names = names
        self._guard = guard
        self._remember = remember
        self._memory: dict[int, tuple[np.uint64, dict[tuple[int, int], tuple[float, float]]]] = {}

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        if not self._remember:
            return self._call(design, episode, stream, number)
        if episode not in self._memory or self._memory[episode][0] != stream:
            self._memory[episode] = stream, {}
        seen = self._memory[episode][1]
        if (design, number) not in seen:
            seen[design, number] = self._call(design, episode, stream, number)
        return seen[design, number]

    def _call(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        task = Task(int(design), int(number), (int(stream),))
        name = self._names[design]
        while (result := self._replicators(task)).again:
            pass
        if result.failure:
            cause = self._replicators.error_of(design)
            raise SimulatorError(f"{which(name, number)} {result.failure}.") from cause
        if result.doubt:
            warnings.warn(result.doubt, stacklevel=1)
        self._guard.check((design, episode), name, number, result.time)
        return result.value, result.time
