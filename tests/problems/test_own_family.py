"""A family of one's own."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from helpers import custom
from ocbas_gym import InputError, TableObservation, compare, evaluate, score
from ocbas_gym.benchmark.suites import SEED
from ocbas_gym.policies import Prior
from ocbas_gym.policies.family.base import Fitted
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.problems import Family, Normal, Replay, Simulator

CUSTOM = "OCBAS-Custom-v0"


def simulated(means):
    return Simulator(lambda at, rng: (rng.normal(means[at], 0.1), 5), range(3), true_means=means)


def replayed(means):
    values = np.add.outer(means, [-0.1, 0.1]).ravel()
    return Replay(["1", "2", "3"], np.repeat(np.arange(3), 2), values, np.full(6, 5.0))


def normal(means, **options):
    return Normal(means, 0.1, 5, **options)


MEANS = [[0, 10, 20], [40, 30, 50], [80, 70, 60]]


@pytest.mark.parametrize(
    ("makers", "is_compiled"),
    [
        ([normal] * 3, True),
        ([lambda means: normal(means, time_law="lognormal")] * 3, True),
        ([replayed] * 3, True),
        ([simulated] * 3, False),
        ([normal, replayed, lambda means: normal(means, time_law="constant")], False),
    ],
)
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.usefixtures("plain")
def test_each_episode_draws_one_problem_of_a_list(makers, is_compiled, common):
    members = [make(means) for make, means in zip(makers, MEANS, strict=True)]
    options = {"grant": "replications", "warmup_replications": 3, "truth": True, "common": common}
    envs = gym.make_vec("OCBAS-Custom-v0", 15, problem=members, budget=900, **options)
    true_means = envs.reset(seed=0)[1]["true_means"]
    assert envs.unwrapped.settings.problem.compiled == is_compiled
    assert {tuple(sorted(own)) for own in true_means} == {tuple(sorted(own)) for own in MEANS}
    np.testing.assert_allclose(envs.unwrapped.statistics.means, true_means, atol=0.3)


@pytest.mark.usefixtures("plain")
def test_a_family_of_ones_own_is_scored_under_a_limit_and_saved(folder):
    members = [normal({"cost": [1, 2, 3], "wait": wait}) for wait in ([9, 1, 1], [9, 9, 1])]
    goal = {"objective": "cost", "constraints": "wait <= 5", "budget": 200}
    env = custom(members, shuffle=False, truth=True, **goal)
    assert {env.reset(seed=seed)[1]["best"] for seed in range(8)} == {1, 2}
    result = compare("OCBAS-Custom-v0", ["ea"], problem=members, episodes=6, **goal)
    assert result["ea"].pcs == 1
    stored = json.loads(result.save(folder)[2].read_text())["options"]["problem"]
    assert [each["outputs"]["wait"] for each in stored["members"]] == [[9, 1, 1], [9, 9, 1]]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ([], "or a list of them"),
        (lambda rng: Normal([0, 1], 1), "or a list of them"),
        ([Normal([0, 1], 1), Normal([0, 1], 1, maximize=True)], "same maximize, but problem 1"),
        ([Normal([0, 1], 1, factors=[1, 2]), Normal([0, 1], 1)], "same factors"),
        ([Normal([0, 1], 1), Normal({"cost": [0, 1]}, 1)], "same outputs"),
        ([Simulator(lambda design, rng: (0, 1), [0, 1])] * 2, "needs the true means"),
    ],
)
def test_a_list_that_is_no_family_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=200, episodes=1)


def bowls(count, sizes=(20,), seed=0, **options):
    """Their designs are the first so many of 20 places."""
    rng = np.random.default_rng(seed)
    places = [np.linspace(0, 1, 20)[: rng.choice(sizes)] for _ in range(count)]
    options = {"stds": 0.02, "mean_times": 1, "time_law": "constant"} | options
    return [Normal((x - rng.random()) ** 2, factors={"x": x}, **options) for x in places]


def test_splits_are_apart_and_keep_copies_and_groups_together():
    tasks = bowls(30)
    family = Family([*tasks, tasks[0]], budget=50, groups=[*np.arange(30) // 2, "other"])
    each = [set(custom(family, 50, split=split).unwrapped.instances) for split in family.splits]
    assert sorted(task for own in each for task in own) == list(range(31))
    for own in each:
        assert {task ^ 1 for task in own - {30}} == own - {30} and (0 in own) == (30 in own)
    with pytest.raises(InputError, match="Tasks 0 and 2 are copies"):
        Family([*tasks[:2], tasks[0]], splits=["train", "train", "test"])
    with pytest.raises(InputError, match="no task in the test split"):
        custom(Family(tasks[:2], splits=["train"] * 2), split="test")
    with pytest.raises(InputError, match="split needs the problem to be"):
        custom(tasks, split="test")


def test_logs_are_matched_by_name_and_may_lack_designs(folder):
    (folder / "a.csv").write_text("design,value,time\nx,1,2\ny,2,2\n")
    (folder / "b.csv").write_text("design,value,time\nz,9,1\ny,5,1\nz,9,1\ny,5,1\nx,7,1\nx,9,1\n")
    family = Family.from_logs("*.csv", budget=12, splits=["train"] * 2)
    env = gym.make(CUSTOM, problem=family, view="table", truth=True, warmup=2, step_budget=4)
    observation, info = env.reset(seed=0, options={"instance": 1})
    assert info["true_means"].tolist() == [8, 5, 9] and observation["present"].all()
    observation, info = env.reset(seed=0, options={"instance": 0})
    assert TableObservation(observation, budget=12).budget_left == pytest.approx(8)
    table = TableObservation(env.step(np.array([0, 0, 1]))[0])  # which goes to the other two
    assert table.present.tolist() == [True, True, False] and table.counts.tolist() == [2, 2, 0]
    np.testing.assert_allclose(table.means, [1, 2, np.nan], rtol=1e-6)
    assert info["best"] == 0 and env.unwrapped.statistics.replications.tolist() == [2, 2, 0]


@pytest.mark.compiled
@pytest.mark.parametrize("policy", ["ea", "ocbas", "ocba", "learned", "surface", "prior", "lookup"])
def test_no_policy_spends_time_on_a_design_that_its_task_lacks(policy):
    """A task of 4 designs among 20 is solved on a budget of about one run of each of the 20."""
    small = [Normal(np.roll([0, 1, 2, 3], at), 0.01, 1, factors={"x": range(4)}) for at in range(4)]
    large = Normal(np.arange(20) + 1.0, 0.01, 1, factors={"x": range(20)})
    family = Family([large, *small], splits=["train"] + ["test"] * 4)
    policy = as_policy(policy)[1]
    fitted = type(policy)([large, *small]) if isinstance(policy, Fitted) else policy
    result = evaluate(CUSTOM, fitted, problem=family, split="test", budget=24, episodes=8)
    assert result.pcs[0] == 1


@pytest.mark.parametrize("option", [{"common": True}, {"confidence": 0.9}, {"top": 2}])
def test_tasks_of_different_sizes_refuse_a_goal_that_needs_every_design(option):
    with pytest.raises(InputError, match="lack some of its designs"):
        custom(bowls(6, sizes=(10, 20)), 500, **option)


@pytest.mark.parametrize("kind", [list, Family, lambda tasks: tasks[0]])
def test_a_small_budget_has_no_warm_up_and_hands_out_whole_runs(kind):
    env = custom(kind(bowls(6)), 30, view="table")
    table = TableObservation(env.reset(seed=0)[0])
    assert table.budget_left == 1 and table.whole_replications
    assert (np.diff(table.factors[:, 0]) > 0).all() == (kind in (list, Family))
    unequal = custom(kind(bowls(6, mean_times=np.geomspace(0.1, 10, 20))), 30, view="table")
    assert TableObservation(unequal.reset(seed=0)[0]).step == pytest.approx(1 / 50)


@pytest.mark.compiled
def test_it_is_scored_beside_the_reference_policies_with_intervals_over_its_tasks(folder):
    family = Family(bowls(60, sizes=(15, 20)), budget=[4, 8], tolerance=0.01)
    board = score({"mine": Prior(family)}, family, out=folder)
    row, reference = board.rows["mine"]["suites"]["all"], board.reference
    assert row["score"] == reference["prior"]["suites"]["all"]["score"]
    assert row["difference"]["ocbas"][0] > 0.15 and board.official
    options = {"problem": family, "split": "test", "budgets": [4, 8], "episodes": 400}
    by_task = (
        evaluate(CUSTOM, "ocbas", seed=SEED, **options).correct.reshape(2, 20, 20).mean((0, 1))
    )
    expected = by_task.mean(), stats.t.ppf(0.975, 19) * stats.sem(by_task)
    assert reference["ocbas"]["suites"]["all"]["score"] == pytest.approx(expected, abs=1e-5)
    cheat = score({"mine": Prior(family.tasks)}, family, out=folder)
    assert "mine was trained here, so it has no rank" in str(cheat)
