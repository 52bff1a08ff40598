"""view="contenders"."""

import importlib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from conftest import HAS_TORCH
from helpers import EVERY_ID, custom, observation_of, play, uniform_problem
from ocbas_gym import InputError, evaluate, select_best
from ocbas_gym.env.observation import contenders
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.compiled

RANDOM = "OCBAS-Random-v0"


def view_of(observation):
    targets = np.zeros((1, 5), np.int64)
    show = contenders.contenders_for_goal if observation[-1] > 1 else contenders.contenders
    return show(np.ascontiguousarray(observation[:, None]), targets)[0], targets[0]


class LeastKnown:
    """The leader or its closest rival, whichever has the larger error."""

    view = "contenders"

    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, **_):
        rival = (np.asarray(observation)[..., contenders.ERROR_RATIO] < 0).astype(np.int64)
        return (rival if self.action == "design" else np.eye(5, dtype=np.float32)[rival]), None


@pytest.mark.parametrize("action", ["shares", "design"])
@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        *EVERY_ID,
        ("OCBAS-Train-v0", {"common": True, "reward": "informed"}),
        (RANDOM, {"top": 2, "tolerance": 1, "confidence": 0.9}),
    ],
)
def test_both_checkers_pass(env_id, options, action):
    for view in ["contenders"] + ["designs"] * ("reward" in options or "top" in options):
        env = gym.make(env_id, view=view, action=action, **options)
        # The view changes no picture, and test_env.py draws each id's.
        check_env(env.unwrapped, skip_render_check=(env_id, options) in EVERY_ID)
        if HAS_TORCH:
            importlib.import_module("stable_baselines3.common.env_checker").check_env(env)


def test_places_are_ordered_by_separation_in_standard_errors():
    # The third is further behind than the second, but far less surely.
    view, targets = view_of(
        observation_of([0, 0.5, 0.6, 3, 2, 9, 8], 1, [100, 100, 4, 25, 25, 25, 25])
    )
    places = view[:35].reshape(5, 7)
    assert targets.tolist() == [0, 2, 1, 4, 3]
    closest, second = 0.6 / (1 / 100 + 1 / 4) ** 0.5, 0.5 / (2 / 100) ** 0.5
    np.testing.assert_allclose(
        places[:, contenders.SEPARATION], [closest / 2, 0, second - closest, 4, 4], atol=1e-4
    )
    np.testing.assert_allclose(places[:3, contenders.ERROR_RATIO], np.log([1 / 5, 5, 1]), atol=1e-4)


@pytest.mark.parametrize("grant", ["time", "replications"])
@pytest.mark.parametrize("goal", [{}, {"common": True}, {"top": 3, "tolerance": 0.1}])
def test_the_view_is_a_function_of_the_ordinary_observation(grant, goal):
    plain, viewed = (
        gym.make("OCBAS-Train-v0", view=view, grant=grant, action="design", **goal)
        for view in ("designs", "contenders")
    )
    ordinary, seen = plain.reset(seed=4)[0], viewed.reset(seed=4)[0]
    for place in np.random.default_rng(0).integers(5, size=40):
        expected, targets = view_of(ordinary)
        np.testing.assert_array_equal(seen, expected)
        ordinary, seen = plain.step(targets[place])[0], viewed.step(place)[0]


@pytest.mark.parametrize("grant", ["time", "replications"])
@pytest.mark.parametrize("action", ["shares", "design"])
def test_a_policy_gets_the_same_outcomes_in_the_environments_and_in_evaluate(grant, action):
    policy, options = LeastKnown(action), {"grant": grant, "budget": 2_000}
    env = gym.make(RANDOM, view="contenders", action=action, **options)
    infos = [play(env, policy, None if episode else 5)[2] for episode in range(40)]
    result = evaluate(RANDOM, policy, budgets=[1_234, 2_000], episodes=40, seed=5, **options)
    assert result.correct[1].tolist() == [info["is_success"] for info in infos]
    native, looped = (
        gym.make_vec(RANDOM, 3, mode, view="contenders", action=action, **options)
        for mode in (None, "sync")
    )
    observations, _ = native.reset(seed=0), looped.reset(seed=0)
    for _ in range(30):
        actions = policy.predict(observations[0])[0]
        np.testing.assert_equal(observations := native.step(actions), looped.step(actions))


def test_empty_places_are_marked_and_their_shares_ignored():
    env = custom(Normal([0, 9], 1), view="contenders", warmup=50, step_budget=60, shuffle=False)
    assert env.reset(seed=0)[0][:35:7].tolist() == [1, 1, 0, 0, 0]
    env.step([1, 0.5, 1, 1, 1])
    env.step([0, 0, 0, 0, 1])
    np.testing.assert_allclose(env.unwrapped.statistics.time_granted, [120, 100])
    with pytest.raises(InputError, match="NaN"):
        env.step(np.array([0, 0, 0, 0, np.nan], np.float32))


@pytest.mark.parametrize("action", ["shares", "design"])
def test_no_design_is_stranded_even_by_a_policy_that_only_runs_the_leader(action):
    env = gym.make(RANDOM, designs=30, warmup=0, view="contenders", action=action, budget=9_000)
    env.reset(seed=0)
    while not env.step(0 if action == "design" else [1, 0, 0, 0, 0])[2]:
        pass
    assert env.unwrapped.statistics.replications.min() >= 2


def test_a_policy_under_the_view_runs_live_with_any_number_of_designs():
    for designs in (2, 12):
        result = select_best(
            uniform_problem, range(0, 9 * designs, 9), 3_000, policy=LeastKnown("design")
        )
        assert (result.best, result.times[:2].sum() > 2_000) == (0, True)


def test_a_policy_under_the_wrong_view_is_refused_by_name():
    with pytest.raises(InputError, match="ocbas works under view='designs'"):
        evaluate(RANDOM, "ocbas", view="contenders")
