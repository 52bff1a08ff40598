"""What a policy was trained on, and the tracks of families."""

import gymnasium as gym
import numpy as np
import pytest

from ocbas_gym import InputError, evaluate, score
from ocbas_gym.benchmark.score_rows import _interval
from ocbas_gym.policies import Agent
from ocbas_gym.problems import Normal

CUSTOM = "OCBAS-Custom-v0"


@pytest.mark.parametrize(
    ("env_id", "trained", "held_out"),
    [
        ("OCBAS-Terrain-v0", "train", {"test", "shifted"}),
        ("OCBAS-Terrain-v0", "validation", {"test", "shifted"}),
        ("OCBAS-Terrain-v0", "test", {"train", "validation", "shifted"}),
        ("OCBAS-Learners-v0", "train", {"validation", "test"}),
    ],
)
def test_only_the_splits_that_share_no_instance_are_held_out(env_id, trained, held_out):
    env = gym.make(env_id, split=trained).unwrapped
    policy = Agent(lambda _: np.ones(env.action_space.shape), trained_on=env.labels)
    options = {"episodes": 1, "budgets": 0.01}
    splits = env.settings.problem.splits
    assert {x for x in splits if evaluate(env_id, policy, split=x, **options).held_out} == held_out


def test_lists_of_problems_are_held_out_unless_they_share_one():
    problems = [Normal([0, gap], 1) for gap in range(1, 5)]
    labels = gym.make(CUSTOM, problem=problems[:2], budget=200).unwrapped.labels

    def held_out(labels, problem):
        policy = Agent(lambda _: np.ones(2), trained_on=labels)
        return evaluate(CUSTOM, policy, problem=problem, budget=200, episodes=1).held_out

    assert held_out(labels, problems[2:]) is True
    assert held_out(labels, problems[1:]) is held_out(labels, problems[0]) is False
    assert held_out([CUSTOM], problems[2:]) is None


@pytest.mark.compiled
def test_a_policy_that_trained_on_the_test_split_is_marked():
    options = {"track": "recorded", "episodes": 5}
    marked = score("ea", "learners", trained_on="OCBAS-Learners-v0@test", **options)
    assert "ea was trained here" in str(marked)
    assert "trained here" not in str(
        score("ea", "learners", trained_on="OCBAS-Learners", **options)
    )
    with pytest.raises(InputError, match="split 'tests'"):
        score("ea", "learners", trained_on="OCBAS-Learners-v0@tests", **options)


@pytest.mark.compiled
def test_another_seed_plays_fresh_episodes_and_gets_no_rank():
    same, fresh = (score("ea", "learners", track="recorded", seed=seed) for seed in (None, 5))
    assert same.rows["ea"]["ids"] == {
        "OCBAS-Learners-v0": same.reference["ea"]["ids"]["OCBAS-Learners-v0"]
    }
    scores = [board.rows["ea"]["suites"]["learners"]["score"][0] for board in (same, fresh)]
    assert 0 < abs(scores[0] - scores[1]) < 0.05
    assert same.official and not fresh.official and fresh.document()["seed"] == 5
    assert "Fresh episodes, not the protocol" in str(fresh)


def test_intervals_over_tasks_cover_though_the_tasks_are_near_copies():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(25), rng.integers(1, 8, 25))
    covered = 0
    for _ in range(400):
        scores = rng.normal(size=25)[groups] + 0.1 * rng.normal(size=len(groups))
        mean, margin = _interval({"id": scores[None]}, {"id": groups})
        covered += abs(mean) < margin
    assert 0.9 < covered / 400 < 0.98
