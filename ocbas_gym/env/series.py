"""A sequence of episodes with rewards, shared by the single and the vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.batch import Batch
from ocbas_gym.env.fork import settings_of_a_fork
from ocbas_gym.env.rewards import FINAL, POTENTIALS
from ocbas_gym.env.settings import Settings
from ocbas_gym.env.truth import Truth
from ocbas_gym.errors import ScoreWarning, warn, whole
from ocbas_gym.support.arrays import Array, Bools, Floats, Floats32, Ints, Words

_SAME_FUTURE = (
    "This environment is a copy, so it has the true means and the future runs of the original, "
    "however it is seeded. A planner that looks ahead on copies gets a false score: plan on "
    "env.unwrapped.fork(n, seed). A copy that only carries on from a checkpoint is fine."
)


class Series:
    """A batch of environments. Each has a seed, and plays that seed's episodes in order."""

    def __init__(self, settings: Settings, size: int, past: Sequence[Array] = ()) -> None:
        size = whole("num_envs", size, 1, limits.VECTOR_CELLS // settings.problem.size)
        self.settings = settings
        self.batch = Batch(settings, size, past)
        self.everywhere = np.arange(size)
        self.started = False
        self._seeds = np.random.default_rng().integers(2**64, size=size, dtype=np.uint64)
        self._played = np.zeros(size, np.int64)
        self._last_potential = np.zeros(size)
        self._no_rewards = np.zeros(size)
        self._potential = POTENTIALS.get(settings.reward)
        self._none_over = np.zeros(size, bool)
        self._is_guided = settings.reward == "guided"
        self._truth = Truth(self.batch) if self._is_guided or settings.truth else None
        self._time_paid = 0.0  # the time potential at the start. Step one pays for the warm-up
        self._is_a_copy = False  # whether it was copied after its episodes had begun

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _is_a_copy=state["started"])

    def fork(self, size: int, prior: Any = None) -> "Series":
        """Return `size` imagined continuations of this series, which must have one environment."""
        past = [array.copy() for array in self.batch.history()]
        forks = Series(settings_of_a_fork(self.batch, prior), size, past)
        forks._time_paid = self._last_potential.item()
        return forks

    def seed(self, indices: Ints, seeds: Sequence[int | None], played: int = 0) -> None:
        """Seed these environments. One whose seed is None continues with its current seed's
        episodes."""
        for index in indices:
            if (seed := seeds[index]) is not None:
                self._seeds[index] = int(seed) % 2**64
                self._played[index] = played

    def episodes_begun(self, index: int) -> int:
        """Return the number of episodes that this environment has begun since it was seeded."""
        return int(self._played[index])

    def asked_instances(self, options: dict[str, Any] | None) -> Words | None:
        """Return each environment's instance, if the options of `reset` name any."""
        if (given := (options or {}).get("instance")) is None:
            return None
        return self.settings.family.checked_instances(given, self.batch.size)

    def restart(self, indices: Ints, instances: Words | None = None) -> Floats32:
        """Begin the next episode in these environments, and return all observations as columns."""
        self.started = False
        instances = None if instances is None else instances[indices]
        self.batch.reset(indices, self._seeds[indices], self._played[indices], instances)
        self._played[indices] += 1
        self.started = True
        self._is_a_copy &= len(indices) < self.batch.size
        if self._truth:
            self._truth.reset(indices)
        columns = self.batch.observe()
        if self._potential:
            self._last_potential[indices] = self._potential(
                self.batch, self.batch.ordinary(columns)
            )[indices]
        if self.settings.reward == "time":
            self._last_potential[indices] = self._time_paid
        return columns

    def step(
        self, actions: Any, batch_shape: tuple[int, ...]
    ) -> tuple[Floats32, Floats, Bools, dict[str, Array]]:
        """Return the observations, the rewards, which episodes are over and, if any is, all
        outcomes.

        The arrays of rewards and flags may be reused between steps, so copy them before changing
        them.
        """
        if self._is_a_copy:
            self._is_a_copy = False
            warn(_SAME_FUTURE, ScoreWarning)
        if self._truth and self._is_guided:
            rewards = self._truth.guided_reward(self.batch.view.shares(actions, batch_shape))
        columns, finished = self.batch.step(actions, batch_shape)
        over = self.batch.finished() if finished else self._none_over
        outcome = self.batch.outcome() if finished else {}
        if self._potential:
            before = self._last_potential
            self._last_potential = self._potential(self.batch, self.batch.ordinary(columns))
            rewards = self._last_potential - before
        elif not self._is_guided:
            final = FINAL[self.settings.reward]
            rewards = np.where(over, final(outcome), 0.0) if outcome else self._no_rewards
        return columns, rewards, over, outcome

    def with_truth(self) -> dict[str, Any]:
        """Return every episode's current `info` under `truth=True`, and otherwise an empty dict."""
        if not (self._truth and self.settings.truth):
            return {}
        return self.batch.outcome() | self._truth.info()


def info_of(outcome: dict[str, Any], index: int) -> dict[str, Any]:
    def own(values: Any) -> Any:
        if isinstance(values, dict):
            return info_of(values, index)
        return values[index].copy() if values.ndim > 1 else values[index].item()

    return {name: own(values) for name, values in outcome.items()}
