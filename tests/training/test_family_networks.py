"""The networks in baselines/ that train on families."""

import itertools
import warnings
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch

import family_network
import grid_network
import prior_network
from helpers import ROOT
from ocbas_gym import Grid, TableObservation, evaluate, select_best
from ocbas_gym.benchmark.score_rows import unpacked
from ocbas_gym.benchmark.suites import SEED, TRACKS
from ocbas_gym.policies import Prior
from ocbas_gym.problems import Family, Normal

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:.* starves designs")]
RESTOCK, LEARNERS, CUSTOM = (f"OCBAS-{name}-v0" for name in ("Restock", "Learners", "Custom"))
POINTS = np.array([*itertools.product(np.linspace(0, 1, 9), repeat=2)])
NO_WARMUP = {"warmup": 0, "warmup_replications": 0, "step_replications": 3}
BOWL = 20 * np.square(POINTS - [0.25, 0.75]).sum(axis=1)


def test_the_family_network_learns_and_runs_live():
    settings = family_network.Settings(250, envs=48, hidden=48, batch=128, learning_rate=0.01)
    network = family_network.train(RESTOCK, settings)
    found = evaluate(RESTOCK, network, split="test", episodes=150, budget=2_000)
    assert found.held_out and found.pcs > 0.25  # the best fixed design has 0.09

    env = gym.make(RESTOCK, split="test", truth=True)
    means = env.reset(seed=1)[1]["true_means"].reshape(16, 16)

    def simulate(design, rng):
        return rng.normal(means[design["s"] // 4, design["q"] // 6], 4), 1

    grid = Grid(s=range(0, 61, 4), q=range(5, 96, 6))
    with warnings.catch_warnings(action="ignore"):
        result = select_best(simulate, grid, 60, policy=network)
    assert result.policy == "Network" and means.flat[result.best_index] < np.quantile(means, 0.15)


@pytest.fixture(scope="module")
def on_any_grid():
    return grid_network.train(grid_network.Settings(rounds=12, envs=4, batch=16))


def test_the_grid_network_finds_the_bottom_of_a_bowl_in_any_order_at_any_level(on_any_grid):
    def loss(constant, shuffle):
        problem = Normal(BOWL + constant, 0.5, 1, time_law="constant", factors=POINTS)
        options = {"problem": problem, "budget": 24, "shuffle": shuffle} | NO_WARMUP
        return evaluate(CUSTOM, on_any_grid, episodes=8, **options).opportunity_cost[0]

    assert on_any_grid.layers[-1].weight.any()
    assert loss(0, False) == pytest.approx(loss(20, False)) == pytest.approx(loss(-1_000, False))
    assert max(loss(0, False), loss(0, True)) < 0.7 < BOWL.mean() / 5


def test_the_grid_network_prefers_the_quick_side(on_any_grid):
    def mean_place(times):
        problem = Normal(np.zeros(81), 0.5, times, time_law="constant", factors=POINTS)
        options = {"problem": problem, "budget": 30} | NO_WARMUP | grid_network.OPTIONS
        envs = gym.make_vec(CUSTOM, 8, **options)
        table = envs.reset(seed=0)[0]
        for _ in range(8):
            table = envs.step(on_any_grid.predict(table)[0])[0]
        return np.average(POINTS[:, 0], weights=TableObservation(table).counts.sum(axis=0))

    rising = 0.01 * 100 ** POINTS[:, 0]
    assert mean_place(rising) < mean_place(rising[::-1]) - 0.1


def test_the_grid_network_skips_only_the_episodes_whose_tables_have_not_changed(on_any_grid):
    envs = gym.make_vec(RESTOCK, 3, **grid_network.OPTIONS)
    second = envs.reset(seed=0)[0]
    for _ in range(3):  # an empty table is symmetric, and rounding would break its ties
        actions, state = on_any_grid.predict(first := second)
        second = envs.step(actions)[0]
    mixed = {name: np.concatenate([first[name][:1], second[name][1:]]) for name in first}
    with mock.patch.object(grid_network, "predictions", wraps=grid_network.predictions) as spy:
        found = on_any_grid.predict(mixed, state, np.zeros(3, bool), True)[0]
    assert len(spy.call_args.args[0].counts) == 2
    np.testing.assert_array_equal(found, on_any_grid.predict(mixed)[0])


def test_saved_weights_load_without_pickles(on_any_grid, tmp_path):
    on_any_grid.save(tmp_path / "weights.npz")
    loaded = grid_network.GridNetwork().loaded(tmp_path / "weights.npz")
    assert loaded.trained_on == (CUSTOM,)
    torch.testing.assert_close(loaded.state_dict(), on_any_grid.state_dict())


@pytest.mark.parametrize("row", ["network", "grid-network", "prior-network"])
def test_the_shipped_weights_give_the_leaderboards_episodes(row):
    folder = ROOT / "baselines/weights"
    if row == "network":
        track, env_id = TRACKS["families"], RESTOCK
        policy = family_network.Network(env_id).loaded(folder / "network-restock.npz")
    elif row == "grid-network":
        track, env_id = TRACKS["families"], RESTOCK
        policy = grid_network.GridNetwork().loaded(folder / "grid-network.npz")
    else:
        track, env_id = TRACKS["recorded"], LEARNERS
        correction = prior_network.Correction().loaded(folder / "prior-network-learners.npz")
        policy = prior_network.PriorNetwork(env_id, correction)
    options = track.options(env_id)
    options["budgets"] = options["budgets"][:2]
    found = evaluate(env_id, policy, episodes=20, seed=SEED, **options)
    shipped = unpacked(track, 20)[row][env_id].correct[:2]
    assert np.mean(found.correct == shipped) > 0.9 and found.held_out


def test_the_prior_network_starts_as_prior():
    options = {"split": "validation", "episodes": 20, "budget": 0.05}
    untrained = prior_network.PriorNetwork(LEARNERS, prior_network.Correction())
    found = [evaluate(LEARNERS, policy, **options) for policy in (untrained, Prior(LEARNERS))]
    assert found[0].opportunity_cost == pytest.approx(found[1].opportunity_cost)


@pytest.fixture(scope="module")
def own_family():
    """Its tasks have four to six designs, and the best is usually one of the first three."""
    means = np.random.default_rng(0).normal([0, 0, 0, 3, 3, 3], 1, (24, 6))
    tasks = [Normal(each[: 4 + number % 3], 0.5, 1) for number, each in enumerate(means)]
    return Family(tasks, budget=[10, 20], tolerance=0.3)


def test_the_prior_network_trains_on_a_family_of_your_own(own_family):
    settings = prior_network.Settings(folds=2, updates=2, pairs=8, budgets=(0.2, 0.5))
    correction = prior_network.train(CUSTOM, settings, problem=own_family)
    policy = prior_network.PriorNetwork(CUSTOM, correction, problem=own_family)
    found = evaluate(CUSTOM, policy, problem=own_family, split="test", episodes=40, budget=20)
    assert correction.run.weight.any() and found.held_out and found.pcs > 0.8


def test_the_prior_networks_trainer_climbs_a_known_reward(own_family, monkeypatch):
    top = torch.linspace(-1, 1, prior_network.ANSWER_FEATURES)

    def rewards(policy, *_):
        return -(policy.trial_weights["answer.weight"][:, 0] - top).square().sum(dim=1).numpy()

    monkeypatch.setattr(prior_network, "rewards", rewards)
    settings = prior_network.Settings(folds=2, updates=20, learning_rate=0.3)
    found = prior_network.train(CUSTOM, settings, problem=own_family).answer.weight[0]
    assert found.tolist() == pytest.approx(top.tolist(), abs=0.02)
