"""Common random numbers in the environments."""

import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from helpers import custom, draws, paired_gain, play, standard_error
from ocbas_gym import InputError, Observation, compare, evaluate, plan
from ocbas_gym.benchmark import scheduling
from ocbas_gym.inference.beliefs.history import Recorded
from ocbas_gym.inference.beliefs.pairing import empty_pairs, paired_gap, side_of
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.question import Question
from ocbas_gym.policies import EA, OCBAS, Learned, Paired
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.problems import Normal, Replay, Simulator
from ocbas_gym.tables.rows import Row

pytestmark = pytest.mark.compiled

CUSTOM, QUEUE = "OCBAS-Custom-v0", "OCBAS-Queue-v0"


def gap_of(partner, design):
    """The mean and the error of the paired gap, from each one's first replications."""
    results = Results(2, Question(common=True))
    for index, values in enumerate((partner, design)):
        for number, value in enumerate(values):
            results.add(Row(index, number, value, 1.0))
    pairs = empty_pairs(1, 2, 1)
    room = np.empty(max(len(partner), len(design)))
    Recorded(*results.rows[:3], room).sum_pairs(results.tally, pairs, [0], [0])
    return paired_gap(*(side_of(results.tally, index, 0) for index in (0, 1)), pairs, 1, 0)[:2]


@pytest.mark.parametrize("correlation", [0.95, 0, -0.7])
@pytest.mark.parametrize("counts", [(30, 30), (150, 30), (30, 150)])
def test_a_paired_gap_is_unbiased_and_has_the_error_that_it_claims(correlation, counts):
    rng, gaps, trials = np.random.default_rng(0), [], 400
    covariance = [[1, 1.5 * correlation], [1.5 * correlation, 2.25]]
    for _ in range(trials):
        values = rng.multivariate_normal([5, 6], covariance, 150)
        gaps.append(gap_of(values[: counts[0], 0], values[: counts[1], 1]))
    gap, error = np.transpose(gaps)
    assert abs(gap.mean() - 1) < 4 * gap.std() / trials**0.5
    assert error.mean() == pytest.approx(gap.var(), rel=4 * (2 / trials) ** 0.5)
    plain = 1 / counts[0] + 2.25 / counts[1] - 3 * correlation / max(counts)
    assert gap.var() < plain * (1 + 4 * (2 / trials) ** 0.5)


@pytest.mark.parametrize("step", [1, -1], ids=["the design's", "the partner's"])
@pytest.mark.parametrize(
    "steady",
    [[14, 13, 16], [14, 16, 13], [23.5, 23.375, 23.625]],
    ids=["in step", "opposed", "as one"],
)
def test_pairs_that_missed_a_rare_outcome_give_the_plain_gap(steady, step):
    partner, design = (steady, [23.25, 23.125, 23.375, 30])[::step]
    error = sum(np.var(own, ddof=1) / len(own) for own in (partner, design))
    assert gap_of(partner, design) == pytest.approx((np.mean(design) - np.mean(partner), error))


@pytest.mark.parametrize("seed", range(5))
def test_a_slow_run_that_no_other_design_has_had_makes_none_the_best(seed):
    """Every other design is steady, and four of those have had one, on a seed of their own."""
    noise = np.random.default_rng(seed).normal(size=(40, 4)) * np.resize([0.2, 0.001], (40, 1))
    rows = [(i, j + 1, i + noise[i, j], 1) for i in range(40) for j in range(4)]
    rows += [(i, 5 + i, i + 8, 1) for i in range(5, 40, 10)]
    log = pd.DataFrame(rows, columns=["design", "replication", "value", "time"])
    assert plan(log, 10, common=True).best_index == 0


def test_at_equal_counts_the_observation_holds_the_plain_paired_differences():
    problem = Normal([0, 0.2, 0.3], [1, 1.2, 2], 1, time_law="constant", correlation=0.9)
    env = custom(problem, 300, warmup=40, common=True, shuffle=False)
    seen, stream = (
        Observation(env.reset(seed=1)[0]),
        env.unwrapped._series.batch.ledger.running.stream,
    )
    values = np.array([draws(problem.in_common(), i, 40, stream[0, 0])[0] for i in range(3)])
    leader = values.mean(axis=1).argmin()
    differences = np.delete(values - values[leader], leader, axis=0)
    z = np.delete(seen.gap / np.sqrt((seen.std**2 + seen.std[leader] ** 2) / 40), leader)
    assert seen.partner == leader
    expected = differences.mean(axis=1) / differences.std(axis=1, ddof=1) * 40**0.5
    np.testing.assert_allclose(z, expected, rtol=1e-4)


@pytest.mark.parametrize("name", POLICIES)
def test_each_rule_works_on_common_numbers_or_is_refused_by_name(name):
    options = {"common": True, "budget": 200_000, "episodes": 300}
    if name in ("ocba", "ocbas", "ocbas-capped"):
        with pytest.raises(InputError, match=f"{name} assumes independent"):
            evaluate(QUEUE, name, **options)
    else:
        assert evaluate(QUEUE, name, **options).pcs[0] > (0.6 if name == "ea" else 0.75)


@pytest.mark.parametrize(
    ("env_id", "budgets", "final"),
    [("OCBAS-Inventory-v0", [60_000, 180_000], 0.999), (QUEUE, [210_000, 640_000], 0.987)],
)
def test_the_default_policy_needs_under_a_third_of_ocbass_budget_and_keeps_rising(
    env_id, budgets, final
):
    independent = evaluate(env_id, "ocbas", episodes=4_000).pcs[0]
    result = compare(env_id, ["ea", "learned"], common=True, budgets=budgets, episodes=4_000)
    assert result["learned"].pcs[0] > independent
    assert result["learned"].pcs[1] == pytest.approx(final, abs=4 * standard_error(final, 4_000))
    assert (paired_gain(result, "learned", "ea")[0] > 0).all()


def rare_differences():
    """One run in 50 tells the designs apart, and the first two are copies of each other."""
    shared, rare = np.random.default_rng(0).normal(size=2_000), np.arange(2_000) % 50
    values = [shared, shared, shared - (rare == 0), shared + (rare == 1), shared + 0.5]
    return Replay("abcde", np.repeat(range(5), 2_000), np.concatenate(values), np.ones(10_000))


@pytest.mark.parametrize(
    "problem",
    [
        Normal(np.arange(6) / 5, 1, 1),
        Normal(
            np.arange(6) / 5, 1, 1, correlation=np.eye(6) / 2 + np.outer(*[[1, -1] * 3] * 2) / 2
        ),
        rare_differences(),
    ],
)
def test_sharing_that_does_nothing_or_harms_costs_little(problem):
    alone, shared = (
        evaluate(
            CUSTOM, "learned", problem=problem, budget=1_000, episodes=3_000, common=common
        ).pcs[0]
        for common in (False, True)
    )
    assert shared > alone - 0.02


@pytest.mark.parametrize("options", [{}, {"top": 2}, {"grant": "replications"}])
def test_results_are_the_same_in_any_batch_in_one_pass_and_in_the_environment(options, monkeypatch):
    options = options | {"common": True, "designs": 5}
    curve = evaluate("OCBAS-Train-v0", "paired", budgets=[133, 300], episodes=60, **options)
    monkeypatch.setattr(scheduling, "batch_size", lambda _: 7)
    alone = evaluate("OCBAS-Train-v0", "paired", budget=300, episodes=60, workers=3, **options)
    env = gym.make("OCBAS-Train-v0", budget=300, **options)
    infos = [play(env, Paired(), None if episode else 0)[2] for episode in range(60)]
    assert (
        curve.correct[1].tolist() == alone.correct[0].tolist() == [i["is_success"] for i in infos]
    )
    assert curve.opportunity_cost[1] == alone.opportunity_cost[0]


def test_a_users_simulator_gets_one_generator_for_all_designs_and_runs_each_replication_once():
    calls = []

    def simulate(design, rng):
        calls.append((design, noise := rng.normal(0, 99)))
        return design + noise, 1 + design

    env = custom(Simulator(simulate, range(3), range(3)), 200, common=True)
    assert play(env, Learned(), 0)[2]["is_success"]
    assert len(set(calls)) == len(calls)
    assert len({noise for _, noise in calls[:3]}) == 1


@pytest.mark.filterwarnings("ignore:This environment is a copy")
def test_a_copy_of_a_paired_episode_continues_identically():
    env = gym.make(QUEUE, common=True)
    observation = env.reset(seed=0)[0]
    twin = copy.deepcopy(env)
    for _ in range(20):
        result = env.step(action := Learned().predict(observation)[0])
        np.testing.assert_equal(twin.step(action), result)
        observation = result[0]


def test_what_cannot_share_is_refused_by_name():
    for name in ("Uniform", "Random", "Slippage", "HeavyTail"):
        with pytest.raises(InputError, match=f"common=True is not supported on {name}"):
            gym.make(f"OCBAS-{name}-v0", common=True)
    observation = gym.make(QUEUE, common=True).reset()[0]
    EA().predict(observation)
    with pytest.raises(InputError, match="assumes independent"):
        OCBAS().predict(observation)
