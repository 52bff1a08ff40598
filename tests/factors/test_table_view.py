"""The table view, an agent's own answer, and `surface` in environments."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import custom
from ocbas_gym import Grid, InputError, compare, evaluate, select_best
from ocbas_gym.policies import Agent, Surface
from ocbas_gym.problems import Normal, Replay, Simulator

CUSTOM = "OCBAS-Custom-v0"
POINTS = np.array([(x, y) for x in range(14) for y in range(14)])
BOWL = ((POINTS - [5, 8]) ** 2).sum(axis=1) / 6
SMOOTH = {"problem": Normal(BOWL, 0.5, 1, factors=POINTS), "budget": 120, "tolerance": 0.4}
SMALL = Normal(
    [3, 1, 2, 6], [1, 2, 1, 1], [5, 10, 10, 20], factors={"x": [1, 2, 4, 8], "k": "aabb"}
)
TWO = Normal({"cost": [1, 2, 3, 4], "wait": [9, 5, 3, 4]}, 0.1)


def test_the_table_has_the_statistics_and_the_last_steps():
    env = custom(SMALL, view="table", shuffle=False)
    first = env.reset(seed=0)[0]
    np.testing.assert_array_equal(first["last"], first["designs"])  # which was the warm-up
    before = env.unwrapped.statistics
    table = env.step(np.array([1, 0, 1, 0], np.float32))[0]
    now = env.unwrapped.statistics
    origin, unit = np.sinh(table["episode"][-2]), np.exp(table["episode"][-1])
    assert (origin, unit) == pytest.approx((now.means.min(), (now.means - origin).mean()), rel=1e-5)
    count, mean, spread, time = table["designs"].T
    assert count.tolist() == now.replications.tolist()
    np.testing.assert_allclose(origin + unit * mean, now.means, rtol=1e-5)
    np.testing.assert_allclose(unit * spread, np.nan_to_num(now.variances) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(
        time, now.mean_times / np.average(now.mean_times, weights=count), rtol=1e-5
    )
    new = now.replications - before.replications
    assert (
        table["last"][:, 0].tolist() == new.tolist() and new[0] > 1 and not table["last"][1].any()
    )
    total = now.means * now.replications - before.means * before.replications
    assert origin + unit * table["last"][0, 1] == pytest.approx(total[0] / new[0], rel=1e-5)
    np.testing.assert_allclose(table["factors"], [[0, -1], [1 / 3, -1], [2 / 3, -2], [1, -2]])


@pytest.mark.compiled
def test_factors_and_known_values_follow_the_shuffle():
    env = gym.make("OCBAS-Staffing-v0", view="table", warmup=0)
    table = env.reset(seed=1)[0]
    servers = np.sinh(table["episode"][12]) + np.exp(table["episode"][13]) * table["designs"][:, 1]
    np.testing.assert_allclose(servers, 4 + 15 * table["factors"][:, 0], rtol=1e-5)
    assert sorted(servers) != list(servers) and not table["designs"][:, 0].any()


QUESTIONS = [
    {"problem": SMALL},
    {"problem": SMALL, "common": True, "top": 2, "grant": "replications"},
    {"problem": SMALL, "confidence": 0.8, "tolerance": 1, "reward": "time"},
    {"problem": SMALL, "deadline": 150, "action": "design"},
    {"problem": TWO, "objective": "cost", "constraints": "wait <= 4.5"},
    {"problem": TWO, "objective": ["cost", "wait"], "reward": "opportunity_cost"},
]


@pytest.mark.parametrize("options", [*QUESTIONS, {"problem": SMALL, "reward": "dense"}])
def test_the_view_changes_nothing_else(options):
    plain, table = (
        gym.make_vec(CUSTOM, 3, budget=500, view=view, **options) for view in ("designs", "table")
    )
    plain.reset(seed=0)
    table.reset(seed=0)
    plain.action_space.seed(0)
    for _ in range(12):
        action = plain.action_space.sample()
        observations, *rest = table.step(action)
        np.testing.assert_equal(rest, list(plain.step(action)[1:]))
        assert table.observation_space.contains(observations)


@pytest.mark.parametrize("view", ["designs", "contenders", "table"])
@pytest.mark.parametrize("options", QUESTIONS)
def test_an_agents_answer_is_one_more_marked_step(view, options):
    plain, asking = (
        gym.make(CUSTOM, budget=500, view=view, answer=answer, **options)
        for answer in ("means", "agent")
    )
    with warnings.catch_warnings(action="error"):
        check_env(asking.unwrapped, skip_render_check=True)
    plain.reset(seed=0)
    asking.reset(seed=0)
    plain.action_space.seed(0)
    is_over = False
    while not is_over:
        action = plain.action_space.sample()
        expected, _, is_over, *_ = plain.step(action)
        found, _, has_ended, _, info = asking.step(action)
        if view == "table":
            expected, found = expected["episode"], found["episode"]
        assert (found[-1], has_ended, info) == (is_over, False, {})
        assert is_over or found[:-1].tolist() == expected.tolist()
    assert "is_success" in asking.step(action)[4]


@pytest.mark.parametrize(
    ("options", "answer", "chosen", "is_right"),
    [
        ({"problem": SMALL}, [-1, -0.5, -0.9, -1], [1], True),
        ({"problem": SMALL}, [0, 0, 0, 1], [3], False),
        ({"problem": SMALL, "top": 2}, [0, 1, 0.5, 0], [1, 2], True),
        (QUESTIONS[4], [0, 0.2, 0.9, 0], [2], True),
        (QUESTIONS[4], [0, 0, 0, 0], [], False),
        (QUESTIONS[5], [1, 0.1, 1, -1], [0, 1, 2], True),
    ],
)
def test_the_answer_is_the_actions(options, answer, chosen, is_right):
    env = gym.make(CUSTOM, budget=200, warmup=50, answer="agent", shuffle=False, **options)
    assert env.reset(seed=0)[0][-1] == 1  # the warm-up has spent the budget
    *_, is_over, _, info = env.step(np.array(answer, np.float32))
    named = (
        np.flatnonzero(info["chosen"]) if "chosen" in info else info.get("top", [info["selected"]])
    )
    assert (is_over, list(named), info["is_success"]) == (True, chosen, is_right)


def test_an_agent_that_ignores_the_budget_is_asked_at_each():
    def best_once_it_has_runs(table):
        counts = table["designs"][:, 0]
        return np.eye(4)[int(counts.sum() > 60)] if table["episode"][-1] else np.ones(4)

    agent = Agent(best_once_it_has_runs, view="table", answer="agent", ignores_budget=True)
    options = {"problem": SMALL, "shuffle": False, "episodes": 3}
    assert evaluate(CUSTOM, agent, budgets=[300, 1_500], **options).pcs.tolist() == [0, 1]


@pytest.mark.torch
def test_stock_ppo_takes_the_table_and_is_scored_with_its_own_answer():
    from stable_baselines3 import PPO

    from ocbas_gym.training import AllocationVecEnv

    options = {"problem": SMALL, "budget": 400}
    envs = AllocationVecEnv(CUSTOM, 4, view="table", answer="agent", **options)
    model = PPO("MultiInputPolicy", envs, n_steps=16, n_epochs=1, seed=0).learn(64)
    alone, agent = (evaluate(CUSTOM, each, episodes=8, **options) for each in (model, Agent(model)))
    assert alone.view == "table" and alone.correct.tolist() == agent.correct.tolist()
    with pytest.raises(InputError, match="takes tables of shapes"):
        evaluate(CUSTOM, model, **SMOOTH)


def test_surface_beats_the_rules_on_fewer_runs_than_designs_and_in_any_loop():
    result = compare(CUSTOM, ["surface", "learned"], episodes=8, workers=1, **SMOOTH)
    assert result["surface"].pcs[0] >= 7 / 8
    assert result["surface"].opportunity_cost[0] < result["learned"].opportunity_cost[0] / 2
    options = {"view": "table", "answer": "agent", "grant": "replications"}
    env = gym.make(CUSTOM, warmup_replications=0, **options, **SMOOTH)
    state, correct = None, []
    for number in range(2):
        table, is_over = env.reset(seed=None if number else 0)[0], False
        while not is_over:
            action, state = Surface().predict(table, state)
            table, _, is_over, _, info = env.step(action)
        correct.append(info["is_success"])
    assert correct == result["surface"].correct[0, :2].tolist()


@pytest.mark.parametrize(
    "options",
    [{"common": True}, {"grant": "time", "step_budget": 10}, {"action": "design"}, {"top": 2}],
    ids=str,
)
def test_surface_goes_with_the_other_options(options):
    assert evaluate(CUSTOM, "surface", episodes=3, workers=1, **SMOOTH, **options).pcs[0] > 0.6


def test_surface_under_a_limit_and_on_a_rough_surface():
    problem = Normal({"cost": BOWL, "wait": 13.0 - POINTS[:, 0]}, 0.3, 1, factors=POINTS)
    goal = {"objective": "cost", "constraints": "wait <= 4.5", "tolerance": {"cost": 0.4}}
    assert evaluate(CUSTOM, "surface", problem=problem, budget=200, episodes=2, **goal).pcs == 1
    rough = Normal(np.random.default_rng(0).permutation(49), 0.3, 1, factors=POINTS[:49])
    assert evaluate(CUSTOM, "surface", problem=rough, budget=180, episodes=2).pcs == 1


def test_surface_needs_no_room_for_a_warm_up():
    problem = Normal(BOWL, 0.5, 1, factors=POINTS)
    options = {"problem": problem, "budget": 60, "warmup": 5, "episodes": 1}
    assert evaluate(CUSTOM, "surface", **options).opportunity_cost < 2
    with pytest.raises(InputError, match="below the warm-up"):
        evaluate(CUSTOM, "ocbas", **options)


def test_a_simulator_and_a_log_have_factors_too(folder):
    grid = Grid(x=range(3), k="ab")
    assert Simulator(lambda design, rng: 0, grid).factors.names == ["x"]
    assert Simulator(lambda design, rng: 0, list(grid)).factors is None
    (folder / "runs.csv").write_text(
        "s,q,value,time\n1,2,5,1\n1,4,6,1\n3,2,7,1\n1,2,8,1\n1,4,9,1\n3,2,4,1\n"
    )
    replay = Replay.from_csv("runs.csv", design_column=["s", "q"], factors=True)
    assert replay.factors.table().tolist() == [[0, 0], [0, 1], [1, 0]]
    with pytest.raises(InputError, match="each of the 2 designs"):
        Normal([1, 2], 1, factors=[[1], [2], [3]])


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        ("surface", {"problem": TWO, "objective": "cost"}, "has none"),
        ("surface", {"confidence": 0.9}, "stops by each design's own runs"),
        ("surface", {"answer": "means"}, "works under answer='agent'"),
        ("ocbas", {"answer": "agent"}, "works under answer='means'"),
        ("ocbas", {"view": "table"}, "works under view='designs'"),
        (np.sign, {"answer": "agent", "reward": "dense"}, "does not work with answer='agent'"),
        (np.sign, {"answer": "agent", "action": "design", "top": 2}, "use action='shares'"),
    ],
)
def test_what_does_not_go_together_is_refused(policy, options, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(CUSTOM, policy, **{"problem": SMALL, "budget": 500} | options)


def test_a_replayed_log_keeps_its_factors_on_common_numbers(folder):
    designs = [{"size": size} for size in range(4)]
    select_best(
        lambda d, rng: (rng.normal(), 1), designs, 20, policy="ea", common=True, log="a.csv"
    )
    problem = Replay.from_csv("a.csv", factors=True)
    assert problem.in_common().factors.names == ["size"]
