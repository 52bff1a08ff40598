"""Stage one: PPO. A round depends only on the policy, its optimiser and the round's number."""

import math
import warnings

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from ocbas_gym.env.observation.actions import action_space
from ocbas_gym.env.observation.layout import Layout
from ocbas_gym.policies.learned.network import Layer
from ocbas_gym.support.arrays import Array
from ocbas_gym.training.curriculum import draw_settings, starting_weights, training_seed
from ocbas_gym.training.network import SharedPolicy
from ocbas_gym.training.recipe import Recipe
from ocbas_gym.training.vec_env import AllocationVecEnv

_ROUNDING = 1e-6  # of a step


class PPOTrainer:
    name = "ppo"

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.rounds = recipe.ppo.rounds
        torch.manual_seed(recipe.seed)
        actions = action_space(recipe.env_options.get("action", "shares"), 2)
        self.policy = SharedPolicy(Layout(2).space(), actions, lambda _: 0.0, hidden=recipe.hidden)
        if start := starting_weights(recipe):
            self.policy.set_layers(start.layers)

    def train_round(self, number: int) -> int:
        """Play one batch of episodes and learn from it. Return the number of steps played."""
        stage = self.recipe.ppo
        rng = np.random.default_rng([self.recipe.seed, 1, number])
        settings = draw_settings(self.recipe, rng)
        env = AllocationVecEnv(settings, max(stage.cells // settings.problem.size, 2))
        steps = max(math.ceil(settings.steps - _ROUNDING), 1)
        samples = steps * env.num_envs
        # The number of designs changes, and PPO's buffers with it, so each round has its own PPO
        # around the one policy.
        batches = min(max(round(samples / stage.batch_size), 1), steps)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = PPO(
                lambda *_, **__: self.policy,  # type: ignore[arg-type]
                env,
                learning_rate=stage.learning_rate * (1 - number / stage.rounds),
                n_steps=steps,
                batch_size=math.ceil(samples / batches),
                n_epochs=stage.epochs,
                gamma=1.0,
                gae_lambda=stage.gae_lambda,
                ent_coef=stage.entropy,
                seed=int(rng.integers(2**32)),
                device="cpu",
            )
        env.seed(training_seed(rng))
        model.set_logger(Logger(None, []))
        model.learn(samples, log_interval=None)  # type: ignore[arg-type]
        return samples

    def layers(self) -> list[Layer]:
        return self.policy.layers()

    def state(self) -> dict[str, Array]:
        state = {f"policy/{name}": value for name, value in self.policy.state_dict().items()}
        for index, moments in self.policy.optimizer.state_dict()["state"].items():
            state |= {f"adam/{index}/{name}": value for name, value in moments.items()}
        return {name: value.numpy() for name, value in state.items()}

    def restore(self, state: dict[str, Array]) -> None:
        names = self.policy.state_dict()
        self.policy.load_state_dict({name: torch.tensor(state[f"policy/{name}"]) for name in names})
        optimizer = self.policy.optimizer.state_dict()
        for key, value in state.items():
            if key.startswith("adam/"):
                _, index, name = key.split("/")
                optimizer["state"].setdefault(int(index), {})[name] = torch.tensor(value)
        self.policy.optimizer.load_state_dict(optimizer)
