"""Stable-Baselines3's VecEnv over the batched engine."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ocbas_gym.env import render
from ocbas_gym.env.catalogue import resolve
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.held_out import Described
from ocbas_gym.env.series import Series, info_of
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.support.arrays import Array, Floats32, Ints


class AllocationVecEnv(Described, VecEnv):
    """Many episodes of an id as a Stable-Baselines3 `VecEnv`. One that ends restarts at once.

    Args:
        env_id: An environment id, such as "OCBAS-Train-v0".
        num_envs: How many episodes run side by side.
        render_mode: "ansi" or "rgb_array".
        **options: Any options of `gym.make`.

    Raises:
        InputError: If the id or an option is unknown, or cannot be used.

    Example:
        >>> AllocationVecEnv("OCBAS-Uniform-v0", 8, view="contenders").reset().shape
        (8, 42)
    """

    def __init__(
        self, env_id: str | Settings, num_envs: int, render_mode: str | None = None, **options: Any
    ) -> None:
        self.settings = (
            env_id if isinstance(env_id, Settings) else settings_for(*resolve(env_id, options))
        )
        self.render_mode = render.checked_mode(render_mode)
        self._series = Series(self.settings, num_envs)
        self._view = self._series.batch.view
        super().__init__(num_envs, self._view.observation_space(), self._view.action_space())

    def reset(self) -> Any:
        self._series.seed(self._series.everywhere, self._seeds)
        self._reset_seeds()
        return self._view.rows(self._restart(self._series.everywhere))

    def _restart(self, indices: Ints) -> Floats32:
        columns = self._series.restart(indices)
        if truth := self._series.with_truth():
            for index in indices.tolist():
                self.reset_infos[index] = info_of(truth, index)
        return columns

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if not self._series.started:
            raise gym.error.ResetNeeded("The episodes have not begun. Call reset() before step().")
        columns, rewards, over, outcome = self._series.step(self._actions, (self.num_envs,))
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if truth := self._series.with_truth():
            infos = [info_of(truth, index) for index in range(self.num_envs)]
        if outcome:
            ended = np.flatnonzero(over)
            last: Any = self._view.rows(columns)
            for index in ended.tolist():
                infos[index] |= info_of(outcome, index)
                infos[index]["terminal_observation"] = (
                    {name: part[index].copy() for name, part in last.items()}
                    if isinstance(last, dict)
                    else last[index].copy()
                )
                infos[index]["TimeLimit.truncated"] = False
            columns = self._restart(ended)
        return self._view.rows(columns), rewards.astype(np.float32), over.copy(), infos

    def close(self) -> None:
        """There is nothing to release."""

    def render(self, mode: str | None = None) -> Any:
        if (mode or self.render_mode) != "ansi":
            return super().render(mode)
        batch = self._series.batch
        return "\n".join(str(render.frame(batch, index, "ansi")) for index in range(self.num_envs))

    def get_images(self) -> Sequence[Any]:
        batch = self._series.batch
        return [render.frame(batch, index, "rgb_array") for index in range(self.num_envs)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "statistics":
            return [self._series.batch.statistics(index) for index in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name}: the episodes share options, fixed at the start.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(
            f"Cannot call {method_name}: the episodes are one batch, not environments."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
