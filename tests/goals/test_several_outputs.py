"""Constraints and the Pareto set in the environments: definitions, ids, rules and confidence."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from cases.near_the_tolerance import CASES
from helpers import custom, paired_gain, play, standard_error
from ocbas_gym import InputError, Observation, compare, evaluate
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.inference.question import Question
from ocbas_gym.policies import Threats
from ocbas_gym.problems import Normal, Replay

pytestmark = pytest.mark.compiled

CUSTOM = "OCBAS-Custom-v0"


def answer_of(env_id, **options):
    """The problem, the true costs [output, design], the feasible designs and the answer."""
    found = settings_for(env_id, options)
    problem, goal = found.problem, found.question.goal
    costs = np.array([each.sign * problem.true_means_of(each.name) for each in goal.outputs])
    feasible, chosen = goal.feasible(costs[..., None]), goal.includes(costs[..., None])
    return problem, costs, np.flatnonzero(feasible), np.flatnonzero(chosen)


@pytest.mark.parametrize(
    ("limit", "count", "name", "shortage", "cost"),
    [  # Zhou, Andradóttir, Kim and Park's
        (0.01, 45, "s=32, S=60", 0.008401, 114.241129),
        (0.05, 65, "s=22, S=60", 0.044102, 109.104403),
        (0.10, 73, "s=20, S=60", 0.058443, 109.015275),
    ],
)
def test_service_levels_means_are_the_published_ones(limit, count, name, shortage, cost):
    options = {"constraints": f"shortage <= {limit}"}
    problem, costs, feasible, (best,) = answer_of("OCBAS-ServiceLevel-v0", **options)
    assert (len(feasible), problem.names[best]) == (count, name)
    np.testing.assert_allclose(costs[:, best], [cost, shortage], atol=1e-6, rtol=0)


def test_the_pareto_sets_are_the_published_ones():
    assert answer_of("OCBAS-Pareto25-v0")[3].tolist() == [0, 1, 3, 4, 8]
    assert len(answer_of("OCBAS-Tradeoff-v0")[3]) == 19


@pytest.mark.parametrize(
    ("policy", "runs", "figures", "margin"),
    [
        ("ea", [1_000, 2_000, 5_000], [0.50, 0.75, 0.97], 0.01),
        ("mocba", [1_000, 2_000], [0.87, 0.95], 0.04),
    ],
)
def test_pareto25_has_the_figures_of_a_separate_implementation(policy, runs, figures, margin):
    options = {"budgets": 10 * np.array(runs), "grant": "replications", "episodes": 1_000}
    found = evaluate("OCBAS-Pareto25-v0", policy, **options).pcs
    assert (np.abs(found - figures) < margin + 3 * standard_error(found, 1_000)).all()


def slow_pareto(rows, objectives):
    feasible = [i for i, row in enumerate(rows) if max(row[objectives:], default=0) <= 2]

    def beats(j, i):
        pairs = list(zip(rows[j][:objectives], rows[i], strict=False))
        return all(a <= b for a, b in pairs) and any(a < b for a, b in pairs)

    return [i for i in feasible if not any(beats(j, i) for j in feasible)]


def slow_is_correct(rows, objectives, members, delta):
    """From the definition. With no tolerance, it is the exact set, but for designs that tie."""
    points = [row[:objectives] for row in rows]
    if not delta:
        exact = slow_pareto(rows, objectives)
        return {points[i] for i in members} == {points[i] for i in exact} and set(members) <= set(
            exact
        )
    feasible = [i for i, row in enumerate(rows) if max(row[objectives:], default=0) <= 2]
    worse = {(s, i): np.subtract(points[s], points[i]) for s in members for i in feasible}
    covered = all(any(worse[s, i].max() < delta for s in members) for i in feasible)
    return (
        covered and set(members) <= set(feasible) and all(w.min() < delta for w in worse.values())
    )


@settings(max_examples=150)
@given(st.data(), st.integers(2, 4), st.booleans(), st.sampled_from([0, 1, 1.5]))
def test_the_pareto_set_and_its_judgement_agree_with_a_slow_version(
    data, objectives, limited, delta
):
    row = st.tuples(*[st.integers(0, 3)] * (objectives + limited))
    rows = data.draw(st.lists(row, min_size=2, max_size=5))
    options = {"objective": list("abcd"[:objectives]), "tolerance": delta}
    goal = Question.of(options | {"constraints": ["z <= 2"] * limited}).goal
    subsets = np.array(list(itertools.product([False, True], repeat=len(rows)))).T.copy()
    costs = np.array(rows, float).T[..., None].repeat(subsets.shape[1], axis=2)
    assert np.flatnonzero(goal.includes(costs)[:, 0]).tolist() == slow_pareto(rows, objectives)
    wanted = [slow_is_correct(rows, objectives, np.flatnonzero(s), delta) for s in subsets.T]
    assert (~goal.mistakes(costs, subsets).any(axis=0)).tolist() == wanted


@pytest.mark.parametrize("delta", [0, 1.5])
def test_one_set_is_judged_in_many_draws_as_in_each_alone(delta):
    rng = np.random.default_rng(0)
    means = [np.arange(12), 12 - np.arange(12) + 3 * (np.arange(12) % 3 == 0), np.zeros(12)]
    costs = rng.normal(np.array(means)[..., None], 0.9 if delta else 0.4, (3, 12, 300))
    options = {"objective": ["a", "b"], "tolerance": delta, "constraints": "z <= 2"}
    goal = Question.of(options).goal
    chosen = goal.includes(np.array(means, float)[..., None]).repeat(300, axis=1)
    members = np.flatnonzero(chosen[:, 0])
    draws = [list(map(tuple, rows)) for rows in costs.T]
    wanted = [not slow_is_correct(rows, 2, members, delta) for rows in draws]
    assert 10 < sum(wanted) < 290
    assert goal.is_wrong(costs, chosen).tolist() == wanted
    assert goal.mistakes(costs, chosen).any(axis=0).tolist() == wanted


@settings(max_examples=100)
@given(
    st.lists(st.tuples(*[st.integers(0, 4)] * 2), min_size=2, max_size=5),
    st.sampled_from([0.5, 1, 1.5]),
)
def test_a_constrained_choice_is_judged_by_its_definition(rows, epsilon):
    options = {"objective": "a", "constraints": "b <= 2", "tolerance": {"a": 1, "b": epsilon}}
    goal = Question.of(options).goal
    choices = np.eye(len(rows), len(rows) + 1, dtype=bool)  # the last is "none"
    costs = np.array(rows, float).T[..., None].repeat(len(rows) + 1, axis=2)
    inside = [cost for cost, limited in rows if limited <= 2 - epsilon]
    wanted = [b < 2 + epsilon and all(cost > a - 1 for cost in inside) for a, b in rows]
    assert (~goal.mistakes(costs, choices).any(axis=0)).tolist() == [*wanted, not inside]


def test_equal_allocation_has_the_closed_form_under_a_limit():
    problem = Normal({"cost": [0, 0.3], "wait": [1.2, 0.7]}, 1, 1, time_law="constant")
    options = {"objective": "cost", "constraints": "wait <= 1", "budget": 40, "episodes": 4_000}
    found = evaluate(CUSTOM, "ea", problem=problem, **options)
    first_seems_better = norm.cdf(-0.2 * 20**0.5) * norm.cdf(0.3 * 10**0.5)
    exact = norm.cdf(0.3 * 20**0.5) * (1 - first_seems_better)
    assert found.pcs[0] == pytest.approx(exact, abs=4 * standard_error(exact, 4_000))


@pytest.mark.parametrize(("name", "rule"), [("Ladder", "score"), ("Pareto25", "mocba")])
def test_the_default_beats_equal_allocation_and_keeps_rising(name, rule):
    env_id = f"OCBAS-{name}-v0"
    budgets = settings_for(env_id, {}).budget * np.array([0.2, 0.5, 2])
    result = compare(env_id, ["ea", rule, "learned"], budgets=budgets, episodes=300)
    gain, error = paired_gain(result, "learned", "ea")
    assert (gain > 3 * error)[:2].all()
    gain, error = paired_gain(result, "learned", rule)
    assert (gain > -0.01 - 3 * error).all()
    assert result["learned"].pcs[-1] > 0.98 - 3 * standard_error(0.98, 300)


@pytest.mark.parametrize(
    "case",
    [
        "2 designs, one on each side of the limit",
        "three constraints, outputs correlated by 0.9",
        "a limit of 2% on a 0/1 output, to within 1%",
        "nothing feasible",
        "Pareto, 2 designs, of which one is out",
        "Pareto, under a constraint",
    ],
)
def test_a_confidence_is_kept_with_designs_just_past_the_tolerance(case):
    options = CASES[case] | {"budget": 1e7, "warmup": 5, "step_budget": 10, "episodes": 400}
    result = evaluate(CUSTOM, "learned", confidence=0.9, **options)
    assert result.pcs[0] > 0.9 - 3 * standard_error(0.9, 400)
    assert result.capped[0] == 0


def test_no_time_goes_to_a_design_that_could_not_beat_the_choice():
    env = gym.make("OCBAS-Staffing-v0", shuffle=False)
    play(env, Threats(), seed=0)
    granted = env.unwrapped.statistics.time_granted
    np.testing.assert_allclose(granted[9:], env.unwrapped.settings.warmup)  # 13 servers and more
    assert granted[6] > granted.sum() / 3


def test_top_gives_the_simplest_good_designs():
    info = play(gym.make("OCBAS-Staffing-v0", shuffle=False, top=3), Threats(), seed=0)[2]
    assert np.flatnonzero(info["chosen"]).tolist() == [6, 7, 8]
    assert (info["is_success"], info["mistakes"]) == (True, 0)


def test_a_rare_event_that_has_not_been_seen_does_not_look_surely_feasible():
    failures = np.concatenate([np.arange(1_000) < 40, np.zeros(1_000)]) * 1.0
    problem = Replay(["a", "b"], np.arange(2).repeat(1_000), {"y": failures}, np.ones(2_000))
    env = custom(problem, 999, objective="time", constraints="y <= 0.02", warmup=9, shuffle=False)
    seen = next(
        s for s in (Observation(env.reset(seed=n)[0]) for n in range(9)) if s.output_gap.max() <= 0
    )
    assert (seen.output_gap[1] / seen.output_std[1] * 3 > -1).all()


def test_the_observation_has_each_output_in_its_own_unit():
    def first(scale):
        means = {"cost": [1, 5, 9], "wait": scale * np.array([8, 2, 0])}
        problem = Normal(means, {"cost": 1, "wait": scale})
        env = custom(problem, objective="cost", constraints=f"wait <= {5 * scale}", shuffle=False)
        return env.reset(seed=0)[0]

    np.testing.assert_allclose(first(1), first(1_000), rtol=1e-5)
    seen = Observation(first(1))
    assert seen.output_limited.tolist() == [False, True]
    assert (seen.output_gap[1] > 0).tolist() == [True, False, False]
    assert seen.chosen.tolist() == [False, True, False]


def test_the_training_family_draws_every_kind_of_constrained_instance():
    envs = gym.make_vec("OCBAS-Train-v0", 400, objective="first", constraints="second <= 0.05")
    known = (Observation(envs.reset(seed=0)[0]).output_std[:, 0] == 0).all(axis=1)
    batch = envs.unwrapped._series.batch
    events = ~np.isnan(batch._draws[1].law.threshold[0])
    infeasible = (batch.true_costs[1] > 0.05).all(axis=0)
    assert all(0.03 < share.mean() < 0.6 for share in (known, events, infeasible))


def test_dense_rewards_add_up_to_a_rise_in_a_share():
    env = gym.make("OCBAS-Ladder-v0", reward="dense")
    totals = np.array([sum(play(env, Threats(), seed)[1]) for seed in range(5)])
    np.testing.assert_allclose(16 * totals, np.rint(16 * totals), atol=1e-9)
    assert 0.2 < totals.mean() <= 1


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("ea", {"objective": "cots"}, "cots.*cost, wait"),
        ("ea", {"constraints": "wait = 5"}, "Cannot read the constraint.*cost, wait"),
        ("ea", {"tolerance": {"wiat": 1}}, "wiat.*cost, wait"),
        ("ea", {"objective": ["cost", "wait"], "top": 2}, "top=2 does not go with"),
        ("ocbas", {}, "ocbas looks for the best mean"),
        ("mocba", {}, "mocba is for a Pareto set"),
        ("kn", {"confidence": 0.9}, "kn finds the best mean of one output"),
    ],
)
def test_a_bad_question_is_refused_by_name(policy, options, message):
    with pytest.raises(InputError, match=message):
        evaluate("OCBAS-Ladder-v0", policy, **options)


@pytest.mark.parametrize("name", ["Ladder", "FastClassifiers"])
def test_one_pass_gives_what_a_run_for_each_budget_gives(name):
    def correct(budgets):
        return evaluate(f"OCBAS-{name}-v0", "learned", budgets=budgets, episodes=40).correct

    budgets = [1_430, 2_010, 3_000]
    np.testing.assert_array_equal(correct(budgets), [correct([each])[0] for each in budgets])
