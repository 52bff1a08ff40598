"""The ledger's invariants, and the ledger against a plain slow version."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import custom, draws_of, play, uniform_problem
from ocbas_gym.env.catalogue import BUILT_IN
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.policies import EA, OCBAS
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.problems import Normal, Simulator

pytestmark = pytest.mark.compiled

seeds = st.integers(0, 2**32)
grants = st.sampled_from(["time", "replications"])
actions = st.sampled_from(["shares", "design"])
ids = st.sampled_from([env_id for env_id, entry in BUILT_IN.items() if entry.designs < 1_000])


def scaled(env_id, budget, step=100, maker=gym.make, **options):
    """The environment and its budget, which are scaled up for an id with a long warm-up.

    They are scaled down for a recorded family, whose unit of time is a run of every design.
    """
    usual = settings_for(env_id, {})
    scale = max(usual.warmup_time / 3_200, 1) if usual.budget > 1 else 1e-3
    return maker(env_id, budget=scale * budget, step_budget=scale * step, **options), scale * budget


def random_episode(env, seed):
    env.reset(seed=seed)
    env.action_space.seed(seed)
    while not env.step(env.action_space.sample())[2]:
        yield


@given(ids, grants, actions, st.floats(3_300, 6_000), st.floats(20, 700), seeds)
def test_the_budget_is_spent_and_never_exceeded(env_id, grant, action, budget, step, seed):
    env, budget = scaled(env_id, budget, step, grant=grant, action=action)
    for _ in random_episode(env, seed):
        assert env.unwrapped.statistics.time_granted.sum() < budget
    assert env.unwrapped.time_spent == budget
    assert env.unwrapped.statistics.time_granted.sum() == pytest.approx(budget, rel=1e-12)


@given(ids.filter(lambda env_id: "Random" not in env_id and "Train" not in env_id), grants, seeds)
def test_statistics_are_those_of_the_replications_that_the_time_covers(env_id, grant, seed):
    env, _ = scaled(env_id, 4_000, grant=grant, shuffle=False)
    list(random_episode(env, seed))
    found, streams = env.unwrapped.statistics, env.unwrapped._series.batch.ledger.running.stream
    law = env.unwrapped._series.batch.ledger.law
    for design, granted in enumerate(found.time_granted):
        values, times = draws_of(law, design, found.replications[design] + 1, streams[design, 0])
        count = int((times.cumsum() <= granted * (1 + 2e-7)).sum())
        assert found.replications[design] == count
        if count > 1:
            assert found.means[design] == pytest.approx(values[:count].mean())
            assert found.variances[design] == pytest.approx(values[:count].var(ddof=1))
            assert found.mean_times[design] == pytest.approx(times[:count].mean())


@given(st.floats(3, 900), seeds)
def test_how_a_grant_is_split_does_not_change_the_replications(step, seed):
    results = []
    for step_budget in (step, 2_000):
        env = gym.make("OCBAS-Uniform-v0", budget=2_500, step_budget=step_budget)
        env.reset(seed=seed)
        while not env.step(np.arange(10) / 10)[2]:
            pass
        results.append(env.unwrapped.statistics)
    np.testing.assert_array_equal(results[0].replications, results[1].replications)
    np.testing.assert_array_equal(results[0].means, results[1].means)


@pytest.mark.parametrize("unit", [1, 0.1, 1e-7, 1e9 / 3])
@pytest.mark.parametrize("step", [0.7, 7, 33.3, 100, 3_000])
def test_rounding_loses_no_replication(unit, step):
    problem = Normal([0, 1, 2], 1, 10 * unit, time_law="constant")
    env = custom(problem, 3_000 * unit, step_budget=step * unit, warmup=0)
    play(env, EA(), 0)
    assert env.unwrapped.statistics.replications.tolist() == [100] * 3


def test_float32_shares_lose_no_replication():
    env = custom(Normal([0, 1], 1, time_law="constant"), 1_000, step_budget=1_000, warmup=0)
    env.reset(seed=0)
    env.step(np.float32([0.3, 0.7]))
    assert env.unwrapped.statistics.replications.tolist() == [30, 70]


def test_an_unfinished_replication_shows_nothing_and_resumes():
    env = custom(Normal([0, 1], 1, 25, time_law="constant"), 100, warmup=0, step_budget=10)
    env.reset(seed=0)
    counts = []
    for _ in range(5):
        env.step([1, 0])
        counts.append(env.unwrapped.statistics.replications[0])
    assert counts == [0, 0, 1, 1, 2]


def test_replications_are_split_by_largest_remainder_and_cut_off_by_the_budget():
    problem = Normal([0, 1, 2], 1, time_law="constant")
    env = custom(problem, 155, grant="replications", warmup_replications=1)
    env.reset(seed=0)
    env.step([0.47, 0.36, 0.17])
    assert env.unwrapped.statistics.replications.tolist() == [6, 4, 3]
    assert env.step([0, 1, -1])[2]
    assert env.unwrapped.statistics.replications.tolist() == [6, 6, 3]
    assert env.unwrapped.statistics.time_granted.tolist() == [60, 65, 30]


def test_equal_shares_of_few_replications_starve_no_design():
    env = gym.make("OCBAS-Smoke-v0", grant="replications")
    env.reset(seed=0)
    for _ in range(8):
        env.step(-np.ones(16))
    assert env.unwrapped.statistics.replications.tolist() == [25] * 16


@given(ids, grants, actions, st.sampled_from(["correct", "opportunity_cost", "dense"]), seeds)
def test_single_and_vector_environments_agree(env_id, grant, action, reward, seed):
    options = {"grant": grant, "action": action, "reward": reward, "step_replications": 40}
    native, looped = (
        scaled(env_id, 3_500, 500, gym.make_vec, num_envs=3, vectorization_mode=mode, **options)[0]
        for mode in (None, "sync")
    )
    np.testing.assert_array_equal(native.reset(seed=seed)[0], looped.reset(seed=seed)[0])
    native.action_space.seed(seed)
    for _ in range(25):
        batch = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(batch), looped.step(batch)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal(our_info, their_info)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("OCBAS-Random-v0", budget=1_500, reward="dense"),
        lambda: gym.make("OCBAS-Smoke-v0", budget=3_800, grant="replications"),
        lambda: gym.make_vec("OCBAS-Random-v0", 3, budget=1_500),
        lambda: custom(Simulator(uniform_problem, range(3), range(3)), 300),
    ],
)
@pytest.mark.filterwarnings("ignore:This environment is a copy")
def test_a_mid_episode_copy_continues_identically(make, clone):
    env = make()
    observation, _ = env.reset(seed=3)
    observation = env.step(OCBAS().predict(observation)[0])[0]
    twin = clone(env)
    for _ in range(40):
        action = OCBAS().predict(observation)[0]
        result = env.step(action)
        np.testing.assert_equal(twin.step(action), result)
        observation = result[0]
        if result[2] is True:
            observation = env.reset()[0]
            np.testing.assert_array_equal(twin.reset()[0], observation)


@pytest.mark.parametrize("name", POLICIES)
@given(
    shift=st.floats(-1e3, 1e3),
    scale=st.sampled_from([1e-3, 0.7, 3, 1e20]),
    unit=st.sampled_from([1e-9, 0.3, 7, 1e12]),
    seed=seeds,
)
def test_shifting_or_rescaling_changes_no_decision(name, shift, scale, unit, seed):
    policy, means, stds = POLICIES[name](), np.array([0, 1, 2, 4]), np.array([3, 6, 2, 5])
    times = np.array([10, 5, 20, 10])
    plain = custom(Normal(means, stds, times), 1_500, grant=policy.grant)
    moved = Normal((means + shift) * scale, stds * scale, times * unit)
    first, _, info = play(plain, policy, seed)
    second, _, other = play(custom(moved, 1_500 * unit, grant=policy.grant), policy, seed)
    np.testing.assert_allclose(first, second, atol=1e-4)
    assert info["selected"] == other["selected"]


def test_means_near_a_billion_lose_nothing():
    near, far = (custom(Normal(np.arange(5) + shift, 3)).reset(seed=1)[0] for shift in (0, 1e9))
    np.testing.assert_allclose(near, far, atol=1e-6)


def test_shuffling_is_uniform_and_leaves_each_designs_luck_alone():
    places = []
    shuffled, plain = (gym.make("OCBAS-Uniform-v0", budget=500, shuffle=s) for s in (True, False))
    for seed in range(1_000):
        info, other = play(shuffled, EA(), seed)[2], play(plain, EA(), seed)[2]
        assert info["selected_design"] == other["selected"]
        assert other["best"] == 0
        places.append(info["best"])
    assert stats.chisquare(np.bincount(places)).pvalue > 1e-4


def test_ties_break_at_random_and_any_truly_best_design_is_correct():
    env = custom(Normal([0.1, 0.1, 0.1, 5], 0), 200, shuffle=False)
    infos = [play(env, EA(), seed)[2] for seed in range(600)]
    assert all(info["is_success"] and info["best"] == info["selected"] for info in infos)
    counts = np.bincount([info["selected"] for info in infos])
    assert len(counts) == 3
    assert stats.chisquare(counts).pvalue > 1e-4


def test_a_design_with_no_replication_is_selected_only_if_none_has_one():
    one = Normal([-5, 9], 0, [1e6, 1], time_law="constant")
    env = custom(one, 10, warmup=5, shuffle=False)
    assert {play(env, EA(), seed)[2]["selected"] for seed in range(20)} == {1}
    env = custom(Normal([-5, 9], 0, 1e6), 10, warmup=5, shuffle=False)
    assert {play(env, EA(), seed)[2]["selected"] for seed in range(20)} == {0, 1}


@pytest.mark.parametrize("equal", [False, True])
def test_many_remainders_are_rounded_as_a_sort_would(equal):
    env = gym.make("OCBAS-Random-v0", designs=900, grant="replications", step_replications=1_500)
    env.reset(seed=0)
    before = env.unwrapped.statistics.replications
    action = np.ones(900, np.float32) if equal else np.random.default_rng(0).random(900, np.float32)
    env.step(action)
    quotas = action.astype(float) * 1_500 / action.sum(dtype=float)
    expected = np.floor(quotas)
    expected[np.argsort(-(quotas % 1), kind="stable")[: int(1_500 - expected.sum())]] += 1
    np.testing.assert_array_equal(env.unwrapped.statistics.replications - before, expected)
