"""The Gymnasium interface: conformance, observation, rewards, rendering and bad input."""

import importlib
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

from conftest import HAS_TORCH
from helpers import EVERY_ID, custom, play
from ocbas_gym import InputError, Observation
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.policies import EA, OCBAS
from ocbas_gym.problems import Normal
from ocbas_gym.support.display import charts

pytestmark = pytest.mark.compiled


KINDS = [(action, grant) for action in ("shares", "design") for grant in ("time", "replications")]


@pytest.mark.parametrize(
    ("env_id", "options", "action", "grant"),
    # The checkers take seconds over the 20,736 designs of Shifts, so it has each option only once.
    [(*case, *kind) for case in EVERY_ID for kind in KINDS[:: 3 if "Shifts" in case[0] else 1]],
)
def test_both_checkers_pass_without_a_warning(env_id, options, action, grant):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env = gym.make(env_id, action=action, grant=grant, **options)
        # A picture is slow to draw, and is the same for either kind of action.
        is_new_picture = action == "shares" and (grant == "time" or "Uniform" in env_id)
        check_env(env.unwrapped, skip_render_check=not is_new_picture)
        if HAS_TORCH:
            importlib.import_module("stable_baselines3.common.env_checker").check_env(env)
    assert [str(warning.message) for warning in caught] == []


def test_gymnasiums_vector_wrappers_work():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec("OCBAS-Uniform-v0", 4, budget=700)
    )
    envs.reset(seed=0)
    infos = [envs.step(np.ones((4, 10)))[4] for _ in range(5)]
    assert ["episode" in info for info in infos] == [False, True, False, False, True]
    np.testing.assert_array_equal(infos[4]["episode"]["r"], infos[4]["is_success"])


def test_an_episode_that_ends_beside_one_that_restarts_keeps_its_last_observation():
    options = {"num_envs": 3, "budget": 800, "deadline": 200}
    ours = gym.make_vec("OCBAS-Uniform-v0", **options)
    separate = gym.make_vec("OCBAS-Uniform-v0", vectorization_mode="sync", **options)
    ours.action_space.seed(0)
    np.testing.assert_array_equal(ours.reset(seed=5)[0], separate.reset(seed=5)[0])
    for _ in range(120):
        action = ours.action_space.sample()
        np.testing.assert_array_equal(ours.step(action)[0], separate.step(action)[0])


def test_the_import_is_light_and_the_prefixed_id_needs_none():
    code = """
import sys, gymnasium as gym
assert "ocbas_gym" not in sys.modules
import ocbas_gym
print([name for name in ("numba", "scipy", "matplotlib", "torch") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
    code = "import gymnasium as gym; print(gym.make('ocbas_gym:OCBAS-Smoke-v0').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "(16,)\n"


def test_the_observation_is_the_raw_statistics_in_its_own_units():
    env = gym.make("OCBAS-Random-v0", designs=4)
    env.reset(seed=2)
    seen = Observation(env.step([1, 0.5, 0, 0.2])[0])
    raw = env.unwrapped.statistics
    pooled = np.sqrt(np.average(raw.variances, weights=raw.replications - 1))
    typical = np.average(raw.mean_times, weights=raw.replications)
    expected = {
        "gap": (raw.means - raw.means.min()) / pooled,
        "std": np.sqrt(raw.variances) / pooled,
        "replications": raw.replications,
        "time_share": raw.time_granted / 300,
        "mean_time": raw.mean_times / typical,
        "budget_left": 1 - 300 / 4_000,
        "step": 100 / 300,
        "replication_time": typical / 300,
        "whole_replications": False,
        "single_design": False,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(seen, name), value, rtol=1e-6, err_msg=name)


def test_the_observation_hides_the_truth_and_the_rest_of_a_replication():
    def first_steps(mean, time):
        env = custom(Normal([0, mean], 1, [1, time]), 100, warmup=5, step_budget=2, shuffle=False)
        return [env.reset(seed=0), env.step([1, 1])]

    np.testing.assert_equal(first_steps(-9, 1e3), first_steps(9, 1e6))


def test_rewards():
    def episode(reward, seed):
        return play(custom(Normal([0, 1], 8), 600, reward=reward, shuffle=False), EA(), seed)[1:]

    for seed in range(10):
        rewards, info = episode("correct", seed)
        assert rewards == [0] * 4 + [info["selected"] == 0]
        assert episode("opportunity_cost", seed)[0] == [0] * 4 + [-info["selected"]]
        assert info["opportunity_cost"] == info["selected"]


def test_dense_rewards_sum_to_the_change_in_posterior_pcs():
    def posterior_pcs(raw):
        freedom = raw.replications - 1
        pooled = np.average(raw.variances, weights=freedom)
        errors = (freedom * raw.variances + 4 * pooled) / (freedom + 4) / raw.replications
        return stats.norm.cdf(np.ptp(raw.means) / np.sqrt(errors.sum()))

    env = custom(Normal([0, 1], [8, 5]), 900, reward="dense")
    for seed in range(10):
        env.reset(seed=seed)
        before = posterior_pcs(env.unwrapped.statistics)
        total = sum(play(env, OCBAS(), seed)[1])
        assert total == pytest.approx(posterior_pcs(env.unwrapped.statistics) - before, abs=0.003)


def test_maximising_picks_the_largest():
    env = custom(Normal([1, 9, 4], 0.1, maximize=True), shuffle=False)
    assert play(env, OCBAS(), 0)[2]["best"] == 1
    np.testing.assert_allclose(env.unwrapped.statistics.means, [1, 9, 4], atol=0.3)


def test_the_truth_appears_only_on_an_episodes_last_step():
    envs = gym.make_vec("OCBAS-Random-v0", 8, budget=1_500, grant="replications")
    assert envs.reset(seed=0)[1] == {}
    for _ in range(40):
        _, _, over, _, info = envs.step(np.ones((8, 10)))
        assert bool(info) == over.any()
        assert not any(values[~over].any() for values in info.values())


def test_a_reset_mask_leaves_the_other_episodes_alone():
    envs = gym.make_vec("OCBAS-Uniform-v0", 2)
    envs.reset(seed=0)
    before = envs.step(np.ones((2, 10)))[0]
    after = envs.reset(seed=[None, 7], options={"reset_mask": np.array([False, True])})[0]
    np.testing.assert_array_equal(after, [before[0], gym.make("OCBAS-Uniform-v0").reset(seed=7)[0]])


def test_rendering():
    env = gym.make("OCBAS-Smoke-v0", render_mode="ansi", shuffle=False)
    env.reset(seed=0)
    lines = env.render().splitlines()
    assert lines[0] == "budget left: 96800 of 100000"
    assert lines[2].split()[:3] == ["1-2-3", f"{env.unwrapped.statistics.means[0]:.6g}", "±"]
    envs = gym.make_vec("OCBAS-Random-v0", 2, render_mode="rgb_array", designs=40, warmup=3)
    envs.reset(seed=0)
    first, second = envs.render()
    assert (first.shape, first.dtype) == ((480, 800, 3), np.uint8)
    assert (first != second).any()


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("OCBAS-Ladder-v0", {}),
        ("OCBAS-Pareto25-v0", {}),
        ("OCBAS-Uniform-v0", {"top": 3}),
        ("OCBAS-Inventory-v0", {"common": True}),
    ],
)
def test_the_picture_marks_the_designs_that_are_chosen(env_id, options, monkeypatch):
    standings = []

    def chart(names, bars, ranks, standing, title):
        standings.append(standing)
        return charts.design_chart(names, bars, ranks, standing, title)

    monkeypatch.setattr("ocbas_gym.env.render.design_chart", chart)
    env = gym.make(env_id, render_mode="rgb_array", **options)
    env.reset(seed=0)
    over = False
    while not over:
        _, _, over, _, info = env.step(np.ones(env.action_space.shape, np.float32))
    env.render()
    top = info.get("top", [info["selected"]])
    chosen = np.flatnonzero(info["chosen"]) if "chosen" in info else sorted(top)
    assert np.flatnonzero(standings[0] == charts.CHOSEN).tolist() == list(chosen)


@pytest.mark.parametrize(
    ("kind", "action", "cause"),
    [
        ("shares", [np.nan] + [0] * 9, "design 0 is NaN"),
        ("shares", [0] * 9 + [np.inf], "design 9 is infinite"),
        ("shares", np.ones(9), r"shape \(9,\).*\(10,\)"),
        ("shares", np.ones((1, 10)), "shape"),
        ("shares", 3, "shape"),
        ("shares", None, "numbers"),
        ("shares", ["a"] * 10, "numbers"),
        ("shares", [[1], [1, 2]], "numbers"),
        ("design", 10, "from 0 to 9"),
        ("design", -1, "from 0 to 9"),
        ("design", 1.5, "from 0 to 9"),
        ("design", np.nan, "NaN"),
        ("design", np.ones(10), "shape"),
    ],
)
def test_a_bad_action_is_named_and_leaves_the_episode_as_it_was(kind, action, cause):
    env, twin = (gym.make("OCBAS-Uniform-v0", action=kind) for _ in range(2))
    good = EA().predict(env.reset(seed=0)[0])[0]
    twin.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    np.testing.assert_equal(env.step(good), twin.step(good))


def test_one_bad_action_in_a_batch_moves_no_episode():
    envs = gym.make_vec("OCBAS-Uniform-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        envs.step([[1] * 10, [np.nan] * 10])
    assert envs.statistics.time_granted.tolist() == [[50] * 10] * 2


def test_a_step_after_the_end_is_refused():
    env = gym.make("OCBAS-Uniform-v0", budget=700)
    play(env, EA(), 0)
    before = env.unwrapped.statistics
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(np.ones(10))
    np.testing.assert_equal(env.unwrapped.statistics, before)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 499}, "below the warm-up, which takes 500"),
        ({"budget": 900, "grant": "replications", "warmup_replications": 10}, "below the warm-up"),
        ({"bugdet": 5}, "Did you mean 'budget'"),
        ({"p": 0.5}, "Unknown OCBAS-Uniform-v0 option 'p'"),
        ({"grant": "replication"}, "Did you mean 'replications'"),
        ({"reward": "sparse"}, "Unknown reward"),
        ({"spread": 11}, "spread must be a whole number from 1 to 10"),
        ({"budget": float("nan")}, "budget must be"),
        ({"budget": "1000"}, "budget must be"),
        ({"budget": 10**400}, "budget must be"),
        ({"step_budget": 0}, "step_budget must be"),
        ({"shuffle": "no"}, "True or False"),
        ({"budget": 1e12}, "steps; the limit"),
        ({"budget": 1e12, "step_budget": 1e11}, "replications; the limit"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_bad_option_is_named(make, options, cause):
    with pytest.raises(InputError, match=cause):
        make("OCBAS-Uniform-v0", **options)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Normal([1], 1), "number of designs"),
        (lambda: Normal([1, np.nan], 1), r"means\[1\] is nan"),
        (lambda: Normal([1, 2], [1, 2, 3]), "one number per design"),
        (lambda: Normal([1, 2], -1), r"stds\[0\]"),
        (lambda: Normal([1, 2], 1, 0), r"mean_times\[0\]"),
        (lambda: gym.make(CUSTOM), "needs problem="),
        (lambda: gym.make(CUSTOM, problem=Normal([1, 2], 1)), "needs budget="),
        (lambda: gym.make("OCBAS-Random-v0", designs=10**9), "to 100,000"),
        (lambda: gym.make_vec("OCBAS-Random-v0", 10**9), "num_envs"),
        (lambda: Observation(np.zeros(7)), "shape"),
    ],
)
def test_a_bad_problem_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_an_episode_with_ten_thousand_designs_runs():
    env = gym.make("OCBAS-Random-v0", designs=10_000, step_budget=100_000)
    assert len(play(env, OCBAS(), 0)[0]) == 95
    assert env.unwrapped.statistics.time_granted.sum() == pytest.approx(1e7)


@pytest.mark.parametrize("size", [1e9, np.inf])
@pytest.mark.parametrize("column", [-4, -3, -2])
def test_an_observation_that_misstates_its_own_sizes_is_refused(column, size):
    observation = gym.make("OCBAS-Ladder-v0").reset(seed=0)[0]
    observation[column] = size
    with pytest.raises(InputError, match="An observation has"):
        Observation(observation)
