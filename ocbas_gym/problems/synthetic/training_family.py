"""The family that allocators train on: gaps, variances and time laws that vary widely."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.problems.base import Prior, Problem, numbered
from ocbas_gym.problems.lognormal import LognormalLaw
from ocbas_gym.system.arrays import Floats, Ints, Words


class VariedLaw(NamedTuple):
    lognormal: LognormalLaw
    prior: Prior

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        return draw(self.lognormal, design, episode, stream, number)


class Varied(Problem):
    """A replication takes about 1 and has a std of about 1.

    Gaps are scaled to the standard error after `replications` of each design, so that a budget of
    that size is neither hopeless nor ample.

    Its dense reward uses the true prior and variances. The posterior PCS then has the mean of the
    0-or-1 outcome (exactly so for Gaussian noise), whatever the policy. With estimates in their
    place, sampling a lucky leader tends to lower the reward, and PPO ends below equal allocation.
    """

    def __init__(self, designs: int, replications: float) -> None:
        super().__init__(numbered(designs), np.zeros(designs), np.ones(designs))
        self._error = replications**-0.5

    def law(self, episodes: int) -> Law:
        cells = self.size, episodes
        lognormal = LognormalLaw(*np.ones((3, *cells)), *np.zeros((3, episodes)))
        return VariedLaw(lognormal, Prior(*np.ones((3, *cells))))

    def prior(self, law: VariedLaw) -> Prior:
        return law.prior

    def new_instances(self, law: VariedLaw, episodes: Ints, keys: Words) -> Floats:
        drawn = self._draw(keys)
        for array, values in zip(chain(*law), chain(*drawn), strict=True):
            array[..., episodes] = values
        return drawn.lognormal.mean

    def _draw(self, keys: Words) -> VariedLaw:
        uniforms, normals = instance_draws(keys, 3 * self.size + 10)
        per_design = uniforms[10:].reshape(3, self.size, -1)
        dial = iter(uniforms[:10])  # each is uniform on (0, 1), one per episode

        spread, shape = self._error * 1.5 * 8 ** next(dial), next(dial)
        # A quarter of the instances have a long tail of poor designs, and an eighth have one
        # design ahead of a close pack.
        prior_mean = (shape < 0.25) * spread * 3 * per_design[0] ** 2
        pack = shape > 0.875
        prior_mean[0] -= pack * self._error * (1 + 3 * next(dial))
        prior_std = spread * np.where(pack, 0.1, np.where(shape < 0.25, 0.6, 1.0))

        mean_time = np.exp(1.8 * next(dial) ** 1.5 * (2 * per_design[1] - 1))  # up to 36-fold
        law = LognormalLaw(
            mean=prior_mean + prior_std * normals[: self.size],
            std=np.exp(next(dial) * (2 * per_design[2] - 1)),  # up to 7-fold
            mean_time=mean_time / (mean_time.cumsum(axis=0)[-1] / self.size),
            noise_shape=(next(dial) < 0.4) * 0.8 * (2 * next(dial) - 1),
            time_shape=1.1 * next(dial),
            correlation=(next(dial) < 0.4) * (2 * next(dial) - 1),
        )
        return VariedLaw(law, Prior(prior_mean, prior_std, law.std))
