"""What works on CartPole works here."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from ocbas_gym import evaluate

pytestmark = pytest.mark.compiled

UNIFORM = "OCBAS-Uniform-v0"
MAKERS = [lambda: gym.make(UNIFORM), lambda: gym.make_vec(UNIFORM, 3)]


@pytest.mark.parametrize("limit", [3, 5, 9])
def test_a_step_limit_truncates_as_in_a_loop_of_single_environments(limit):
    options = {"budget": 1_000, "max_episode_steps": limit}
    native, looped = (gym.make_vec(UNIFORM, 2, mode, **options) for mode in (None, "sync"))
    np.testing.assert_array_equal(native.reset(seed=1)[0], looped.reset(seed=1)[0])
    for actions in np.random.default_rng(0).random((20, 2, 10)):
        np.testing.assert_equal(native.step(actions), looped.step(actions))


@pytest.mark.parametrize("make", MAKERS)
def test_the_reported_seed_reproduces_an_unseeded_episode(make):
    env = make()
    first = env.reset()[0]
    np.testing.assert_array_equal(env.reset(seed=env.np_random_seed)[0], first)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_the_generator_decides_the_episode(make, bits):
    env, seen = make(), []
    for seed in (5, 6, 5):
        env.np_random = np.random.Generator(bits(seed))
        seen.append(env.reset()[0])
    np.testing.assert_array_equal(seen[0], seen[2])
    assert (seen[0] != seen[1]).any()
    if bits is np.random.PCG64:
        np.testing.assert_array_equal(seen[0], env.reset(seed=5)[0])


def test_a_saved_generator_replays_from_where_it_was_saved():
    env, twin = gym.make(UNIFORM), gym.make(UNIFORM)
    for each in (env, twin):
        each.reset(seed=3), each.reset(), each.reset()
    saved = copy.deepcopy(env.np_random)
    expected = env.reset()[0]
    env.np_random.bit_generator.state = saved.bit_generator.state
    np.testing.assert_array_equal(env.reset()[0], expected)
    env.np_random = saved
    np.testing.assert_array_equal(env.reset()[0], expected)
    twin.np_random.random(7)  # as a wrapper may
    np.testing.assert_array_equal(twin.reset()[0], expected)


@pytest.mark.parametrize(
    "spelling", ["OCBAS-Uniform", "ocbas_gym.env:OCBAS-Uniform-v0", gym.spec(UNIFORM)]
)
def test_evaluate_takes_any_spelling_that_make_does(spelling):
    found, expected = (evaluate(e, "ea", budget=600, episodes=50) for e in (spelling, UNIFORM))
    np.testing.assert_array_equal(found.correct, expected.correct)


def test_reset_ignores_a_wrappers_options_and_refuses_those_of_make():
    for env in (gym.make("OCBAS-Random-v0"), gym.make_vec("OCBAS-Random-v0", 2)):
        seen = env.reset(seed=0, options={"minari_autoseed": False})[0]
        assert (seen == env.reset(seed=0)[0]).all()
        with pytest.raises(ValueError, match="budget is not an option of reset"):
            env.reset(options={"budget": 9})
    assert env.autoreset_mode is env.metadata["autoreset_mode"]
