"""Forks, and the warning for planning on copies."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from helpers import custom, standard_error
from ocbas_gym import InputError
from ocbas_gym.errors import ScoreWarning
from ocbas_gym.policies import EA
from ocbas_gym.problems import Normal, Simulator


def chances_of_being_least(means, errors):
    def density(x, i):
        others = np.delete(stats.norm.sf(x, means, errors), i)
        return stats.norm.pdf(x, means[i], errors[i]) * others.prod()

    x = np.linspace(means.min() - 6 * errors.max(), means.max() + 6 * errors.max(), 200)
    return np.array(
        [integrate.trapezoid([density(at, i) for at in x], x) for i in range(len(means))]
    )


@pytest.mark.compiled
@pytest.mark.parametrize("seed", [1, 2])
def test_over_forks_of_random_the_best_design_follows_the_posterior(seed):
    """With 60 runs each, a variance is nearly its sample's."""
    env = gym.make("OCBAS-Random-v0", designs=6, grant="replications", warmup_replications=60)
    env.reset(seed=seed)
    seen = env.unwrapped.statistics
    forks = env.unwrapped.fork(4_000, seed=0)
    best = np.full(4_000, -1)
    while (best < 0).any():
        _, _, over, _, info = forks.step(np.ones((4_000, 6)))
        best = np.where(over & (best < 0), info.get("best", -1), best)
    expected = chances_of_being_least(seen.means, np.sqrt(seen.variances / 60))
    assert expected.max() < 0.95
    found = np.bincount(best, minlength=6) / 4_000
    assert (np.abs(found - expected) < 4 * standard_error(expected, 4_000) + 0.015).all()


@pytest.mark.compiled
def test_forks_are_as_often_right_about_the_leader_as_it_is():
    env = gym.make("OCBAS-Random-v0", designs=5, warmup=300, truth=True)
    claimed, right = [], []
    for seed in range(300):
        right.append(env.reset(seed=seed)[1]["is_success"])
        claimed.append(env.unwrapped.fork(16).reset(seed=seed)[1]["is_success"].mean())
    assert abs(np.mean(claimed) - np.mean(right)) < 3 * standard_error(0.75, 300)
    assert np.corrcoef(claimed, right)[0, 1] > 0.25


ONE = Normal([3, 1, 2, 2.5], 3, [5, 10, 10, 20], factors=[1, 2, 3, 4])
TWO = Normal({"cost": [1, 2, 4, 5], "wait": [9, 4, 3, 3.5]}, 2)
PRICED = Simulator(
    lambda design, rng: {"wait": rng.normal(9 - design["price"]), "time": 9},
    [{"price": price} for price in (1, 4, 6)],
)
OPTIONS = [
    {"problem": ONE},
    {"problem": ONE, "grant": "replications", "action": "design", "reward": "guided"},
    {"problem": ONE, "confidence": 0.99, "top": 2, "reward": "time"},
    {"problem": ONE, "deadline": 200, "reward": "dense", "view": "contenders"},
    {"problem": ONE, "answer": "agent", "view": "table"},
    {"problem": [ONE, ONE], "truth": True},
    {"problem": TWO, "objective": ["cost", "wait"], "view": "table"},
    {"problem": TWO, "objective": "time", "constraints": "wait <= 4"},
    {"problem": PRICED, "objective": "price", "constraints": "wait <= 5", "reward": "dense"},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.usefixtures("plain")
def test_a_fork_starts_from_the_history_and_leaves_the_episode_alone(options):
    env, untouched = (custom(budget=700, **options) for _ in range(2))
    action = 1 if "action" in options else np.ones(env.action_space.shape, np.float32)
    for each in (env, untouched):
        each.reset(seed=0)
        observation = each.step(action)[0]
    forks = env.unwrapped.fork(3, seed=0)
    for _ in range(2):  # the second time it has started again by itself
        seen = forks.reset()[0]
        is_table = isinstance(seen, dict)
        last = {key: part[2] for key, part in seen.items()} if is_table else seen[2]
        np.testing.assert_equal(last, observation)
        before = forks.statistics.replications.sum()
        _, rewards, *_ = forks.step([action] * 3)
        assert forks.statistics.replications.sum() > before
        if options.get("reward") == "time":  # it pays for that step alone
            taken = forks.statistics.time_granted.sum(axis=1) - env.unwrapped.time_spent
            assert rewards == pytest.approx(-taken / 700)
        for _ in range(6):
            forks.step([action] * 3)
    np.testing.assert_equal(env.step(action), untouched.step(action))


def test_a_fork_knows_only_what_has_been_seen():
    """The two problems differ in every way that their first results do not show."""

    def forked(later_mean, later_time):
        calls = []

        def simulate(design, rng):
            calls.append(design)
            if calls.count(design) > 4:
                return later_mean * design, later_time
            return design + calls.count(design) % 2, 1

        problem = Simulator(simulate, [0, 1], true_means=[0, later_mean])
        env = custom(problem, 40, warmup=4.5, step_budget=8, truth=True)
        env.reset(seed=0)
        return env.unwrapped.fork(4, seed=1).step(np.ones((4, 2)))

    np.testing.assert_equal(forked(-50, 2), forked(50, 700))


def test_the_episodes_own_seed_does_not_give_a_fork_its_luck():
    env = gym.make("OCBAS-Random-v0", designs=12, grant="replications", shuffle=False, truth=True)
    real, imagined = [], []
    for seed in range(8):
        truth = env.reset(seed=seed)[1]["true_means"]
        seen = env.unwrapped.statistics.means
        forks = env.unwrapped.fork(1)
        imagined += [forks.reset(seed=seed)[1]["true_means"][0] - seen]
        real += [truth]
    assert abs(np.corrcoef(np.ravel(real), np.ravel(imagined))[0, 1]) < 3.5 / np.sqrt(96)


def test_designs_that_have_not_run_are_drawn_from_their_neighbours():
    x = np.arange(21)
    problem = Normal((x - 9) ** 2 / 10, 0.05, 1, factors=x)
    options = {"grant": "replications", "warmup_replications": 0, "step_replications": 22}
    env = custom(problem, 99, shuffle=False, truth=True, **options)
    env.reset(seed=0)
    with pytest.raises(InputError, match="results of two designs"):
        env.unwrapped.fork(2)
    env.step(x % 2 == 0)
    drawn = env.unwrapped.fork(30).reset(seed=0)[1]["true_means"]
    np.testing.assert_allclose(drawn.mean(axis=0)[5:14], problem.true_means[5:14], atol=0.2)
    assert (drawn.argmin(axis=1) == 9).mean() > 0.3


def test_without_factors_a_design_that_has_not_run_may_be_like_any_other():
    env = custom(Normal([0, 10, 5], 0.1, [1, 1, 1e3]), 99, warmup=9, shuffle=False, truth=True)
    env.reset(seed=0)
    drawn = env.unwrapped.fork(200).reset(seed=0)[1]["true_means"]
    assert drawn.mean(axis=0) == pytest.approx([0, 10, 5], abs=1.2)
    assert drawn.std(axis=0) == pytest.approx([0, 0, 5], abs=0.8)


def test_what_cannot_be_forked():
    with pytest.raises(gym.error.ResetNeeded, match=r"before fork\(\)"):
        custom(ONE).unwrapped.fork(2)
    env = custom(ONE, common=True)
    env.reset(seed=0)
    with pytest.raises(InputError, match="does not go with common=True"):
        env.unwrapped.fork(2)


def test_stepping_a_copy_warns_once_and_points_to_fork():
    env = custom(ONE)
    fresh = copy.deepcopy(env)
    action = EA().predict(env.reset(seed=0)[0])[0]
    twin, restarted = copy.deepcopy(env), copy.deepcopy(env)
    with pytest.warns(ScoreWarning, match=r"future runs of the original.*fork\(n, seed\)"):
        twin.step(action)
    for each in (fresh, restarted):
        each.reset(seed=1)
    for each in (env, twin, fresh, restarted):
        each.step(action)


def test_an_unknown_option_is_a_type_error_too():
    """TorchRL tries frameskip=, and drops it if it reads this."""
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            make("OCBAS-Uniform-v0", frameskip=1)
        assert isinstance(caught.value, InputError)
