"""Any Python function as a problem."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.engine.law import Law
from ocbas_gym.errors import per_design
from ocbas_gym.problems.base import Problem
from ocbas_gym.simulators.designs import checked_designs, design_names
from ocbas_gym.simulators.replication import Simulate, StallGuard, replicate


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
    ) -> None:
        self.simulate, self.designs = simulate, checked_designs(simulate, designs)
        truth = (
            None if true_means is None else per_design("true_means", true_means, len(self.designs))
        )
        super().__init__(design_names(self.designs), truth, None, maximize)

    def law(self, episodes: int) -> Law:
        return _Calls(self, remember=self._common)


class _Calls:
    """Pairing asks for replications again, so then each episode's are remembered."""

    def __init__(self, problem: Simulator, remember: bool) -> None:
        self._problem, self._guard, self._remember = problem, StallGuard(), remember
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
        problem, name = self._problem, self._problem.names[design]
        value, time = replicate(
            problem.simulate, problem.designs[design], name, [int(stream)], number
        )
        self._guard.check((design, episode), name, number, time)
        return value, time
