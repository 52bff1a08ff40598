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
        return _Calls(self)


class _Calls:
    def __init__(self, problem: Simulator) -> None:
        self._problem, self._guard = problem, StallGuard()

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        problem, name = self._problem, self._problem.names[design]
        value, time = replicate(
            problem.simulate, problem.designs[design], name, [int(stream)], number
        )
        self._guard.check((design, episode), name, number, time)
        return value, time
