"""Each rule against values worked out by hand or by a plain slow version."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from helpers import custom, observation_of, play, standard_error
from ocbas_gym import InputError, allocate
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.posterior import chance_of_being_best
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies import (
    AOAP,
    EA,
    OCBA,
    OCBAS,
    KnowledgeGradient,
    SequentialHalving,
    ShrunkOCBAS,
    TopTwoThompson,
)
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.policies.rules import aoap, knowledge_gradient, thompson
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.compiled


def action_of(policy, *arguments, **options):
    return policy.predict(observation_of(*arguments, **options))[0]


def estimates_of(*arguments, **options):
    return unpack(observation_of(*arguments, **options).reshape(-1, 1))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (([1, 2, 3, 4, 5], [1, 1, 9, 9, 4], 1, 50), [11.205, 8.621, 19.398, 8.621, 2.155]),
        (
            ([1.2, 2.1, 3.4, 4.87, 6.05], [3.3, 2, 4.5, 5.3, 6.9], 1, 100, [12, 6, 5, 5, 4]),
            [46.890, 38.183, 11.637, 2.041, 1.249],
        ),
        (([1, 2, 3, 4], [4, 1, 9, 4], [2, 10, 5, 20], 1000), [258.505, 246.026, 276.779, 218.690]),
    ],
)
def test_allocate_gives_the_published_examples(arguments, expected):
    np.testing.assert_allclose(allocate(*arguments), expected, atol=5e-4)


@given(st.integers(2, 30), st.integers(0, 1_000))
def test_designs_past_their_target_are_frozen(designs, seed):
    rng = np.random.default_rng(seed)
    problem = rng.normal(size=designs), *rng.uniform(0.1, 5, (2, designs))
    ratios, spent = allocate(*problem, 1), rng.exponential(30, designs)

    def extra(total):
        return np.maximum(total * ratios - spent, 0)

    total = optimize.brentq(lambda total: extra(total).sum() - 40, 0, 1e9)
    np.testing.assert_allclose(allocate(*problem, 40, spent), extra(total), atol=1e-6)


@pytest.mark.parametrize(
    ("means", "variances", "expected"),
    [
        ([1, 1], 1, [5, 5]),
        ([1, 1, 9], 1, [5, 5, 0]),
        ([1, 2], 0, [5, 5]),
        ([1, 2], [0, 1], [0, 10]),
        ([1, 2], [1, 0], [10, 0]),
        ([1e9, 1e9 + 1], [1, 16], [2, 8]),
        ([-2e-90, -1e-90], [1e90, 16e90], [2, 8]),
    ],
)
def test_allocate_with_awkward_statistics(means, variances, expected):
    np.testing.assert_allclose(allocate(means, variances, 1, 10), expected, atol=1e-6)


def test_allocate_names_bad_input():
    with pytest.raises(InputError, match=r"variances\[1\] is -1"):
        allocate([1, 2], [1, -1], 1, 10)
    with pytest.raises(InputError, match="budget"):
        allocate([1, 2], 1, 1, -10)


def test_ocbas_gives_a_pair_time_in_the_ratio_of_std_times_root_time():
    # σ√μ is 2·1 and 1·3. Of 100 + 100, the targets are 80 and 120; they have had 10 and 90.
    action = action_of(OCBAS(), [0, 1], [4, 1], 10, [1, 9], step=100)
    np.testing.assert_allclose(action, [0.7, 0.3], atol=1e-5)


def test_ocba_gives_a_pair_replications_in_the_ratio_of_std():
    # Of 20 + 25 replications, the targets are 30 and 15.
    action = action_of(OCBA(), [0, 1], [4, 1], 10, [1, 9], step=25, whole=True)
    np.testing.assert_allclose(action, [0.8, 0.2], atol=1e-5)


def test_policies_convert_by_mean_times_under_the_other_grant():
    # 2 : 1 replications are 2 : 9 in time. Of 100 + 120, the targets are 40 and 180.
    action = action_of(OCBA(), [0, 1], [4, 1], 10, [1, 9], step=120)
    np.testing.assert_allclose(action, [0.25, 0.75], atol=1e-5)
    # 2 : 3 in time is 6 : 1 in replications. Of 20 + 120, the targets are 120 and 20.
    action = action_of(OCBAS(), [0, 1], [4, 1], 10, [1, 9], step=120, whole=True)
    np.testing.assert_allclose(action, [110 / 120, 10 / 120], atol=1e-5)


@pytest.mark.parametrize("grant", ["time", "replications"])
@pytest.mark.parametrize("action", ["shares", "design"])
def test_ea_equalises_time(grant, action):
    env = custom(Normal([0, 1, 2], 1, [1, 4, 9]), 30_000, grant=grant, action=action)
    play(env, EA(), 0)
    np.testing.assert_allclose(env.unwrapped.statistics.time_granted, 10_000, atol=200)


def test_shrinkage_adds_four_observations_of_the_pooled_variance():
    # Pooled: (4·1 + 4·7) / 8 = 4. Shrunk: (4·1 + 16) / 8 = 2.5 and (4·7 + 16) / 8 = 5.5.
    shrunk = steady_variances(estimates_of([0, 0], [1, 7], 5)).steady
    np.testing.assert_allclose(4 * shrunk.ravel(), [2.5, 5.5], rtol=1e-6)
    share = 2.5**0.5 / (2.5**0.5 + 5.5**0.5)
    action = action_of(ShrunkOCBAS(), [0, 1e-4], [1, 7], 5, step=90)
    assert action[0] == pytest.approx((100 * share - 5) / 90, abs=1e-5)


def test_knowledge_gradient_by_hand():
    # Unit variances, 4 runs each and 4 more: each mean moves with std √(4 / (4·8)) = 0.35355.
    # A gap of 0.35355 is z = 1, and φ(1) - Φ(-1) = 0.083315. At z = 2 that is 0.0084907.
    move = 0.125**0.5
    estimates = estimates_of([0, move, 2 * move], 1, 4, [1, 2, 1])
    scores = knowledge_gradient.log_gain_per_time(estimates, np.ones((3, 1)), np.full((3, 1), 4.0))
    expected = move * np.array([0.083315 / 4, 0.083315 / 8, 0.0084907 / 4])
    np.testing.assert_allclose(np.exp(scores.ravel()) / 16, expected, rtol=1e-4)


@pytest.mark.parametrize("z", [0, 3, 19.9, 20.1, 60])
def test_knowledge_gradients_loss_function_far_into_the_tail(z):
    scaled = integrate.quad(lambda x: x * np.exp(-z * x - x * x / 2), 0, 40 / (1 + z))[0]
    assert knowledge_gradient.log_loss(z) == pytest.approx(
        stats.norm.logpdf(z) + np.log(scaled), abs=1e-5
    )


def test_aoap_by_hand():
    # v = ½ each, and ⅓ after one more run. V = min(1/1, 1.05²/1) = 1. Sampling the leader gives
    # 1 / (5/6) = 1.2. Sampling the closest rival gives min(1.2, 1.1025), and the other nothing.
    estimates = estimates_of([0, 1, 1.05], 1, 2)
    gains = aoap.gain_per_time(estimates, np.ones((3, 1)), np.ones((3, 1)))
    np.testing.assert_allclose(gains.ravel() / 6, [0.2, 0.1025, 0], atol=1e-6)


@pytest.mark.parametrize("policy", [KnowledgeGradient(), AOAP()])
def test_lookahead_rules_weigh_time(policy):
    assert action_of(policy, [0, 0.1], 1, [10, 12], [1, 1]).tolist() == [1, 0]
    assert action_of(policy, [0, 0.1], 1, [10, 12], [9, 1], step=9).tolist() == [0, 1]


def test_top_two_by_hand():
    # α = (½, ¼, ¼): ψ₁ = ½(½ + ½(⅓ + ⅓)) = 5/12, and ψ₂ = ¼(½ + ½(1 + ⅓)) = 7/24.
    psi = thompson.top_two(np.array([[0.5], [0.25], [0.25]]))
    np.testing.assert_allclose(psi.ravel(), [5 / 12, 7 / 24, 7 / 24])
    # A pair is sampled evenly, however far apart, and √μ = 1 : 3 then splits the time.
    for gap in (0.1, 1, 1e6):
        action = action_of(TopTwoThompson(), [0, gap], 1, 10, [1, 9])
        np.testing.assert_allclose(action, [0.25, 0.75], atol=1e-5)


def test_top_two_agrees_with_russos_sampling_procedure():
    means, counts, trials = np.array([0, 0.2, 0.5, 0.9]), np.array([20, 10, 5, 5]), 40_000
    rng = np.random.default_rng(0)

    def winners(size):
        return rng.normal(means, counts**-0.5, (size, 4)).argmin(axis=1)

    first = winners(trials)
    second = first.copy()
    while (same := second == first).any():
        second[same] = winners(same.sum())
    sampled = np.bincount(np.where(rng.random(trials) < 0.5, first, second)) / trials
    action = action_of(TopTwoThompson(), means, 1, counts)
    np.testing.assert_allclose(action, sampled, atol=4 * standard_error(0.5, trials))


@given(st.integers(2, 8), st.integers(0, 1_000))
def test_the_chance_of_being_best_agrees_with_quadrature(designs, seed):
    rng = np.random.default_rng(seed)
    means, errors = rng.normal(size=(designs, 1)), rng.uniform(0.3, 1.5, (designs, 1))
    x = np.linspace(-12, 12, 4_001)
    above = stats.norm.sf(x, means, errors)
    rest = [np.delete(above, design, axis=0).prod(axis=0) for design in range(designs)]
    exact = np.trapezoid(stats.norm.pdf(x, means, errors) * rest, x)
    np.testing.assert_allclose(chance_of_being_best(means, errors, 32).ravel(), exact, atol=0.01)
    leader = means.argmin()
    assert chance_of_being_best(means, errors, 512)[leader, 0] == pytest.approx(
        exact[leader], abs=1e-4
    )


def test_sequential_halving_by_hand():
    # Two phases of 1,200. Times 1, 2, 3 and 6 give 100 rounds of 12, then the best two 400 of 3.
    problem = Normal([0, 1, 2, 3], 0, [1, 2, 3, 6], time_law="constant")
    env = custom(problem, 2_400, warmup=12, step_budget=12, shuffle=False)
    play(env, SequentialHalving(), 0)
    np.testing.assert_allclose(
        env.unwrapped.statistics.time_granted, [500, 1_000, 300, 600], atol=0.01
    )


def test_a_halved_design_stays_out_until_the_next_episode():
    policy, late = SequentialHalving(), {"counts": 10, "budget": 70}
    _, state = policy.predict(observation_of([0, 1, 2, 3], 1, **late))
    reversed_order = observation_of([3, 2, 1, 0], 1, **late)
    assert policy.predict(reversed_order, state)[0].tolist() == [0.5, 0.5, 0, 0]
    assert policy.predict(reversed_order, state, [True])[0].tolist() == [0, 0, 0.5, 0.5]


AWKWARD = {
    "two designs": Normal([0, 1], 2),
    "tied": Normal([1, 1, 1], 0),
    "tied at the top": Normal([1, 1, 2], [0, 0, 1]),
    "best is constant": Normal([0, 1, 2], [0, 1, 1]),
    "runner-up is constant": Normal([0, 1, 2], [1, 0, 1]),
    "all constant": Normal([0, 1, 2], 0),
    "negative": Normal([-5, -4, -9], 2),
    "near a billion": Normal(1e9 + np.arange(3), 2),
    "one wild design": Normal([0, 1, 1e90], [1e-60, 1, 1e90]),
    "tiny": Normal([0, 1e-200, 1e-160], 1e-160),
    "slow": Normal([0, 1, 2], 2, [1, 10, 300]),
    "never finishes": Normal([0, 1, 2], 2, [1, 1, 1e12]),
}


@pytest.mark.parametrize("problem", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("name", POLICIES)
def test_awkward_statistics_give_valid_actions(name, problem):
    for grant in ("time", "replications"):
        for action in ("shares", "design"):
            options = {"grant": grant, "action": action, "warmup": 0, "warmup_replications": 0}
            env = custom(problem, 1_234.5, step_budget=100, reward="dense", **options)
            actions, rewards, _ = play(env, POLICIES[name](), 0)
            assert np.isfinite(rewards).all()
            if action == "shares":
                np.testing.assert_allclose(actions.sum(axis=1), 1, rtol=1e-6)


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("name", POLICIES)
def test_a_design_keeps_getting_time_until_it_has_two_replications(name, count):
    assert action_of(POLICIES[name](), [0, 0.1, 99], 1, [9, 9, count]).tolist() == [0, 0, 1]


@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_gets_the_actions_of_its_members(name):
    policy, observations = POLICIES[name](), gym.make_vec("OCBAS-Random-v0", 37).reset(seed=0)[0]
    one_by_one = [policy.predict(observation)[0] for observation in observations]
    np.testing.assert_array_equal(policy.predict(observations)[0], one_by_one)
