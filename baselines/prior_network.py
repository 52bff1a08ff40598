"""A network that starts from `prior`, and learns to correct its runs and its answer. Needs torch.

The network rescales each design's knowledge gradient when `prior` chooses what to run, and adjusts
each design's logit in the final selection. Before training it changes nothing, so `prior` is its
control.

It is trained on the final reward by evolution strategies (Salimans and others 2017), with
antithetic sampling: two episodes play the same task with opposite Gaussian perturbations of the
weights. A prior overfits its own training tasks, so each task is played with a prior that was
fitted to the others, as in cross-validation.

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
from ocbas_gym.inference.family.times import RunTimes
from ocbas_gym.policies import Prior
from ocbas_gym.policies.family.base import seen_in
from ocbas_gym.policies.family.prior import cautious_costs
from weight_files import Saved

OPTIONS = {"view": "table", "answer": "agent", "clocks": True}
RUN_FEATURES, ANSWER_FEATURES = 13, 5


@dataclass
class Settings:
    seed: int = 1_000
    folds: int = 8
    updates: int = 96
    pairs: int = 32  # of episodes, for each update
    budgets: tuple[float, float] = 0.015, 0.3  # log-uniform, as fractions of the default budget
    spread: float = 0.3  # the standard deviation of the weights' perturbations
    learning_rate: float = 0.6  # falls linearly to 0


class Correction(Saved):
    """Gives an addition to each design's logit, for the next run or for the answer."""

    trained_on: tuple[str, ...] = ()

    def __init__(self, hidden: int = 8) -> None:
        super().__init__()
        self.hidden = nn.Sequential(nn.Linear(RUN_FEATURES, hidden), nn.Tanh())
        self.run = nn.Linear(RUN_FEATURES + hidden, 1, bias=False)
        self.answer = nn.Linear(ANSWER_FEATURES, 1, bias=False)
        nn.init.zeros_(self.run.weight)
        nn.init.zeros_(self.answer.weight)
        self.requires_grad_(False)

    def forward(self, features: Tensor, is_answer: bool) -> Tensor:
        if is_answer:
            return self.answer(features)[..., 0]
        return self.run(torch.cat([features, self.hidden(features)], dim=-1))[..., 0]


class PriorNetwork(Prior):
    name = "prior-network"

    def __init__(self, family: Any, correction: Correction, **options: Any) -> None:
        super().__init__(family, **options)
        self.correction = correction
        self.trial_weights: dict[str, Tensor] | None = None  # each episode's own, in training

    def _corrections(self, columns: list[np.ndarray], is_answer: bool) -> Tensor:
        features = torch.as_tensor(np.stack(np.broadcast_arrays(*columns), axis=2)).float()
        if self.trial_weights is None:
            return self.correction(features, is_answer).double()

        def of_one_episode(weights: dict[str, Tensor], own: Tensor) -> Tensor:
            return torch.func.functional_call(self.correction, weights, (own, is_answer))

        return torch.vmap(of_one_episode)(self.trial_weights, features).double()

    def _tolerance(self, table: TableObservation, posterior: Posterior) -> np.ndarray:
        """Return [episode, 1], in the units of the compressed costs."""
        transform, least = self.costs.transform, posterior.mean.min(axis=1, keepdims=True)
        return table.tolerance[:, None] * transform.slope(transform.inverse(least))

    def _usual_gaps(self) -> np.ndarray:
        means = self.costs.gaussian.mean
        return np.arcsinh((means - means.min()) / means.std())

    def _weights(
        self, table: TableObservation, posterior: Posterior, values: np.ndarray, times: RunTimes
    ) -> np.ndarray:
        tolerance, has_run = self._tolerance(table, posterior), table.counts > 0
        gaps = (posterior.mean - posterior.mean.min(axis=1, keepdims=True)) / tolerance
        stds = np.sqrt(posterior.variance) / tolerance
        log_values = np.log(np.maximum(values, 1e-300))
        needs, left = times.remaining(0.5), table.budget_left[:, None]
        columns = [
            np.maximum(log_values - log_values.max(axis=1, keepdims=True), -12) / 3,
            *map(np.arcsinh, (gaps, stds, gaps / (stds + 0.1))),
            self._usual_gaps(),
            2.0 * has_run,
            np.log1p(table.counts),
            np.log(np.maximum(needs, 1e-4)) / 2,
            2 * needs / np.maximum(left, needs),
            2 * times.log_std,
            2.0 * (table.running > 0),
            2 * left - 1,
            np.log1p(has_run.sum(axis=1, keepdims=True)) / 2 - 1,
        ]
        return self._corrections(columns, is_answer=False).softmax(dim=1).numpy()

    def answers(self, table: TableObservation) -> np.ndarray:
        posterior = self.costs.posterior(seen_in(table))
        tolerance = self._tolerance(table, posterior)
        costs = cautious_costs(posterior) / tolerance
        columns = [
            np.arcsinh(np.sqrt(posterior.variance) / tolerance),
            self._usual_gaps(),
            table.counts > 0,
            np.log1p(table.counts) / 2,
            np.arcsinh(table.gaps / table.tolerance[:, None]),
        ]
        logits = torch.as_tensor(-2 * np.arcsinh(costs - costs.min(axis=1, keepdims=True)))
        chances = (logits + self._corrections(columns, is_answer=True)).softmax(dim=1)
        return chances.numpy() * table.present


def rewards(policy: PriorNetwork, envs: Any, tasks: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Play one episode of each task. Half the reward is for an answer within the tolerance, and
    half falls smoothly with the loss."""
    observation, info = envs.reset(seed=seeds.tolist(), options={"instance": tasks})
    of_each_design, losses = info["true_losses"].copy(), np.full(len(tasks), np.nan)
    while np.isnan(losses).any():
        table = TableObservation(observation)
        asked = table.is_asked
        actions = np.zeros(table.counts.shape) if asked.all() else policy.shares(table)
        if asked.any():
            actions[asked] = policy.answers(table)[asked]
            first = asked & np.isnan(losses)
            losses[first] = of_each_design[first, actions[first].argmax(axis=1)]
        observation = envs.step(actions.astype(np.float32))[0]
    return ((losses < 1) + np.exp(-losses / 2)) / 2


def train(env_id: str, settings: Settings, **options: Any) -> Correction:
    """For a family of your own, give "OCBAS-Custom-v0" and its `problem`. It needs a tolerance."""
    torch.manual_seed(settings.seed)
    rng, correction = np.random.default_rng(settings.seed), Correction()
    env: Any = gym.make(env_id, **options).unwrapped
    correction.trained_on = env.labels
    tasks = np.array(env.instances)
    groups = env.settings.family.groups(tasks)
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    folds = rng.permutation(len(sizes))[groups] % settings.folds  # near copies stay together
    policies = [
        PriorNetwork(env_id, correction, instances=tasks[folds != fold], **options)
        for fold in range(folds.max() + 1)
    ]
    weights = dict(correction.named_parameters())
    for number in range(settings.updates):
        fold = number % len(policies)
        chances = sizes[groups] ** -0.5 * (folds == fold)
        played = rng.choice(tasks, settings.pairs, p=chances / chances.sum())
        seeds = rng.integers(2**31, size=settings.pairs)
        budget = env.settings.budget * np.exp(rng.uniform(*np.log(settings.budgets)))
        envs = gym.make_vec(
            env_id, 2 * settings.pairs, truth=True, **OPTIONS | options | {"budget": budget}
        )
        changes = {name: torch.randn(settings.pairs, *own.shape) for name, own in weights.items()}
        policies[fold].trial_weights = {
            name: weights[name] + settings.spread * torch.cat([change, -change])
            for name, change in changes.items()
        }
        up, down = np.split(rewards(policies[fold], envs, np.tile(played, 2), np.tile(seeds, 2)), 2)
        slopes = torch.as_tensor((up - down) / (2 * settings.spread)).float()
        rate = settings.learning_rate * (1 - number / settings.updates)
        for name, change in changes.items():
            weights[name] += rate * torch.tensordot(slopes, change, dims=1) / settings.pairs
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
