"""PPO in one file, on `gym.make_vec`: a starting point for a trainer of your own. Needs torch.

python baselines/single_file_ppo.py
"""

import argparse
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import ocbas_gym


@dataclass
class Settings:
    rounds: int = 300
    seed: int = 1_000  # environment i is seeded with seed + i, so space seeds by `envs` or more
    envs: int = 256
    steps: int = 32  # of each environment in a round
    epochs: int = 2
    batches: int = 4
    learning_rate: float = 0.002  # falls linearly to 0
    gamma: float = 0.9
    gae_lambda: float = 0.9
    clip: float = 0.2


class Agent(nn.Module):
    """`predict`, `view`, `action` and `trained_on` are all that `ocbas_gym.score` needs."""

    view, action, trained_on = "contenders", "design", ("OCBAS-Train-v0", "OCBAS-Random-v0")

    def __init__(self, features: int, places: int) -> None:
        super().__init__()
        self.actor, self.critic = (
            nn.Sequential(
                nn.Linear(features, 64),
                nn.Tanh(),
                nn.Linear(64, 64),
                nn.Tanh(),
                nn.Linear(64, outputs),
            )
            for outputs in (places, 1)
        )

    @torch.no_grad()
    def predict(self, observation: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        return self.actor(torch.as_tensor(observation)).argmax(dim=-1).numpy(), None


def train(settings: Settings) -> Agent:
    torch.manual_seed(settings.seed)
    envs: Any = gym.make_vec(
        "OCBAS-Train-v0", settings.envs, view="contenders", action="design", reward="informed"
    )
    agent = Agent(envs.single_observation_space.shape[0], int(envs.single_action_space.n))
    optimizer = torch.optim.Adam(agent.parameters())
    observation, over = envs.reset(seed=settings.seed)[0], np.zeros(settings.envs, bool)
    for number in range(settings.rounds):
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - number / settings.rounds)
        rollout = []
        with torch.no_grad():
            for _ in range(settings.steps):
                # The step after an episode's end only resets it, and must not be learned from.
                seen, real = torch.as_tensor(observation), ~over
                choice = torch.distributions.Categorical(logits=agent.actor(seen))
                action = choice.sample()
                observation, reward, over, _, _ = envs.step(action.numpy())
                step = (
                    seen,
                    action,
                    choice.log_prob(action),
                    30 * reward,
                    ~over,
                    real,
                )  # rewards near 1
                rollout.append(tuple(map(torch.as_tensor, step)))
            seen, action, old_log_chance, reward, goes_on, real = map(
                torch.stack, zip(*rollout, strict=True)
            )
            value = agent.critic(torch.cat([seen, torch.as_tensor(observation)[None]]))[..., 0]

        # A_t = δ_t + γλ A_{t+1}, where δ_t = r_t + γ V_{t+1} - V_t
        advantage = reward.float() + settings.gamma * goes_on * value[1:] - value[:-1]
        for t in reversed(range(settings.steps - 1)):
            advantage[t] += settings.gamma * settings.gae_lambda * goes_on[t] * advantage[t + 1]
        samples = [
            each[real] for each in (seen, action, old_log_chance, advantage, advantage + value[:-1])
        ]

        for _ in range(settings.epochs):
            for batch in torch.randperm(len(samples[0])).chunk(settings.batches):
                seen, action, old_log_chance, advantage, target = (each[batch] for each in samples)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                choice = torch.distributions.Categorical(logits=agent.actor(seen))
                ratio = (choice.log_prob(action) - old_log_chance).exp()
                clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
                loss = -torch.min(ratio * advantage, clipped * advantage).mean()
                loss += 0.5 * (agent.critic(seen)[:, 0] - target).square().mean()
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=Settings.rounds)
    parser.add_argument("--episodes", type=int, default=4_000, help="for the closing comparison")
    given = parser.parse_args()
    torch.set_num_threads(1)
    policies = {
        "ocbas": "ocbas",
        "contenders-ea": "contenders-ea",
        "mine": train(Settings(given.rounds)),
    }
    result = ocbas_gym.compare(
        "OCBAS-Uniform-v0", policies, budget=5_000, episodes=given.episodes, workers=1
    )
    for name, each in result.items():
        print(f"{name} {each.pcs[0]:.3f} on Uniform at 5,000")
