"""A network that starts from `prior`, and learns where its Gaussian posterior errs. Needs torch.

From the posterior and the results so far, it predicts which designs are within the tolerance of the
best. That prediction reweights the runs that `prior` would choose, and gives the answer. Before
training it changes nothing, so `prior` is its control.

A prior fits its own training tasks too well. So the network learns from episodes in which the prior
was fitted to the other tasks, as in cross-validation, with the true means as its teacher.

python baselines/prior_network.py OCBAS-Tuning-v0               # train, and score
python baselines/prior_network.py OCBAS-Tuning-v0 --load FILE   # score saved weights
"""

import argparse
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

import ocbas_gym
from ocbas_gym import TableObservation
from ocbas_gym.inference.family.gaussian import Posterior
from ocbas_gym.policies import Prior
from ocbas_gym.policies.family.base import seen_in
from ocbas_gym.policies.family.prior import cautious_costs
from weight_files import Saved

OPTIONS = {"view": "table", "answer": "agent", "clocks": True}
FEATURES = 12
FOCUS = 0.5  # a run's worth is multiplied by this power of the correction to its design's chance


@dataclass
class Settings:
    seed: int = 1_000
    folds: int = 8
    episodes: int = 1_600  # at each budget, over all the folds
    budgets: tuple[float, ...] = 0.03, 0.1, 0.3
    every: int = 5  # steps, between those that it learns from
    updates: int = 1_500
    batch: int = 64
    learning_rate: float = 0.003  # falls linearly to 0


class Correction(Saved):
    """Gives an addition to each design's logit, from its own features and a summary of all."""

    trained_on: tuple[str, ...] = ()

    def __init__(self, hidden: int = 24) -> None:
        super().__init__()
        self.own = nn.Sequential(nn.Linear(FEATURES, hidden), nn.SiLU())
        self.summary = nn.Linear(hidden, hidden)
        self.layers = nn.Sequential(
            nn.Linear(hidden, hidden), nn.SiLU(), nn.Linear(hidden, 1, bias=False)
        )
        nn.init.zeros_(self.layers[-1].weight)

    def forward(self, features: Tensor) -> Tensor:
        own, has_run = self.own(features), features[..., 1:2]
        of_the_tried = (own * has_run).sum(dim=1) / has_run.sum(dim=1).clamp(min=1)
        return self.layers(own + self.summary(of_the_tried)[:, None])[..., 0]


class PriorNetwork(Prior):
    name = "prior-network"

    def __init__(self, family: Any, correction: Correction, **options: Any) -> None:
        super().__init__(family, **options)
        self.correction = correction

    def features(self, table: TableObservation, posterior: Posterior) -> Tensor:
        """Return [episode, design, feature]. The first ranks the designs as `prior` does."""
        prior, has_run = self.costs.gaussian, table.counts > 0
        least = posterior.mean.min(axis=1, keepdims=True)
        tolerance = table.tolerance[:, None] * self.costs.transform.slope(
            self.costs.transform.inverse(least)
        )
        gaps, stds = (posterior.mean - least) / tolerance, np.sqrt(posterior.variance) / tolerance
        cautious = cautious_costs(posterior) / tolerance
        surprises = (posterior.mean - prior.mean) / tolerance
        surprises -= surprises.mean(axis=1, keepdims=True)
        columns = [
            -3 * np.arcsinh(cautious - cautious.min(axis=1, keepdims=True)),
            has_run,
            np.log1p(table.counts),
            *map(np.arcsinh, (gaps, stds, gaps / (stds + 0.1), surprises / 3)),
            np.arcsinh(table.gaps / table.tolerance[:, None]),
            np.arcsinh((prior.mean - prior.mean.min()) / tolerance / 3),
            np.log1p(has_run.sum(axis=1, keepdims=True)) - 2,
            np.log(tolerance / prior.mean.std()),
            np.log((gaps < 1).sum(axis=1, keepdims=True)),
        ]
        return torch.as_tensor(np.stack(np.broadcast_arrays(*columns), axis=2), dtype=torch.float32)

    @torch.no_grad()
    def _weights(self, table: TableObservation, posterior: Posterior) -> np.ndarray:
        corrections = self.correction(self.features(table, posterior))
        return (FOCUS * corrections).double().softmax(dim=1).numpy()

    @torch.no_grad()
    def answers(self, table: TableObservation) -> np.ndarray:
        features = self.features(table, self.costs.posterior(seen_in(table)))
        return (features[..., 0] + self.correction(features)).softmax(dim=1).numpy() * table.present


def examples(env_id: str, settings: Settings) -> tuple[Tensor, Tensor]:
    """Return the features and the good designs, on tasks that the prior has not seen."""
    rng = np.random.default_rng(settings.seed)
    family = gym.make(env_id).unwrapped.settings.family
    tasks = np.array(family.instances)
    _, groups, sizes = np.unique(family.groups(tasks), return_inverse=True, return_counts=True)
    folds = rng.permutation(len(sizes))[groups] % settings.folds  # near copies stay together
    size, found = settings.episodes // settings.folds, []
    for fold in range(settings.folds):
        policy = PriorNetwork(env_id, Correction(), instances=tasks[folds != fold])
        weights = sizes[groups] ** -0.5 * (folds == fold)
        for budget in settings.budgets:
            envs = gym.make_vec(
                env_id, size, budget=budget * rng.lognormal(0, 0.3), truth=True, **OPTIONS
            )
            played = {"instance": rng.choice(tasks, size, p=weights / weights.sum())}
            observation, info = envs.reset(seed=int(rng.integers(2**31)), options=played)
            good = torch.as_tensor(info["true_losses"] < 1)
            while not (table := TableObservation(observation)).is_asked.any():
                observation = envs.step(policy.predict(observation)[0])[0]
                if rng.random() < 1 / settings.every:
                    table = TableObservation(observation)
                    posterior = policy.costs.posterior(seen_in(table))
                    found.append((policy.features(table, posterior), good))
    features, good = map(torch.cat, zip(*found, strict=True))
    return features, good


def fitted(features: Tensor, good: Tensor, settings: Settings) -> Correction:
    torch.manual_seed(settings.seed)
    correction = Correction()
    optimizer = torch.optim.AdamW(correction.parameters(), weight_decay=0.1, fused=True)
    for number in range(settings.updates):
        rows = torch.randint(len(features), (settings.batch,))
        chances = (features[rows, :, 0] + correction(features[rows])).log_softmax(dim=1)
        loss = -chances.masked_fill(~good[rows], -torch.inf).logsumexp(dim=1).mean()
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - number / settings.updates)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return correction


def train(env_id: str, settings: Settings) -> Correction:
    correction = fitted(*examples(env_id, settings), settings)
    correction.trained_on = (env_id,)
    return correction


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", nargs="?", default="OCBAS-Learners-v0")
    parser.add_argument("--seed", type=int, default=Settings.seed)
    parser.add_argument("--episodes", type=int, help="fewer than the protocol's, for a quick look")
    parser.add_argument("--save", help="a .npz file for its weights")
    parser.add_argument("--load", help="score the weights in this file, without training")
    given = parser.parse_args()
    torch.set_num_threads(1)
    family = given.env_id.split("-")[1].lower()
    if given.load:
        learned = Correction().loaded(given.load)
    else:
        learned = train(given.env_id, Settings(given.seed))
    if given.save:
        learned.save(given.save)
    mine = {"mine": PriorNetwork(given.env_id, learned)}
    print(ocbas_gym.score(mine, family, track="recorded", episodes=given.episodes))
