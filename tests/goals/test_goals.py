"""A tolerance, stopping at a confidence, KN and the best m, in the environments."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import custom, observation_of, paired_gain, play, standard_error
from ocbas_gym import InputError, Observation, compare, evaluate
from ocbas_gym.env.observation.unpack import unpack
from ocbas_gym.inference.beliefs.one_output.stopping import risk
from ocbas_gym.inference.question import Question
from ocbas_gym.policies import EA, Learned
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.policies.rules.kn import h_squared
from ocbas_gym.policies.rules.ocba_m import ocba_m
from ocbas_gym.problems import Normal, Simulator

pytestmark = pytest.mark.compiled

CUSTOM, UNIFORM, SLIPPAGE = "OCBAS-Custom-v0", "OCBAS-Uniform-v0", "OCBAS-Slippage-v0"


@pytest.mark.parametrize(
    ("chosen", "tolerance", "correct"),
    [
        ([1], 0, False),
        ([1], 0.1, False),
        ([1], 0.11, True),
        ([1, 0], 0, True),
        ([0, 2], 0.2, False),
        ([2, 1], 0.31, True),
    ],
)
def test_what_counts_as_correct(chosen, tolerance, correct):
    goal = Question(tolerance=tolerance, top=len(chosen)).goal
    costs = np.array([[[0], [0.1], [0.3], [9]]])
    assert goal.judge(costs, np.array(chosen)[:, None])["is_success"].item() is correct


def test_the_risk_is_the_likelihood_ratio_of_the_indifference_zone():
    estimates = unpack(observation_of([0, 0.01, 0.012], 1, 10**5).reshape(-1, 1))
    odds = np.exp(-2 * 0.008 * np.array([0.01, 0.012]) / 2e-5).sum()
    assert risk(estimates, estimates.variance, np.array([0.008]), 1)[0] == pytest.approx(
        odds, rel=0.01
    )


@pytest.mark.parametrize("confidence", [0.9, 0.99])
@pytest.mark.parametrize(("designs", "tolerance"), [(2, 0.1), (2, 1), (10, 0.3), (40, 1)])
@pytest.mark.parametrize("common", [False, True])
def test_the_confidence_holds_with_every_rival_on_the_tolerance(
    confidence, designs, tolerance, common
):
    stds, times = np.geomspace(2, 0.5, designs), np.geomspace(3, 0.3, designs)
    problem = Normal(np.minimum(np.arange(designs), 1) * tolerance, stds, times, correlation=0.7)
    options = {"tolerance": tolerance, "confidence": confidence, "common": common}
    result = evaluate(CUSTOM, "learned", problem=problem, budget=1e8, episodes=1_000, **options)
    assert result.pcs[0] > confidence - 3 * standard_error(confidence, 1_000)
    assert result.capped[0] == 0


def test_kn_meets_its_reference_figures_and_the_default_policy_is_quicker():
    assert h_squared(10, 0.95) == pytest.approx(15.4635, abs=5e-5)
    problem = Normal([0] + [10**-0.5] * 9, 1, 1, time_law="constant")
    options = {"tolerance": 10**-0.5, "confidence": 0.95, "budget": 1e6, "episodes": 3_000}
    result = compare(CUSTOM, ["kn", "learned"], problem=problem, **options)
    assert result["kn"].time[0] == pytest.approx(
        970, abs=4 * result["kn"].times.std() / 3_000**0.5 + 5
    )
    assert result["kn"].pcs[0] == pytest.approx(0.96, abs=4 * standard_error(0.96, 3_000))
    assert result["learned"].time[0] < 0.6 * result["kn"].time[0]
    assert "time to stop" in str(result)


def test_kn_ends_on_an_exact_tie():
    options = {"problem": Normal([0, 0, 1], 0), "tolerance": 0.1, "confidence": 0.9, "budget": 1e4}
    result = evaluate(CUSTOM, "kn", episodes=9, **options)
    assert (result.pcs[0], result.capped[0]) == (1, 0)


@pytest.mark.parametrize("grant", ["time", "replications"])
def test_the_environment_stops_as_evaluate_does_and_pays_minus_the_time(grant):
    options = {"tolerance": 2.5, "confidence": 0.9, "grant": grant, "budget": 4_000}
    env, infos = gym.make(SLIPPAGE, reward="time", **options), []
    for episode in range(20):
        _, rewards, info = play(env, Learned(), None if episode else 0)
        assert sum(rewards) == pytest.approx(-info["time_spent"] / 4_000)
        infos.append(info)
    result = evaluate(SLIPPAGE, "learned", episodes=20, **options)
    assert result.times[0].tolist() == [info["time_spent"] for info in infos]
    assert 0 < result.capped[0] == pytest.approx(1 - np.mean([info["confident"] for info in infos]))
    assert result.capped[0] < 1


@pytest.mark.parametrize(
    "problem",
    [Normal([0, 1, 2], 2), Simulator(lambda d, rng: (rng.normal(d, 2), 7), range(3), range(3))],
)
def test_a_generous_cap_costs_nothing(problem):
    options = {"problem": problem, "tolerance": 0.9, "confidence": 0.9, "episodes": 6}
    small, large = (evaluate(CUSTOM, "learned", budget=cap, **options) for cap in (1e5, 1e15))
    np.testing.assert_array_equal(small.times, large.times)


def test_no_time_goes_to_splitting_designs_within_the_tolerance():
    def on_the_tie(tolerance):
        env = custom(Normal([0, 0, 0.55], [1, 1, 3], 1), 3_000, tolerance=tolerance, shuffle=False)
        shares = []
        for seed in range(10):
            play(env, Learned(), seed)
            shares.append(env.unwrapped.statistics.time_granted[:2].sum() / 3_000)
        return np.mean(shares)

    assert on_the_tie(0.5) < on_the_tie(0) - 0.15


def test_ocba_m_by_hand():
    # σ√μ is 1 and 3 on either side of the line, so c = 1.25. Then σ²μ / (mean - c)².
    estimates = unpack(observation_of([0, 1, 2, 4], [1, 1, 9, 1], 9).reshape(-1, 1))
    floor = 0.2 * (1 / 1.25**2 + 16 + 16 + 1 / 2.75**2) / 4
    time = ocba_m(estimates, estimates.variance, np.zeros(1), 2).ravel()
    np.testing.assert_allclose(time, [floor, 16, 16, floor] * estimates.mean_time[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        (UNIFORM, {"top": 3, "episodes": 3_000}),
        ("OCBAS-Random-v0", {"top": 5, "designs": 50, "episodes": 1_000}),
    ],
)
def test_for_the_best_m_ocba_m_beats_equal_allocation_and_the_default_beats_that(env_id, options):
    result = compare(env_id, ["ea", "ocba-m", "learned"], **options)
    for better, worse in (("ocba-m", "ea"), ("learned", "ocba-m")):
        gain, error = paired_gain(result, better, worse)
        assert gain[0] > 2 * error[0]


def test_the_observation_and_the_info_tell_the_goal():
    env = custom(Normal([3, 0, 9, 1], 0.1), 400, top=2, tolerance=0.5, shuffle=False)
    seen = Observation(env.reset(seed=0)[0])
    assert (seen.designs, seen.top, seen.confidence, seen.partner) == (4, 2, 0, -1)
    assert seen.tolerance / seen.gap[2] == pytest.approx(0.5 / 9, rel=0.05)
    assert play(env, EA(), 0)[2]["top"].tolist() == [1, 3]
    envs = gym.make_vec(UNIFORM, 2, top=3, budget=600)
    envs.reset(seed=0)
    assert envs.step(np.ones((2, 10)))[4]["top"].shape == (2, 3)


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(
    "problem",
    [
        Normal([1, 1, 1], 0),
        Normal([0, 1, 1e90], [1e-60, 1, 1e90]),
        Normal([0, 1, 2], 2, [1, 1, 1e12]),
    ],
)
def test_awkward_statistics_give_valid_actions_under_every_goal(name, problem):
    for goal in (
        {"top": 2},
        {"tolerance": 0.5, "confidence": 0.9},
        {"common": True, "top": 2},
        {"common": True},
    ):
        if not POLICIES[name]().refusal(Question(**goal)):
            env = custom(problem, 900, warmup=0, step_budget=100, **goal)
            np.testing.assert_allclose(play(env, POLICIES[name](), 0)[0].sum(axis=1), 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        ("ea", {"top": 10}, "below the number of designs"),
        ("ea", {"confidence": 95}, "confidence must be a number from 0.5"),
        ("ea", {"tolerance": -1}, "tolerance must be"),
        ("ea", {"reward": "time"}, "needs a confidence"),
        ("ea", {"reward": "dense", "top": 2}, "does not work with top=2"),
        ("ea", {"reward": "informed"}, "needs the prior"),
        ("kn", {"confidence": 0.9}, "kn needs a confidence, and a tolerance"),
        ("kn", {"confidence": 0.9, "tolerance": 1, "top": 2}, "kn selects one"),
    ],
)
def test_an_unsupported_goal_is_refused_by_name(policy, options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(UNIFORM, policy, **options)
