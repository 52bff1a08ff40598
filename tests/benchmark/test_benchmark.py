"""evaluate and compare."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from helpers import play, rows_of, standard_error, uniform_problem
from ocbas_gym import InputError, Observation, compare, evaluate
from ocbas_gym.benchmark import scheduling
from ocbas_gym.benchmark.evaluation import Evaluation
from ocbas_gym.env.catalogue import CUSTOM
from ocbas_gym.inference.beliefs import proportions
from ocbas_gym.policies import OCBAS
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.problems import Normal, Simulator

pytestmark = pytest.mark.compiled

RANDOM = "OCBAS-Random-v0"


def same(first, second):
    return all(
        np.array_equal(getattr(first, name), getattr(second, name))
        for name in ("budgets", "correct", "opportunity_cost")
    )


@pytest.mark.parametrize("name", POLICIES)
def test_evaluate_scores_the_episodes_that_the_environment_plays(name):
    policy = POLICIES[name]()
    env = gym.make(RANDOM, budget=1_500, grant=policy.grant)
    infos = [play(env, policy, 7 if episode == 0 else None)[2] for episode in range(60)]
    result = evaluate(RANDOM, name, budget=1_500, episodes=60, seed=7)
    assert result.correct[0].tolist() == [info["is_success"] for info in infos]
    assert result.opportunity_cost[0] == pytest.approx(
        np.mean([i["opportunity_cost"] for i in infos])
    )


@pytest.mark.parametrize("name", POLICIES)
def test_results_are_identical_for_any_batch_size_or_worker_count(name, monkeypatch):
    options = {"budgets": [900, 1_500], "episodes": 72}
    expected = evaluate(RANDOM, name, workers=1, **options)
    for size, workers in ((1, 1), (7, 3), (64, 2)):
        monkeypatch.setattr(scheduling, "batch_size", lambda _, size=size: size)
        assert same(evaluate(RANDOM, name, workers=workers, **options), expected)
    with ThreadPoolExecutor(3) as executor:
        assert same(evaluate(RANDOM, name, executor=executor, **options), expected)


@pytest.mark.parametrize("grant", ["time", "replications"])
@pytest.mark.parametrize("name", POLICIES)
def test_a_curve_equals_a_run_for_each_budget(name, grant):
    budgets, options = [2_000, 500, 555.5, 1_234, 1_250], {"episodes": 300, "grant": grant}
    curve = evaluate(RANDOM, name, budgets=budgets, **options)
    assert curve.budgets.tolist() == budgets
    for row, budget in enumerate(budgets):
        alone = evaluate(RANDOM, name, budget=budget, **options)
        np.testing.assert_array_equal(curve.correct[row], alone.correct[0])


def test_only_a_policy_that_says_it_ignores_the_budget_gets_one_pass():
    left = []

    def watcher(observation):
        left.append(round(float(Observation(observation).budget_left), 3))
        return np.ones(10)

    evaluate(RANDOM, watcher, budgets=[600, 800], episodes=1)
    assert sorted(left) == [0.125, 0.167, 0.25, 0.375]
    left.clear()
    watcher.ignores_budget = True
    evaluate(RANDOM, watcher, budgets=[600, 800], episodes=1)
    assert len(left) == 3


def test_a_function_and_a_simulator_give_the_same_numbers_in_other_processes():
    problem = Simulator(lambda design, rng: uniform_problem(design, rng), range(3), range(3))
    options = {"problem": problem, "budget": 300, "episodes": 40}
    here = evaluate(CUSTOM, "ocbas", workers=1, **options)
    assert same(evaluate(CUSTOM, lambda o: OCBAS().predict(o)[0], workers=2, **options), here)


def test_by_default_a_compiled_rule_has_a_thread_for_each_core(monkeypatch):
    expected, widths = evaluate(RANDOM, "ocbas", episodes=50, workers=1), []
    monkeypatch.setattr(scheduling, "cores", lambda: 3)
    monkeypatch.setattr(
        scheduling, "ThreadPoolExecutor", lambda n: widths.append(n) or ThreadPoolExecutor(n)
    )
    assert same(evaluate(RANDOM, "ocbas", episodes=50), expected)
    assert widths == [3]


def test_neighbouring_seeds_give_unrelated_episodes():
    first, second = (evaluate(RANDOM, "ea", budget=600, seed=seed).correct[0] for seed in (0, 1))
    for shift in (-1, 0, 1):
        assert abs(np.corrcoef(first, np.roll(second, shift))[0, 1]) < 4 / len(first) ** 0.5


def test_opportunity_cost_agrees_with_the_closed_form():
    problem, episodes = Normal([0, 2], 6, time_law="constant"), 50_000
    result = evaluate(CUSTOM, "ea", problem=problem, budget=360, episodes=episodes)
    wrong = stats.norm.sf(1)  # the gap is one standard error after 18 runs each
    assert result.opportunity_cost[0] == pytest.approx(
        2 * wrong, abs=8 * standard_error(wrong, episodes)
    )


def test_wilson_interval_by_hand():
    low, high = proportions.wilson(np.array([np.arange(100) < 50, np.arange(100) < 100]))
    np.testing.assert_allclose([low, high], [[0.4038, 0.9630], [0.5962, 1]], atol=1e-4)


def test_the_paired_interval_covers_95_percent_of_the_time():
    draw = np.random.default_rng(0).random((4_000, 500))
    _, low, high = proportions.paired(draw < 0.6, (draw > 0.08) & (draw < 0.65))
    covered = np.mean((low <= 0.03) & (high >= 0.03))
    assert covered == pytest.approx(0.95, abs=4 * standard_error(0.95, 4_000))


@pytest.mark.parametrize(("target", "needed"), [(0.75, 350), (0.65, 325), (0.9, None), (0.1, 100)])
def test_the_budget_to_reach_a_pcs_is_where_the_curve_stays_above_it(target, needed):
    budgets, pcs = np.array([400.0, 100, 200, 300]), np.array([0.8, 0.5, 0.7, 0.7])
    if target == 0.65:
        pcs[3] = 0.6
    curve = Evaluation("p", budgets, pcs, pcs, pcs, pcs, None, "time", "shares", True)
    assert curve.budget_to_reach(target) == (needed and pytest.approx(needed))


def test_compare_pairs_its_policies_and_records_the_run(tmp_path):
    policies = {"=1+1": "ea", "[red]$x_$": "ocba", "ocbas": OCBAS(), "again": "ocbas"}
    result = compare(
        "OCBAS-Uniform-v0", policies, budgets=[1_000, 2_000], episodes=500, seed=4, spread=3
    )
    assert not result.difference("again").mean.any()
    np.testing.assert_allclose(
        result.difference("=1+1").mean, result["=1+1"].pcs - result["ocbas"].pcs
    )
    assert result.budget_to_match("=1+1") is None
    assert "[red]$x_$" in str(result)
    plot, table, record = result.save(tmp_path / "new")
    assert plot.read_bytes().startswith(b"\x89PNG")
    rows = rows_of(table)
    assert [row["policy"] for row in rows[::2]] == ["'=1+1", "[red]$x_$", "ocbas", "again"]
    assert [float(row["pcs"]) for row in rows[:2]] == result["=1+1"].pcs.tolist()
    document = json.loads(record.read_text())
    assert (document["seed"], document["options"]["spread"]) == (4, 3)
    assert document["versions"]["numpy"] == np.__version__
    assert [entry["grant"] for entry in document["policies"].values()][:2] == [
        "time",
        "replications",
    ]


def test_a_score_says_whether_the_policy_was_trained_there():
    def held_out(env_id, policy):
        return evaluate(env_id, policy, budget=600, episodes=1).held_out

    assert held_out("OCBAS-Uniform-v0", "learned") is True
    assert held_out(RANDOM, "learned") is False
    assert held_out(RANDOM, lambda _: np.ones(10)) is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"env_id": "OCBAS-Smok-v0"}, "Did you mean 'OCBAS-Smoke-v0'"),
        ({"env_id": "CartPole-v1"}, "Unknown environment"),
        ({"policy": "ocbaz"}, "Unknown policy 'ocbaz'. Did you mean"),
        ({"policy": 3}, "not a policy"),
        ({"policy": "no_such_module:policy"}, "Cannot import"),
        ({"policy": lambda _: [np.nan] * 10}, "NaN"),
        ({"policy": lambda _: [1, 2]}, "shape"),
        ({"budgets": [100, 1_000]}, "below the warm-up"),
        ({"budgets": []}, "from 1 to 1,000 budgets"),
        ({"budgets": range(1_000, 10**9)}, "from 1 to 1,000 budgets"),
        ({"budgets": [-1]}, "A budget must be"),
        ({"episodes": 0}, "episodes must be"),
        ({"episodes": 10**12}, "episodes must be"),
        ({"episodes": 10**8, "budgets": range(1_000, 1_100)}, "the limit is"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**63}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "here"}, "executor must be"),
        ({"desings": 3}, "Did you mean 'designs'"),
        ({"reward": "sparse"}, "Unknown reward"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(**{"env_id": RANDOM, "policy": "ea", "episodes": 2} | arguments)


def test_the_plot_under_a_confidence_says_how_many_runs_hit_the_cap():
    options = {"tolerance": 0.5, "confidence": 0.9, "budget": 20_000, "episodes": 50}
    result = compare("OCBAS-Uniform-v0", ["ea"], **options)
    (label,) = result.plot().axes[0].get_yticklabels()
    assert 0 < result["ea"].capped[0] < 1
    assert f"{result['ea'].capped[0]:.0%} hit the cap" in label.get_text()


def test_progress_in_a_notebook_needs_no_widgets(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    evaluate(RANDOM, "ea", episodes=2, progress=True)
    assert capsys.readouterr().err.endswith("\rea: 100%\n")


@pytest.mark.parametrize(
    ("name", "options", "between"),
    [
        ("Uniform", {"deadline": 300}, ["ocbas", "ocbas-capped"]),
        ("Inventory", {"deadline": 3_000, "common": True}, ["paired"]),
        ("Ladder", {}, ["score"]),
        ("Pareto25", {}, ["mocba"]),
        ("Pareto25", {"constraints": "third <= 60"}, []),
    ],
)
def test_compare_defaults_to_the_baselines_of_the_question(name, options, between):
    result = compare(f"OCBAS-{name}-v0", episodes=2, **options)
    assert list(result) == ["ea", *between, "learned"]
