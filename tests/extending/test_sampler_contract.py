"""The contract of every sampler. A new one needs only a line in `SAMPLERS`."""

import numpy as np
import pytest
from lower_bound import LowerBound

from ocbas_gym import Experiment, InputError, evaluate, select_best
from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.env.observation.layout import layout_for
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.question import Question
from ocbas_gym.policies import OCBAS, Agent, Sampler, Surface
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.tables.rows import Row

DESIGNS = [{"x": x} for x in range(8)]
BUDGET = 120


class LeastRun(Surface):
    """A table agent."""

    def predict(self, observation, **_):
        counts = np.asarray(observation["designs"])[..., 0]
        return (counts == counts.min()).astype(np.float32), None

    answer = "means"


SAMPLERS = {
    "rule": lambda: {"policy": "ocbas"},
    "rule by observation": lambda: {"policy": Agent(lambda seen: OCBAS().predict(seen)[0])},
    "rounds": lambda: {"policy": "kn", "tolerance": 0.01, "confidence": 0.999_99},
    "search": lambda: {"factors": True},
    "table": lambda: {"policy": LeastRun()},
    "external": lambda: {"policy": LowerBound()},
}
every_sampler = pytest.mark.parametrize("options", SAMPLERS.values(), ids=SAMPLERS)


def simulate(design, rng):
    return rng.normal(0.7 * abs(design["x"] - 3), 0.5), 1


def drive(experiment, at_once):
    """Tell each round's runs in reverse order. Return the size of each round."""
    rounds = []
    while runs := experiment.ask(at_once):
        rounds.append(len(runs))
        for run in reversed(runs):
            experiment.tell(run, simulate(run.design, run.rng))
    return rounds


@every_sampler
def test_it_spends_the_budget_finds_the_best_and_repeats_itself(options):
    first, second = (select_best(simulate, DESIGNS, BUDGET, **options()) for _ in range(2))
    assert (first.best, first.time_spent) == ({"x": 3}, BUDGET)
    assert first.replications.tolist() == second.replications.tolist()


@every_sampler
@pytest.mark.parametrize("at_once", [5, 1_000])
def test_it_counts_pending_runs_toward_the_budget(options, at_once):
    experiment = Experiment(DESIGNS, BUDGET, **options())
    rounds = drive(experiment, at_once)
    assert experiment.done
    assert (sum(rounds), 1 < max(rounds) <= at_once) == (BUDGET, True)


@every_sampler
def test_it_carries_on_from_a_log_with_runs_that_were_cut_off(options, folder):
    first = Experiment(DESIGNS, BUDGET, log="runs.csv", **options())
    told, cut = first.ask(2)
    first.tell(told, simulate(told.design, told.rng))
    first.cut_off(cut)
    second = Experiment(DESIGNS, BUDGET, log="runs.csv", **options())
    assert sum(drive(second, 3)) == BUDGET - 1
    assert second.result().best == {"x": 3}


@every_sampler
def test_it_counts_the_replications_of_a_batch(options):
    def four(design, rng):
        return rng.normal(0.7 * abs(design["x"] - 3), 0.5, 4), 4

    assert select_best(four, DESIGNS, BUDGET, batch=4, **options()).replications.sum() == BUDGET


def test_an_external_sampler_is_stopped_at_the_confidence():
    result = select_best(simulate, DESIGNS, policy=LowerBound, tolerance=0.3, confidence=0.95)
    assert (result.best, result.confident, result.policy) == ({"x": 3}, True, "LowerBound")


@pytest.mark.parametrize("proposal", [-1, 8, 0.5, "a"])
def test_a_proposal_that_is_no_design_is_refused(proposal):
    class Wrong(Sampler):
        def propose(self, study, pending, n):
            return [proposal]

    with pytest.raises(InputError, match=r"Wrong proposed .* from 0 to 7"):
        select_best(simulate, DESIGNS, BUDGET, policy=Wrong())


def test_a_sampler_is_refused_in_an_environment():
    with pytest.raises(InputError, match="LowerBound is a sampler"):
        evaluate("OCBAS-Uniform-v0", LowerBound())


def test_the_predict_of_a_subclass_is_called():
    class OnlyTheLast(OCBAS):
        def predict(self, observation, **_):
            return np.eye(8, dtype=np.float32)[[-1]], None

    assert select_best(simulate, DESIGNS, BUDGET, policy=OnlyTheLast()).replications[-1] > 80
    assert set(select_best(simulate, DESIGNS, BUDGET, policy=LeastRun()).replications) == {15}


GOALS = [{}, {"top": 2, "tolerance": 0.1}, {"common": True, "confidence": 0.9}]
GOALS += [{"objective": "cost", "constraints": "wait <= 1"}, {"objective": ["cost", "wait"]}]


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_a_rule_decides_from_the_study_as_it_does_from_the_observation(goal):
    question, rng = Question.of(goal), np.random.default_rng(0)
    results = Results(5, question, seen=["cost", "wait"])
    for design, count in enumerate([9, 14, 6, 3, 11]):
        for number, (cost, wait) in enumerate(rng.normal(size=(count, 2)) + design / 4):
            outputs = {"cost": cost, "wait": 1 - wait} if "objective" in goal else None
            results.add(Row(design, number, cost, 1 + design, outputs=outputs))
    progress = Progress(np.array([results.spent]), np.array([20.0]), 1_000.0)
    snapshot = OwnRuns(results).study(results.busy).snapshot(progress)
    observation = encode(snapshot, layout_for(question, 5))[:, 0]
    for policy in (kind() for kind in POLICIES.values() if not kind().refusal(question)):
        shares = policy.shares_for(snapshot, None, True)[0]
        seen = policy.predict(observation, None, np.array([True]))[0]
        np.testing.assert_allclose(shares / shares.sum(), seen, atol=1e-3, err_msg=policy.name)
