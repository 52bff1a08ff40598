"""A learned allocator that runs on any grid: a file to start a paper from. Needs torch.

A few Gaussian processes with fixed hyperparameters predict every design from the results so far. A
small network, the same for every design, turns their predictions into the chance that the design is
within the tolerance of the best. The next runs follow those chances, for each unit of predicted run
time, and the answer is the likeliest design. It learns from its own episodes, with the true means
as its teacher.

It sees only how far each mean is behind the best, so adding a constant to every cost changes
nothing. Before training the network adds nothing to the processes, and that is its control.

python baselines/grid_network.py                    # train on made-up surfaces, and score
python baselines/grid_network.py OCBAS-Restock-v0   # train on a family instead
python baselines/grid_network.py --load FILE        # score saved weights
"""

import argparse
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

import ocbas_gym
from ocbas_gym import TableObservation
from ocbas_gym.problems import Family, Normal
from weight_files import Saved

Table = dict[str, np.ndarray]  # observations of view="table": see envs/observation.md
OPTIONS = {"view": "table", "answer": "agent", "grant": "replications", "shuffle": False}
CUSTOM = "OCBAS-Custom-v0"
PROCESSES = (0.3, 0.03), (0.6, 0.03), (1.2, 0.03), (0.6, 0.3)  # lengthscale, variance of one run
VARIANCE = 2.0  # of the transformed means, before any run
FEATURES = 3 * len(PROCESSES) + 7
FOCUS = 0.5  # runs follow this power of the chances, since unlikely designs teach it much too
TIME_POWER = 0.5  # of a design's predicted run time, by which its claim to a run is divided
APART = 2.0  # how strongly a step avoids the neighbours of the designs that it has picked
GRIDS = (24, 10), (14, 14), (8, 6, 5), (4, 4, 4, 4)  # the levels of the made-up surfaces' factors


@dataclass
class Settings:
    rounds: int = 1_500  # each is a step of some environments, and then an update
    seed: int = 1_000  # environment i is seeded with seed + i, so space seeds by `envs` or more
    envs: int = 32
    memory: int = 200  # the rounds that an update draws from
    batch: int = 96
    learning_rate: float = 0.005  # falls linearly to 0


class View(NamedTuple):
    """The predictions. Each tensor is [episode, design], but `features` has a third axis."""

    features: Tensor
    logits: Tensor  # of being a good design, by the processes alone
    variance: Tensor
    log_times: Tensor


def distances(some: Tensor, others: Tensor) -> Tensor:
    """A number runs from 0 to 1. A category is negative, and its levels are all 1 apart."""
    steps = some[..., :, None, :] - others[..., None, :, :]
    return torch.where(some[..., :, None, :] < 0, steps.sign(), steps).norm(dim=-1)


def matern(distance: Tensor, lengthscale: float) -> Tensor:
    scaled = 5**0.5 / lengthscale * distance
    return (1 + scaled + scaled**2 / 3) * torch.exp(-scaled)


def predictions(table: TableObservation) -> View:
    """The processes model asinh(gap / radius), where the radius is the gap a third of the way down
    the ranking. That tames a cliff, and removes the unit of the costs. All the episodes must have
    their designs in the same order."""
    counts, gaps, stds, times, tolerance = (
        torch.as_tensor(each, dtype=torch.float32)
        for each in (table.counts, table.gaps, table.stds, table.relative_times, table.tolerance)
    )
    points = torch.as_tensor(table.factors[0], dtype=torch.float32)
    has_run = counts > 0
    behind = torch.where(gaps > 0, gaps, torch.nan)
    radius = behind.nanquantile(1 / 3, dim=1, keepdim=True).nan_to_num(1.0)
    values = torch.asinh(gaps / radius)

    # The designs that have run come first. Some padding follows, whose noise is all but infinite.
    tried = has_run.float().argsort(dim=1, descending=True, stable=True)
    tried = tried[:, : max(int(has_run.sum(dim=1).max()), 1)]
    runs, seen = counts.gather(1, tried), values.gather(1, tried)
    number = (runs > 0).sum(dim=1, keepdim=True).clamp(min=1)
    centre = seen.sum(dim=1, keepdim=True) / number
    used, rows = tried.unique(return_inverse=True)
    apart = distances(points[used], points)
    each, evidence = [], []
    for lengthscale, noise in PROCESSES:
        to_all = VARIANCE * matern(apart, lengthscale)[rows]  # [episode, tried, design]
        among = to_all.gather(2, tried[:, None].expand(-1, tried.shape[1], -1))
        root = torch.linalg.cholesky(among + torch.diag_embed(1e-3 + noise / (runs + 1e-9)))
        right = torch.cat([to_all, ((seen - centre) * (runs > 0))[..., None]], dim=2)
        solved = torch.linalg.solve_triangular(root, right, upper=False)
        weights, residuals = solved[..., :-1], solved[..., -1:]
        mean = (weights * residuals).sum(dim=1)
        variance = (VARIANCE - weights.square().sum(dim=1)).clamp(min=1e-4)
        each.append((mean - mean.amin(dim=1, keepdim=True), variance))
        log_sizes = (root.diagonal(dim1=1, dim2=2).log() * (runs > 0)).sum(dim=1)
        evidence.append(-residuals.square().sum(dim=(1, 2)) / 2 - log_sizes)
    means, variances = (torch.stack(own, dim=2) for own in zip(*each, strict=True))
    chances = torch.stack(evidence, dim=1).softmax(dim=1)[:, None]  # of each process
    mean, variance = ((own * chances).sum(dim=2) for own in (means, variances))
    separation = (mean - mean.amin(dim=1, keepdim=True)) / variance.sqrt()

    nearness = matern(apart, PROCESSES[0][0])[rows] * (runs > 0)[..., None]
    log_times = times.clamp(min=1e-6).log().gather(1, tried)[..., None]
    log_times = (nearness**4 * log_times).sum(dim=1) / (nearness**4).sum(dim=1).add(1e-3)
    dof = (counts - 1).clamp(min=0)
    noise = (dof * stds**2 / (radius**2 + gaps**2)).sum(dim=1) / dof.sum(dim=1).clamp(min=1)
    of_episode = torch.asinh(tolerance / radius[:, 0] * 10), noise.sqrt(), number[:, 0].log() - 3
    of_design = counts.log1p(), (values - mean).clamp(-2, 2) * has_run, torch.asinh(separation)
    features = [
        *(torch.asinh(4 * means), variances.log() / 2 + 1, chances.expand(means.shape)),
        torch.stack([*of_design, log_times], dim=2),
        torch.stack(of_episode, dim=1)[:, None].expand(-1, counts.shape[1], -1),
    ]
    return View(torch.cat(features, dim=2), -separation, variance, log_times)


class GridNetwork(Saved):
    """`predict` and these attributes are all that `score` and `select_best` need."""

    view, answer, action, grant = "table", "agent", "shares", "replications"
    ignores_budget = serves_any_size = True
    trained_on: tuple[str, ...] = ()

    def __init__(self, hidden: int = 32) -> None:
        super().__init__()
        last = nn.Linear(hidden, 1, bias=False)
        nn.init.zeros_(last.weight)
        self.layers = nn.Sequential(
            nn.Linear(FEATURES, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), last
        )

    def forward(self, features: Tensor, logits: Tensor) -> Tensor:
        return logits + self.layers(features)[..., 0]

    @torch.no_grad()
    def act(self, seen: View, table: TableObservation) -> np.ndarray:
        """A step picks its runs one at a time, and each pick lowers the claims of its neighbours.
        So the same table always gets the same action."""
        logits = self(seen.features, seen.logits).masked_fill(~torch.as_tensor(table.present), -1e9)
        points = torch.as_tensor(table.factors[0], dtype=torch.float32)
        noise = PROCESSES[1][1]
        unknown = seen.variance / (seen.variance + noise)  # the part that one run would remove
        claims = FOCUS * logits + unknown.log() - TIME_POWER * seen.log_times
        shares, episodes = torch.zeros_like(claims), torch.arange(len(claims))
        for _ in range(min(int(table.step.max()), claims.shape[1])):
            picks = claims.argmax(dim=1)
            shares[episodes, picks] += 1
            near = matern(distances(points[picks], points), PROCESSES[0][0])
            claims -= APART * near * unknown[episodes, picks, None]
        shares /= shares.amax(dim=1, keepdim=True)
        return np.where(table.is_asked[:, None], logits.softmax(dim=1), shares)

    def actions(self, observation: Table) -> np.ndarray:
        table = TableObservation(observation)
        if (table.factors != table.factors[0]).any():  # each episode has its own order of designs
            each = (episodes_of(observation, [number]) for number in range(len(table.factors)))
            return np.concatenate([self.actions(own) for own in each])
        return self.act(predictions(table), table)

    def predict(
        self, observation: Table, state: Any = None, *_: Any, **__: Any
    ) -> tuple[np.ndarray, Any]:
        """The state is the last tables and their actions. An episode that has ended shows the same
        table until the slowest of its batch ends, and its action is not computed again."""
        if observation["designs"].ndim == 2:
            return self.actions(episodes_of(observation, np.newaxis))[0], None
        tables = np.hstack([part.reshape(len(part), -1) for part in observation.values()])
        if state is None or state[0].shape != tables.shape:
            actions = self.actions(observation)
        else:
            actions, changed = state[1].copy(), (tables != state[0]).any(axis=1)
            if changed.any():
                actions[changed] = self.actions(episodes_of(observation, changed))
        return actions, (tables, actions)


def episodes_of(observation: Table, index: Any) -> Table:
    return {name: part[index] for name, part in observation.items()}


def made_up_surface(points: np.ndarray, rng: np.random.Generator) -> Normal:
    """A tilted bowl with bumps, often with a cliff, and with noise and run times that vary."""
    factors = points.shape[1]
    mixing = (np.eye(factors) + rng.normal(0, 0.4, (factors,) * 2)) * rng.lognormal(0, 0.5, factors)
    costs = np.linalg.norm((points - rng.random(factors)) @ mixing, axis=1) ** rng.uniform(1, 2.5)
    for _ in range(rng.integers(8)):
        distance = np.linalg.norm(points - rng.random(factors), axis=1)
        costs += rng.normal(0, 0.4) * np.exp(-((distance / rng.uniform(0.2, 0.6)) ** 2))
    costs = (costs - costs.min()) / np.ptp(costs)
    costs = np.expm1(rng.uniform(0.1, 5) * costs)
    costs /= np.sort(costs)[rng.integers(2, 8)]  # so a tolerance of 1 admits a few designs
    stds = rng.lognormal(1.3, 0.7) * (1 + costs / np.median(costs)) ** rng.uniform(0, 1)
    times = np.exp(points @ rng.normal(0, rng.uniform(0, 1.5), factors))
    return Normal(costs, stds, times / times.mean(), factors=points)


def made_up_family(levels: tuple[int, ...], rng: np.random.Generator, tasks: int) -> Family:
    points = np.array([*itertools.product(*(np.linspace(0, 1, each) for each in levels))])
    surfaces = [made_up_surface(points, rng) for _ in range(tasks)]
    return Family(surfaces, budget=160, tolerance=1, splits=["train"] * tasks)


def train(settings: Settings, env_id: str | None = None, **options: Any) -> GridNetwork:
    """With no id it trains on made-up surfaces. For a family of your own, give "OCBAS-Custom-v0"
    and its `problem`, which needs a tolerance."""
    torch.manual_seed(settings.seed)
    rng, network = np.random.default_rng(settings.seed), GridNetwork()
    tasks = max(settings.rounds // 4, 2)
    kinds = [options] if env_id else [{"problem": made_up_family(x, rng, tasks)} for x in GRIDS]
    every: list[Any] = [
        gym.make_vec(env_id or CUSTOM, settings.envs, truth=True, **OPTIONS | own) for own in kinds
    ]
    network.trained_on = every[0].unwrapped.labels if env_id else (CUSTOM,)
    states = [envs.reset(seed=settings.seed) for envs in every]
    memories: list[list[tuple[Tensor, ...]]] = [[] for _ in every]
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    for number in range(settings.rounds):
        kind = number % len(every)
        (observation, info), memory = states[kind], memories[kind]
        seen = predictions(table := TableObservation(observation))
        good = torch.as_tensor(info["true_losses"] < 1).float()  # within the tolerance
        memory += zip(seen.features, seen.logits, good, strict=True)
        del memory[: -settings.memory * settings.envs // len(every)]
        observation, _, _, _, info = every[kind].step(network.act(seen, table))
        states[kind] = observation, info

        # The cross-entropy between its chances and an even split over the good designs.
        rows = [memory[row] for row in rng.integers(len(memory), size=settings.batch)]
        features, logits, good = map(torch.stack, zip(*rows, strict=True))
        wanted = good / good.sum(dim=1, keepdim=True)
        loss = nn.functional.cross_entropy(network(features, logits), wanted)
        optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - number / settings.rounds)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", nargs="?", help="a family to train on")
    parser.add_argument("--rounds", type=int, default=Settings.rounds)
    parser.add_argument("--seed", type=int, default=Settings.seed)
    parser.add_argument("--episodes", type=int, help="fewer than the protocol's, for a quick look")
    parser.add_argument("--track", default="families", help="or shifted")
    parser.add_argument("--save", help="a .npz file for its weights")
    parser.add_argument("--load", help="score the weights in this file, without training")
    given = parser.parse_args()
    torch.set_num_threads(1)
    if given.load:
        mine = GridNetwork().loaded(given.load)
    else:
        mine = train(Settings(given.rounds, given.seed), given.env_id)
    if given.save:
        mine.save(given.save)
    policies = {"mine": mine, "untrained": GridNetwork()}
    print(ocbas_gym.score(policies, track=given.track, episodes=given.episodes))
