"""The native Gymnasium VectorEnv."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.env import render
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.held_out import Described
from ocbas_gym.env.seeding import GeneratorWatch, check_reset_options
from ocbas_gym.env.series import Series
from ocbas_gym.errors import InputError, whole
from ocbas_gym.support.arrays import Array


class AllocationVectorEnv(Described, VectorEnv[Any, Any, Array]):
    """Many environments at once.

    After `reset(seed=s)`, number i plays the episodes of a single environment seeded with s + i.
    """

    autoreset_mode = AutoresetMode.NEXT_STEP
    metadata = render.METADATA | {"autoreset_mode": autoreset_mode}

    def __init__(
        self,
        num_envs: int = 1,
        env_id: str | Series = CUSTOM,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self._series = (
            env_id
            if isinstance(env_id, Series)
            else Series(settings_for(env_id, options), num_envs)
        )
        self.settings = self._series.settings
        self.num_envs = self._series.batch.size
        self._view = self._series.batch.view
        self.single_observation_space = self._view.observation_space()
        self.single_action_space = self._view.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._over = np.zeros(self.num_envs, bool)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._watch = GeneratorWatch()
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # as in gym.make, -1 is no limit
            self._step_limit = whole("max_episode_steps", max_episode_steps, 1, 2**62)

    @property
    def statistics(self) -> Statistics:
        """The raw statistics, each (environments, designs)."""
        each = [self._series.batch.statistics(index) for index in range(self.num_envs)]
        return Statistics(*map(np.array, zip(*each, strict=True)))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        indices = self._indices_to_reset(dict(options or {}))
        instances = self._series.asked_instances(options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        elif seed is not None and len(seed) != self.num_envs:
            raise InputError(f"Got {len(seed)} seeds for {self.num_envs} environments.")
        if start := self._watch.restart_from(self.np_random):
            self._series.seed(indices, range(start[0], start[0] + self.num_envs), start[1])
        if seed is not None and not isinstance(seed, int | np.integer):
            self._series.seed(indices, seed)
        self._steps[indices] = 0
        self._over[indices] = False
        columns = self._series.restart(indices, instances)
        return self._view.rows(columns), self._masked(self._series.with_truth())

    def _indices_to_reset(self, options: dict[str, Any]) -> Array:
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        check_reset_options(options)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must hold {self.num_envs} booleans, not {mask!r}.")
        if not (self._series.started or mask.all()):
            raise gym.error.ResetNeeded("Reset every environment once before using reset_mask.")
        return np.flatnonzero(mask)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if not self._series.started:
            raise gym.error.ResetNeeded("The episodes have not begun. Call reset() before step().")
        columns, rewards, over, outcome = self._series.step(actions, (self.num_envs,))
        rewards = rewards.copy()
        over = over.copy()
        restarting = np.flatnonzero(self._over)
        if restarting.size:
            columns[:, restarting] = self._series.restart(restarting)[:, restarting]
            rewards[restarting] = 0.0
            over[restarting] = False
        truncated = np.zeros(self.num_envs, bool)
        if self._step_limit:
            self._steps += 1
            self._steps[restarting] = 0
            truncated = self._steps >= self._step_limit
        self._over = over | truncated
        info = {}
        if self.settings.truth:
            info = self._masked(self._series.with_truth())
        elif outcome and over.any():
            for name, values in outcome.items():  # masked, to reveal nothing about running episodes
                info[name] = (values.T * over).T
                info[f"_{name}"] = over.copy()
        return self._view.rows(columns), rewards, over, truncated, info

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Add Gymnasium's masks, which say that every environment has every entry."""
        info = {name: self._masked(x) if isinstance(x, dict) else x for name, x in info.items()}
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        batch = self._series.batch
        return tuple(render.frame(batch, index, self.render_mode) for index in range(batch.size))
