"""The Gymnasium environment: a batch of one."""

from typing import Any

import gymnasium as gym

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.env import render
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.held_out import Described
from ocbas_gym.env.seeding import GeneratorWatch, check_reset_options
from ocbas_gym.env.series import Series, info_of
from ocbas_gym.env.settings import Settings
from ocbas_gym.env.vector import AllocationVectorEnv


class AllocationEnv(Described, gym.Env[Any, Any]):
    """Split a time budget among designs, step by step, so as to select the best at the end."""

    metadata = render.METADATA

    def __init__(
        self, env_id: str | Settings = CUSTOM, render_mode: str | None = None, **options: Any
    ) -> None:
        self.render_mode = render.checked_mode(render_mode)
        self.settings = env_id if isinstance(env_id, Settings) else settings_for(env_id, options)
        self._series = Series(self.settings, 1)
        self._view = self._series.batch.view
        self.observation_space = self._view.observation_space()
        self.action_space = self._view.action_space()
        self._watch = GeneratorWatch()
        self._over = False

    @property
    def statistics(self) -> Statistics:
        """The raw statistics, in the order of the observation and in the problem's own units."""
        return self._series.batch.statistics(0)

    @property
    def time_spent(self) -> float:
        return float(self._series.batch.ledger.grant.spent[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        check_reset_options(options)
        instances = self._series.asked_instances(options)
        super().reset(seed=seed)
        if start := self._watch.restart_from(self.np_random):
            self._series.seed(self._series.everywhere, [start[0]], start[1])
        self._over = False
        columns = self._series.restart(self._series.everywhere, instances)
        return self._view.row(columns), info_of(self._series.with_truth(), 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._over or not self._series.started:
            raise self._reset_needed("step")
        columns, rewards, _, outcome = self._series.step(action, ())
        info = {}
        if outcome:
            self._over = True
            info = info_of(outcome, 0)
        if self.settings.truth:
            info = info_of(self._series.with_truth(), 0)
        return self._view.row(columns), rewards.item(), self._over, False, info

    def fork(self, n: int, seed: int | None = None, prior: Any = None) -> AllocationVectorEnv:
        """Return imagined continuations of this episode, in which a planner can try its actions.

        Args:
            n: The number of episodes. Each has this one's history, true means drawn from the
                posterior, and new noise. So they reveal nothing that the agent does not know.
            seed: The seed of those draws.
            prior: A family of the same designs, or its id, whose training instances are the prior.
                On a family the default is that family. False is a flat prior.

        Returns:
            A vector environment that is ready for its first step. Its `reset` goes back to this
            moment, with new draws or with those of a seed.

        Raises:
            InputError: Under `common=True`, or with a flat prior and results of fewer than two
                designs.

        Example:
            >>> env = gym.make("OCBAS-Random-v0", designs=3, action="design", truth=True)
            >>> _ = env.reset(seed=0)
            >>> env.unwrapped.fork(64, seed=0).step([0] * 64)[4]["true_means"].shape
            (64, 3)
        """
        if self._over or not self._series.started:
            raise self._reset_needed("fork")
        forks = AllocationVectorEnv(
            env_id=self._series.fork(n, prior), render_mode=self.render_mode
        )
        forks.reset(seed=seed)
        return forks

    def _reset_needed(self, method: str) -> gym.error.ResetNeeded:
        state = "has ended" if self._over else "has not begun"
        return gym.error.ResetNeeded(f"The episode {state}. Call reset() before {method}().")

    def render(self) -> Any:
        return render.frame(self._series.batch, 0, self.render_mode)
