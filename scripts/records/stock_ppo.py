"""Train SB3's PPO("MlpPolicy"), with every default, for the shipped allocator's CPU time."""

import argparse
import time
from pathlib import Path

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback

from ocbas_gym.policies.learned import SHIPPED
from ocbas_gym.policies.weights import load_weights
from ocbas_gym.training.curriculum import VALIDATION_SEED

ENV_ID = "OCBAS-Random-v0"


def stock_model(runs: Path) -> PPO:
    """The model in `runs`, trained first if it is not there."""
    path = runs / "stock-ppo.zip"
    if not path.exists():
        torch.set_num_threads(1)
        model = PPO("MlpPolicy", gym.make(ENV_ID), seed=0, device="cpu")
        assert model.env is not None
        model.env.seed(VALIDATION_SEED + 1)  # a stream that no evaluation can use
        deadline = time.process_time() + load_weights(SHIPPED).training["cpu_seconds"]
        model.learn(10**12, ConvertCallback(lambda *_: time.process_time() < deadline))
        draft = path.with_suffix(".draft")
        model.save(draft)
        draft.replace(path)
    model = PPO.load(path, device="cpu")
    vars(model)["trained_on"] = (ENV_ID,)
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"), help="where to keep the model")
    arguments = parser.parse_args()
    print(f"{stock_model(arguments.runs).num_timesteps:,} steps")
