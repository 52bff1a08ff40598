"""Three problems, each of which breaks an assumption of the analytical rules."""

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.problems.base import Problem, numbered, tiled
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.problems.normal import Normal
from ocbas_gym.problems.synthetic.paper import MEANS, STD


class Slippage(Normal):
    """Every rival is exactly 1 behind the best."""

    shares_inputs = False

    def __init__(self) -> None:
        super().__init__([0] + [1] * 9, STD)


class Costly(Normal):
    """The paper's designs, with mean times of 1 and 30 in turn."""

    shares_inputs = False

    def __init__(self) -> None:
        super().__init__(MEANS, STD, [1, 30] * 5)


class HeavyTail(Problem):
    """The paper's designs, with lognormal noise (log std 0.8) and times (log std 1)."""

    shares_inputs = False

    def __init__(self) -> None:
        super().__init__(numbered(10), MEANS, np.full(10, 10.0))

    def law(self, episodes: int) -> Law:
        cells = np.ones((10, episodes))
        each = np.ones(episodes)
        return LognormalLaw(
            mean=tiled(MEANS, episodes),
            std=STD * cells,
            mean_time=10 * cells,
            noise_shape=0.8 * each,
            time_shape=each,
            correlation=0 * each,
        )
