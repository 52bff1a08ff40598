"""The problem that a fork plays: true means drawn from a posterior, with Gaussian noise."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law
from ocbas_gym.engine.streams import instance_draws, normal, word
from ocbas_gym.problems.base import Problem, numbered
from ocbas_gym.problems.outputs import Draws
from ocbas_gym.space.factors import Factors
from ocbas_gym.support.arrays import Bools, Floats, Ints, Words

# A fork may be given the seed of the real episode. This keeps their random numbers apart.
_SALT = 0x464F_524B_464F_524B


class ForkBelief(NamedTuple):
    """An experimenter's beliefs about the runs to come. Values are costs."""

    # Transforms standard normals [output, design, draw] into posterior draws of the true means.
    true_costs: Callable[[Floats], Floats]
    std: Floats  # [output, design], of one run
    exact: Bools  # [output]: whether it is a known value
    mean_time: Floats  # [design], as are those below
    finished: Floats  # the number of finished runs
    next_time: Floats  # the duration of the next run, which may have begun


class ImaginedLaw(NamedTuple):
    output: int
    mean: Floats  # [design, episode]
    std: Floats  # [design], as are those below
    mean_time: Floats
    finished: Floats
    next_time: Floats

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        noise = normal(word(word(stream, _SALT + self.output), number))
        time = self.next_time[design] if number == self.finished[design] else self.mean_time[design]
        return self.mean[design, episode] + self.std[design] * noise, time


class Imagined(Problem):
    """The problem of a fork. Its designs are the real episode's slots, which hold the `seated`
    designs.

    It takes from the real problem only what an observation shows, and has only the outputs that the
    goal reads.
    """

    drawn = True

    def __init__(
        self,
        real: Problem,
        seated: Ints,
        signs: Sequence[float],
        belief: ForkBelief,
        present: Bools,
    ) -> None:
        unknown = np.zeros(real.size)
        super().__init__(numbered(real.size), unknown, belief.mean_time, real.maximize)
        self._outputs = real.outputs
        self.known = {name: values[seated] for name, values in real.known.items()}
        if real.factors:
            each = real.factors.each
            self.factors = Factors([own._replace(codes=own.codes[seated]) for own in each])
        self._signs = signs
        self._belief = belief
        self._present = present.copy()
        self.has_absent_designs = real.has_absent_designs

    def present(self, instances: Words) -> Bools:
        return np.repeat(self._present[:, None], len(instances), axis=1)

    @property
    def outputs(self) -> list[str]:
        return self._outputs

    def true_means_of(self, output: str) -> Floats | None:
        return self.true_means

    def law(self, episodes: int) -> Law:
        return self.draws([], episodes, 0.0)[0].law

    def draws(self, outputs: Sequence[str], episodes: int, budget: float) -> list[Draws]:
        belief = self._belief
        times = belief.mean_time, belief.finished, belief.next_time
        laws = [
            ImaginedLaw(output, np.zeros((self.size, episodes)), std, *times)
            for output, std in enumerate(belief.std)
        ]
        return [
            Draws(law, functools.partial(self._draw_means, law), np.full(episodes, exact))
            for law, exact in zip(laws, belief.exact, strict=True)
        ]

    def _draw_means(self, law: ImaginedLaw, episodes: Ints, keys: Words) -> Floats:
        shape = self._belief.std.shape
        normals = instance_draws(keys ^ np.uint64(_SALT), self._belief.std.size)[1]
        costs = self._belief.true_costs(normals.reshape(*shape, -1))
        law.mean[:, episodes] = self._signs[law.output] * costs[law.output]
        return law.mean[:, episodes]
