"""Any Python function as a problem."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.engine.law import Law
from ocbas_gym.errors import SimulatorError, per_design
from ocbas_gym.problems.base import Problem
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.replication import (
    Replicator,
    Simulate,
    StallGuard,
    checked_simulator,
    which,
)


class Simulator(Problem):
    """`simulate(design, rng)` returns (value, time), or a value alone to be timed in seconds.

    Designs may be any objects. With all randomness drawn from `rng`, a `numpy.random.Generator`,
    and the time reported, episodes repeat exactly. Scoring needs `true_means`.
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
        self.simulate, listed = checked_simulator(simulate), Designs(designs, names)
        self.designs = listed.items
        truth = (
            None if true_means is None else per_design("true_means", true_means, len(self.designs))
        )
        super().__init__(listed.names, truth, None, maximize)

    def law(self, episodes: int, budget: float = 0.0) -> Law:
        return _Calls(self, StallGuard(budget), remember=self._common)

    def law_within(self, episodes: int, budget: float) -> Law:
        return self.law(episodes, budget)


class _Calls:
    """Pairing asks for replications again, so then each episode's are remembered."""

    def __init__(self, problem: Simulator, guard: StallGuard, remember: bool) -> None:
        self._names, self._guard, self._remember = problem.names, guard, remember
        self._replicators = [Replicator(problem.simulate, design) for design in problem.designs]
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
        replicator, name = self._replicators[design], self._names[design]
        result = replicator([int(stream)], int(number))
        if result.failure:
            raise SimulatorError(f"{which(name, number)} {result.failure}.") from replicator.error
        self._guard.check((design, episode), name, number, result.time)
        return result.value, result.time
