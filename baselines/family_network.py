"""A network that learns what a family's studies look like: a file to start a paper from.

It sees each design's count and gap, and the best mean so far, and predicts which designs are within
the tolerance of the best. Its next runs follow that prediction, and its answer is the likeliest
design. It learns from its own episodes, with the true means as its teacher. Needs torch.

It knows the designs by their places, and leans on the level of the costs. So do not trust it on
instances that are unlike those of its training.

python baselines/family_network.py OCBAS-Restock-v0               # train, and score
python baselines/family_network.py OCBAS-Restock-v0 --load FILE   # score saved weights
"""

import argparse
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import ocbas_gym
from ocbas_gym import TableObservation
from weight_files import Saved

Table = dict[str, np.ndarray]  # observations of view="table": see envs/observation.md
OPTIONS = {"view": "table", "answer": "agent", "grant": "replications"}
FOCUS = 0.3  # runs follow this power of the chances, since unlikely designs teach it much too


@dataclass
class Settings:
    rounds: int = 4_000  # each is a step of every environment, and then an update
    seed: int = 1_000  # environment i is seeded with seed + i, so space seeds by `envs` or more
    envs: int = 256
    hidden: int = 256
    memory: int = 200  # the rounds that an update draws from
    batch: int = 512
    learning_rate: float = 0.002  # falls linearly to 0


class Network(Saved):
    """`predict` and these attributes are all that `score` and `select_best` need."""

    view, answer, action, grant = "table", "agent", "shares", "replications"
    ignores_budget = True

    def __init__(self, env_id: str, hidden: int = Settings.hidden, **options: Any) -> None:
        super().__init__()
        env: Any = gym.make(env_id, **OPTIONS | options).unwrapped
        self.trained_on = env.labels
        self.observation_space = env.observation_space
        self.tolerance = env.settings.tolerance
        designs = env.action_space.shape[0]
        self.register_buffer("levels", torch.ones(2))  # the best means' centre and spread
        self.layers = nn.Sequential(
            nn.Linear(3 * designs, hidden),
            nn.SiLU(),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
            nn.Linear(hidden, designs),
        )

    def features(self, observation: Table) -> torch.Tensor:
        """A gap counts for more, the more runs it rests on."""
        table = TableObservation(observation)
        counts, tolerances, origin = (
            torch.as_tensor(each, dtype=torch.float32)
            for each in (
                table.counts,
                table.gaps / self.tolerance,
                table.entry("origin"),
            )
        )
        level = (origin[..., None] - self.levels[0]) / self.levels[1]
        weight = counts.log1p()
        parts = weight, weight * (torch.asinh(tolerances / 5) - 1), weight * level
        return torch.cat(parts, dim=-1)

    @torch.no_grad()
    def act(self, features: torch.Tensor, observation: Table) -> np.ndarray:
        """Runs are dealt out like seats among parties, so that each design's count follows its
        claim. That does what drawing them would, and the same table gets the same action."""
        table = TableObservation(observation)
        chance = self.layers(features).softmax(dim=-1) * torch.as_tensor(table.present)
        claim = chance**FOCUS / torch.as_tensor(1 + table.counts, dtype=torch.float32)
        runs = min(int(table.step.max()), claim.shape[-1])
        shares = torch.zeros_like(claim).scatter(-1, claim.topk(runs).indices, 1.0)
        return np.where(table.is_asked[..., None], chance, shares)

    def predict(self, observation: Table, *_: Any, **__: Any) -> tuple[np.ndarray, None]:
        return self.act(self.features(observation), observation), None


def train(env_id: str, settings: Settings, **options: Any) -> Network:
    """For a family of your own, give "OCBAS-Custom-v0" and its `problem`. It needs a tolerance."""
    torch.manual_seed(settings.seed)
    envs: Any = gym.make_vec(env_id, settings.envs, truth=True, **OPTIONS | options)
    network = Network(env_id, settings.hidden, **options)
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    table, info = envs.reset(seed=settings.seed)
    costs = info["true_means"] * (-1 if envs.unwrapped.settings.problem.maximize else 1)
    levels = np.arcsinh(costs.min(axis=1))  # as the table gives its origin
    network.levels[:] = torch.tensor([levels.mean(), levels.std()])
    seen = torch.zeros(settings.memory, *network.features(table).shape)
    good = torch.zeros(settings.memory, *info["true_losses"].shape)
    for number in range(settings.rounds):
        place = number % settings.memory
        seen[place] = network.features(table)
        good[place] = torch.as_tensor(info["true_losses"] < 1)  # within the tolerance
        table, _, _, _, info = envs.step(network.act(seen[place], table))

        # The cross-entropy between its chances and an even split over the good designs.
        rows = torch.randint(min(number + 1, settings.memory) * settings.envs, (settings.batch,))
        wanted = good.flatten(0, 1)[rows]
        logits = network.layers(seen.flatten(0, 1)[rows])
        loss = nn.functional.cross_entropy(logits, wanted / wanted.sum(dim=1, keepdim=True))
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - number / settings.rounds)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", nargs="?", default="OCBAS-Restock-v0")
    parser.add_argument("--rounds", type=int, default=Settings.rounds)
    parser.add_argument("--seed", type=int, default=Settings.seed)
    parser.add_argument("--episodes", type=int, help="fewer than the protocol's, for a quick look")
    parser.add_argument("--track", default="families", help="or shifted")
    parser.add_argument("--save", help="a .npz file for its weights")
    parser.add_argument("--load", help="score the weights in this file, without training")
    given = parser.parse_args()
    torch.set_num_threads(1)
    family = given.env_id.split("-")[1].lower()
    if given.load:
        mine = Network(given.env_id).loaded(given.load)
    else:
        mine = train(given.env_id, Settings(given.rounds, given.seed))
    if given.save:
        mine.save(given.save)
    print(ocbas_gym.score({"mine": mine}, family, track=given.track, episodes=given.episodes))
