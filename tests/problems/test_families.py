"""Restock, Roster and Terrain, and a family of one's own."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from helpers import custom
from ocbas_gym import InputError, compare, evaluate
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.problems import Normal, Replay, Simulator
from ocbas_gym.problems.families import restock, roster, terrain
from ocbas_gym.problems.models import shifts

IDS = ["OCBAS-Restock-v0", "OCBAS-Roster-v0", "OCBAS-Terrain-v0"]


def ample(env_id):
    return 1e4 * settings_for(env_id, {}).budget


def keys(seed, episodes):
    return episode_keys(np.full(episodes, seed, np.uint64), np.arange(episodes))


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_long_simulations_agree_with_the_exact_means(env_id):
    runs = 2_000 if "Restock" in env_id else 200
    envs = gym.make_vec(
        env_id, 3, truth=True, budget=ample(env_id), warmup_replications=runs, shuffle=True
    )
    true_means = envs.reset(seed=0)[1]["true_means"]
    seen = envs.unwrapped.statistics
    z = (seen.means - true_means) / np.sqrt(seen.variances / runs)
    assert np.abs(z).max() < 5
    assert abs(z.mean()) < 4 / np.sqrt(z.size) + 0.05  # skewed results pull a z below 0
    assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_the_budget_is_about_160_runs(env_id):
    envs = gym.make_vec(env_id, 40, budget=ample(env_id), warmup_replications=1)
    envs.reset(seed=0)
    runs = settings_for(env_id, {}).budget / envs.unwrapped.statistics.mean_times.mean()
    assert runs == pytest.approx(160, rel=0.07)


def test_restocks_renewal_formula_is_the_stationary_chain():
    demand, order_cost, shortage_cost = 23.5, 41, 7.25
    means = restock.exact_means(np.array([27]), np.array([order_cost]), np.array([shortage_cost]))
    designs = list(itertools.product(*restock.LEVELS.values()))
    wanted = np.arange(150)
    chances = stats.poisson.pmf(wanted, demand)
    for design in (0, 15, 100, 255):
        s, span = designs[design]
        moves, costs = np.zeros((span + 1, span + 1)), np.zeros(span + 1)
        for start in range(span + 1):
            end = s + start - wanted
            np.add.at(moves[start], np.where(end < s, span, end - s), chances)
            ordering = (end < s) * (order_cost + 3 * (s + span - end))
            costs[start] = chances @ (np.maximum(end, -shortage_cost * end) + ordering)
        stationary = np.linalg.matrix_power(moves, 2**14)[0]
        assert means[design, 0] == pytest.approx(stationary @ costs, rel=1e-8)


def test_rosters_means_are_those_that_shifts_finds_another_way():
    rates = [21.0, 9.5, 20.0]
    expected = shifts.exact_means(rates, [5, 8, 10])[0].reshape(3, 3, 3)
    found = roster.exact_means(rates).reshape(6, 7, 6)[np.ix_(*[[0, 3, 5]] * 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("family", "describe"),
    [
        (restock.Restock, lambda numbers: np.column_stack(restock.settings_of(numbers))),
        (roster.Roster, roster.rates_of),
        (terrain.Terrain, lambda numbers: [terrain.instance(n).mean[:3] for n in numbers[:100]]),
    ],
)
def test_no_test_instance_can_be_drawn_in_training(family, describe):
    train, test = (family(split).numbers(keys(0, 20_000)) for split in ("train", "test"))
    assert not (train % 2).any() and (test % 2).all()
    assert min(train.min(), test.min()) >= 0 and max(train.max(), test.max()) < family.instances
    assert abs(np.corrcoef(train, test)[0, 1]) < 0.03  # nor does a seed draw neighbours in the two
    every = np.arange(family.instances) if family.instances < 1e6 else np.append(train[:50], test)
    settings = describe(every)
    assert len(np.unique(settings, axis=0)) == len(settings)  # each number is another instance


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_no_fixed_design_is_often_good(env_id):
    """Chosen with hindsight, so this flatters it."""
    losses = gym.make_vec(env_id, 200, split="test", truth=True).reset(seed=0)[1]["true_losses"]
    assert (losses < 1).mean(axis=0).max() < 0.15


@pytest.mark.compiled
@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_is_the_same_alone_and_in_a_batch(env_id):
    options = {"truth": True, "view": "table", "warmup_replications": 1, "budget": 1e6}
    together, info = gym.make_vec(env_id, 3, **options).reset(seed=4)
    alone, own = gym.make(env_id, **options).reset(seed=6)
    np.testing.assert_array_equal(info["true_means"][2], own["true_means"])
    np.testing.assert_array_equal(together["designs"][2], alone["designs"])


def test_an_unknown_split_is_refused():
    with pytest.raises(InputError, match="split 'validation'"):
        gym.make("OCBAS-Terrain-v0", split="validation")


def simulated(means):
    return Simulator(lambda at, rng: (rng.normal(means[at], 0.1), 5), range(3), true_means=means)


def replayed(means):
    values = np.add.outer(means, [-0.1, 0.1]).ravel()
    return Replay(["1", "2", "3"], np.repeat(np.arange(3), 2), values, np.full(6, 5.0))


def normal(means, **options):
    return Normal(means, 0.1, 5, **options)


MEANS = [[0, 10, 20], [40, 30, 50], [80, 70, 60]]


@pytest.mark.parametrize(
    ("makers", "is_compiled"),
    [
        ([normal] * 3, True),
        ([lambda means: normal(means, time_law="lognormal")] * 3, True),
        ([replayed] * 3, True),
        ([simulated] * 3, False),
        ([normal, replayed, lambda means: normal(means, time_law="constant")], False),
    ],
)
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.usefixtures("plain")
def test_each_episode_draws_one_problem_of_a_list(makers, is_compiled, common):
    members = [make(means) for make, means in zip(makers, MEANS, strict=True)]
    options = {"grant": "replications", "warmup_replications": 3, "truth": True, "common": common}
    envs = gym.make_vec("OCBAS-Custom-v0", 15, problem=members, budget=900, **options)
    true_means = envs.reset(seed=0)[1]["true_means"]
    assert envs.unwrapped.settings.problem.compiled == is_compiled
    assert {tuple(sorted(own)) for own in true_means} == {tuple(sorted(own)) for own in MEANS}
    np.testing.assert_allclose(envs.unwrapped.statistics.means, true_means, atol=0.3)


@pytest.mark.usefixtures("plain")
def test_a_family_of_ones_own_is_scored_under_a_limit_and_saved(folder):
    members = [normal({"cost": [1, 2, 3], "wait": wait}) for wait in ([9, 1, 1], [9, 9, 1])]
    goal = {"objective": "cost", "constraints": "wait <= 5", "budget": 200}
    env = custom(members, shuffle=False, truth=True, **goal)
    assert {env.reset(seed=seed)[1]["best"] for seed in range(8)} == {1, 2}
    result = compare("OCBAS-Custom-v0", ["ea"], problem=members, episodes=6, **goal)
    assert result["ea"].pcs == 1
    stored = json.loads(result.save(folder)[2].read_text())["options"]["problem"]
    assert [each["outputs"]["wait"] for each in stored["members"]] == [[9, 1, 1], [9, 9, 1]]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ([], "or a list of them"),
        (lambda rng: Normal([0, 1], 1), "or a list of them"),
        ([Normal([0, 1], 1), Normal([0, 1, 2], 1)], "same number of designs, but problem 1"),
        ([Normal([0, 1], 1), Normal([0, 1], 1, maximize=True)], "same maximize"),
        ([Normal([0, 1], 1, factors=[1, 2]), Normal([0, 1], 1)], "same factors"),
        ([Normal([0, 1], 1), Normal({"cost": [0, 1]}, 1)], "same outputs"),
        ([Simulator(lambda design, rng: (0, 1), [0, 1])] * 2, "needs the true means"),
    ],
)
def test_a_list_that_is_no_family_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=200, episodes=1)
