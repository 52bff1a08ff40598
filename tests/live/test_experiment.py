"""The experiment beneath `select_best` and `plan`."""

import numpy as np
import pytest

from ocbas_gym import plan, select_best
from ocbas_gym.beliefs.cut_off import CutOff
from ocbas_gym.errors import DataWarning, SimulatorWarning
from ocbas_gym.live.checks.mistakes import MistakeWatch
from ocbas_gym.live.dispatch.base import Allocation
from ocbas_gym.live.experiment import Experiment
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.simulators.replication import Replicators
from ocbas_gym.study.question import Question

GOALS = {
    "best": {"objective": "cost"},
    "confidence": {"objective": "cost", "tolerance": 0.3, "confidence": 0.9},
    "limited": {"objective": "cost", "constraints": "wait <= 0"},
    "pareto": {"objective": ["cost", "wait"]},
}


def simulate(design, rng):
    cost, wait = rng.normal(size=2) + rng.normal(size=(4, 2))[design]
    return {"cost": 0.3 * design + cost, "wait": wait - 0.4 * design, "time": 1 + rng.random()}


def by_hand(model, asked, policy="learned", look=lambda experiment: None):
    label, policy = as_policy(policy)
    options = {"allocation": Allocation(policy, label, 150), "watch": MistakeWatch(model)}
    experiment = Experiment(range(4), list("0123"), Question.of(asked), {}, (), **options)
    run = Replicators(model, range(4), all_outputs=True)
    while task := experiment.ask():
        experiment.tell(task, experiment.read(task, run(task)))
        look(experiment)
    return experiment


def look_now_and_then(experiment):
    if experiment.results.count % 11 == 10:
        experiment.result(
            CutOff(np.array([0, 1]), np.array([9.0, 9.0]), np.array([98, 99])), "Cut."
        )
        experiment.result()
        experiment.ask_ahead(50, shrink=True)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_select_best_is_ask_run_and_tell_and_a_look_at_the_result_changes_nothing(goal, common):
    watched = by_hand(simulate, goal | {"common": common}, look=look_now_and_then)
    driven = select_best(simulate, range(4), 150, common=common, **goal)
    assert str(watched.result()) == str(watched.result()) == str(driven)
    assert not watched.pending


def test_a_look_does_not_upset_a_procedure():
    asked = {"objective": "cost", "tolerance": 1, "confidence": 0.6}
    watched = by_hand(simulate, asked, "kn", look_now_and_then)
    assert str(watched.result()) == str(select_best(simulate, range(4), 150, policy="kn", **asked))


@pytest.mark.filterwarnings("ignore::ocbas_gym.errors.SimulatorWarning")
def test_runs_that_a_result_leaves_out_stay_in_the_experiment():
    calls = iter(range(999))

    def seeded_by_a_clock(design, rng):
        return {"cost": design + np.random.default_rng(next(calls) // 12).normal(), "time": 1}

    experiment = by_hand(seeded_by_a_clock, {"objective": "cost"}, "ea")
    first, second = experiment.result(), experiment.result()
    assert "They are left out" in first.warnings[0]
    assert first.replications.sum() < experiment.results.count == 150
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


@pytest.mark.filterwarnings("ignore:No design has shown")
def test_a_warning_has_a_class_and_points_at_the_users_line(folder):
    (folder / "runs.csv").write_text("design,value\na,1\na,2\nb,3\nb,5\n")
    with pytest.warns(DataWarning, match="no column of times") as of_data:
        plan("runs.csv", 9)
    with pytest.warns(SimulatorWarning, match="same value three times") as of_simulator:
        select_best(lambda d, rng: (d + 0.5, 1), range(3), 30)
    assert {each.filename for each in [*of_data, *of_simulator]} == {__file__}
