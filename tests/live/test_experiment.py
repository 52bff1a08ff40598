"""The experiment beneath `select_best` and `plan`."""

import numpy as np
import pytest

from ocbas_gym import Experiment, plan, select_best
from ocbas_gym.errors import DataWarning, SimulatorWarning

GOALS = {
    "best": {"objective": "cost"},
    "confidence": {"objective": "cost", "tolerance": 0.3, "confidence": 0.9},
    "top": {"objective": "cost", "top": 2},
    "limited to a confidence": {
        "objective": "cost",
        "constraints": "wait <= 0",
        "tolerance": {"cost": 1, "wait": 1},
        "confidence": 0.8,
    },
    "limited": {"objective": "cost", "constraints": "wait <= 0"},
    "pareto": {"objective": ["cost", "wait"]},
}


def simulate(design, rng):
    cost, wait = rng.normal(size=2) + rng.normal(size=(4, 2))[design]
    return {"cost": 0.3 * design + cost, "wait": wait - 0.4 * design, "time": 1 + rng.random()}


def by_hand(model, budget=150, look=False, **options):
    with Experiment(range(4), budget, **options) as experiment:
        while not experiment.done:
            for run in experiment.ask():
                experiment.tell(run, model(run.design, run.rng))
                if look and run.number % 4 == 3:
                    experiment.result()
    return experiment


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_select_best_is_ask_run_and_tell_and_a_look_at_the_result_changes_nothing(goal, common):
    watched = by_hand(simulate, look=True, common=common, seed=5, **goal)
    driven = select_best(simulate, range(4), 150, common=common, seed=5, **goal)
    assert str(watched.result()) == str(watched.result()) == str(driven)
    assert not watched.pending


def test_a_look_does_not_upset_a_procedure():
    asked = {"objective": "cost", "tolerance": 1, "confidence": 0.6, "policy": "kn"}
    watched = by_hand(simulate, look=True, **asked)
    assert str(watched.result()) == str(select_best(simulate, range(4), 150, **asked))


@pytest.mark.filterwarnings("ignore:.*runs repeat earlier ones")
def test_runs_that_a_result_leaves_out_stay_in_the_experiment():
    calls = iter(range(999))

    def seeded_by_a_clock(design, rng):
        return {"cost": design + np.random.default_rng(next(calls) // 12).normal(), "time": 1}

    experiment = by_hand(seeded_by_a_clock, objective="cost", policy="ea")
    first, second = experiment.result(), experiment.result()
    assert "They are left out" in first.warnings[0]
    assert first.replications.sum() < first.time_spent == 150
    assert str(first) == str(second)


@pytest.mark.parametrize(
    ("policy", "goal", "rule"),
    [
        ("learned", "best", "learned"),
        ("learned", "confidence", "paired"),
        ("learned", "limited", "threats"),
        ("learned-v1", "pareto", "threats"),
        ("threats", "best", "paired"),
        ("score", "best", "ocbas-shrunk"),
        ("score", "limited", "score"),
        ("ea", "pareto", "ea"),
    ],
)
def test_the_verdict_names_the_rule_that_made_the_decisions(policy, goal, rule):
    result = select_best(simulate, range(4), 100, policy=policy, **GOALS[goal])
    by_that_rule = select_best(simulate, range(4), 100, policy=rule, **GOALS[goal])
    assert str(result).endswith(f"allocated by {rule}")
    assert result.policy == policy
    assert result.replications.tolist() == by_that_rule.replications.tolist()


@pytest.mark.filterwarnings("ignore::ocbas_gym.errors.VerdictWarning")
def test_a_warning_has_a_class_and_points_at_the_users_line(folder):
    (folder / "runs.csv").write_text("design,value\na,1\na,2\nb,3\nb,5\n")
    with pytest.warns(DataWarning, match="no column of times") as of_data:
        plan("runs.csv", 9)
    with pytest.warns(SimulatorWarning, match="need two each") as of_simulator:
        select_best(lambda d, rng: (rng.normal(d), 1), range(30), 9)
    assert {each.filename for each in [*of_data, *of_simulator]} == {__file__}
