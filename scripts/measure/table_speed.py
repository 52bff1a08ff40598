"""Measure the families' vector environments under the table view, inside stock PPO's training.

It needs the `train` extra. PPO has Stable-Baselines3's own network, and is timed with its default
ten epochs and with the two of a quick recipe. The fewer epochs, the larger the environment's part.
"""

import argparse
import time

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.training import AllocationVecEnv

FAMILIES = "Restock", "Learners", "Tuning"
ENVS = 256
STEPS = 48  # of each environment in a turn, which is more than an episode


class Timed(AllocationVecEnv):
    seconds = 0.0

    def step_wait(self) -> VecEnvStepReturn:
        began = time.process_time()
        result = super().step_wait()
        self.seconds += time.process_time() - began
        return result


def row(name: str, epochs: int, turns: int) -> list[str]:
    options = {"view": "table", "answer": "agent", "action": "design", "reward": "guided"}
    env = Timed(f"OCBAS-{name}-v0", ENVS, **options)
    model = PPO("MultiInputPolicy", env, n_steps=STEPS, batch_size=512, n_epochs=epochs, seed=0)
    found = []
    for _ in range(turns + 1):  # the first compiles
        env.seconds, began = 0.0, time.process_time()
        model.learn(ENVS * STEPS, reset_num_timesteps=False)
        found.append((ENVS * STEPS / env.seconds, env.seconds / (time.process_time() - began)))
    rates, parts = np.transpose(found[1:])
    part = f"{parts.min():.0%} to {parts.max():.0%}"
    return [name, str(epochs), f"{np.median(rates):,.0f}", part]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    turns = parser.parse_args().turns
    torch.set_num_threads(1)
    thresholds.mode = "always"
    headings = ["family", "PPO's epochs", "the environment's steps/s", "its part of the training"]
    rows = [row(name, epochs, turns) for name in FAMILIES for epochs in (2, 10)]
    print(markdown_table(headings, rows))


if __name__ == "__main__":
    main()
