"""Measure a vector environment of Restock under the table view, inside stock PPO's training.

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

ENVS = 256
STEPS = 48  # of each environment in a turn, which is more than an episode


class Timed(AllocationVecEnv):
    seconds = 0.0

    def step_wait(self) -> VecEnvStepReturn:
        began = time.process_time()
        result = super().step_wait()
        self.seconds += time.process_time() - began
        return result


def row(epochs: int, turns: int) -> list[str]:
    options = {"view": "table", "answer": "agent", "action": "design", "reward": "guided"}
    env = Timed("OCBAS-Restock-v0", ENVS, **options)
    model = PPO("MultiInputPolicy", env, n_steps=STEPS, batch_size=512, n_epochs=epochs, seed=0)
    found = []
    for _ in range(turns + 1):  # the first compiles
        env.seconds, began = 0.0, time.process_time()
        model.learn(ENVS * STEPS, reset_num_timesteps=False)
        found.append((ENVS * STEPS / env.seconds, env.seconds / (time.process_time() - began)))
    rates, parts = np.transpose(found[1:])
    return [str(epochs), f"{np.median(rates):,.0f}", f"{parts.min():.0%} to {parts.max():.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    turns = parser.parse_args().turns
    torch.set_num_threads(1)
    thresholds.mode = "always"
    headings = ["PPO's epochs", "the environment's steps/s", "its part of the training time"]
    print(markdown_table(headings, [row(epochs, turns) for epochs in (2, 10)]))


if __name__ == "__main__":
    main()
