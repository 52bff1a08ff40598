"""A goal needs one file and one line in the table."""

import gymnasium as gym
import numpy as np
import pytest
from below_threshold import BelowThreshold
from scipy.stats import norm

from helpers import ROOT, play, standard_error
from ocbas_gym import InputError, Observation, evaluate, plan, select_best
from ocbas_gym.inference.goals import table
from ocbas_gym.policies import EA
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.compiled

CUSTOM = "OCBAS-Custom-v0"
MEANS = np.array([1.5, 0.0, 0.7, 3.0, 1.3])
PROBLEM = Normal(MEANS, 1, mean_times=1, time_law="constant", correlation=0.5)


@pytest.fixture(autouse=True)
def _the_line_in_the_table(monkeypatch):
    monkeypatch.setattr(table, "GOALS", [BelowThreshold, *table.GOALS])


def simulate(design, rng):
    return rng.normal(MEANS[design]), 1


@pytest.mark.parametrize("ending", [{}, {"confidence": 0.99, "tolerance": 0.1}])
@pytest.mark.parametrize("common", [False, True])
def test_it_runs_through_gym_make(ending, common):
    options = {"problem": PROBLEM, "budget": 5_000, "shuffle": False, "common": common}
    env = gym.make(CUSTOM, threshold=1, **options, **ending)
    seen = Observation(env.reset(seed=0)[0])
    assert seen.chosen.tolist() == (env.unwrapped.statistics.means < 1).tolist()
    _, rewards, info = play(env, EA(), seed=0)
    assert info["chosen"].tolist() == (MEANS < 1).tolist()
    assert (info["selected"], info["is_success"], rewards[-1]) == (1, True, 1)
    assert (env.unwrapped.time_spent < 5_000) == info.get("confident", False) == bool(ending)


def test_evaluate_gives_the_closed_form_on_a_budget():
    result = evaluate(CUSTOM, "ea", problem=PROBLEM, threshold=1, budget=100, episodes=4_000)
    exact = norm.cdf(np.abs(MEANS - 1) * 20**0.5).prod()
    assert result.pcs[0] == pytest.approx(exact, abs=4 * standard_error(exact, 4_000))


def test_evaluate_keeps_a_confidence_with_every_design_on_the_tolerance():
    problem = Normal([0.75, 1.25] * 2, 1, mean_times=1)
    goal = {"threshold": 1, "tolerance": 0.25, "confidence": 0.9}
    result = evaluate(CUSTOM, "ea", problem=problem, budget=1e5, episodes=2_000, **goal)
    assert 1 > result.pcs[0] > 0.9 - 3 * standard_error(0.9, 2_000)
    assert result.capped[0] == 0


@pytest.mark.parametrize("ending", [{"budget": 3_000}, {"confidence": 0.99, "tolerance": 0.1}])
def test_it_runs_through_select_best_and_plan(ending, folder):
    result = select_best(simulate, range(5), policy="ea", threshold=1, log="runs.csv", **ending)
    assert result.top == [1, 2]
    assert result.confident == ("confidence" in ending)
    assert "Designs under the threshold: 1; 2 (estimated PCS" in str(result)
    assert plan("runs.csv", 100, threshold=2.2).top == ["1", "2", "4", "0"]


def test_the_answer_may_be_empty():
    result = select_best(simulate, range(5), 500, policy="ea", threshold=-2)
    assert (result.best, result.top, result.candidates) == (None, [], [])


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [("ocbas", {}, "ocbas looks for the best mean"), ("ea", {"top": 2}, "top=2 does not go with")],
)
def test_what_it_does_not_go_with_is_refused_by_name(policy, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(CUSTOM, policy, problem=PROBLEM, budget=100, threshold=1, **options)


def test_the_guide_shows_this_very_goal():
    source = (ROOT / "tests/extending/below_threshold.py").read_text("utf-8")
    assert source[source.index("@dataclass") :] in (ROOT / "docs/reference/adding.md").read_text(
        "utf-8"
    )
