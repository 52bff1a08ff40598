"""An environment and a live run that are fed the same replications agree."""

import numpy as np
import pytest
from below_threshold import BelowThreshold

from helpers import custom, draws, draws_of
from ocbas_gym import Observation, evaluate, select_best
from ocbas_gym.benchmark.episodes import begin
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals import table
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.question import Question
from ocbas_gym.live.state import Setup, State
from ocbas_gym.policies import OCBAS, Rule
from ocbas_gym.policies.samplers.base import Allocation
from ocbas_gym.problems import Normal
from ocbas_gym.simulators.replication import Result
from ocbas_gym.space.designs import Designs
from ocbas_gym.tables.rows import Row

pytestmark = pytest.mark.compiled

PROBLEM = Normal([0.8, 0, 1.6, 1.2, 0.3], [1, 1.3, 0.7, 2, 1], [4, 6, 3, 5, 8], correlation=0.6)
GOALS = {"best": {}, "tolerance": {"tolerance": 0.2}, "top": {"top": 2}, "new": {"threshold": 0.55}}


@pytest.fixture(autouse=True)
def _the_new_goal(monkeypatch):
    monkeypatch.setattr(table, "GOALS", [BelowThreshold, *table.GOALS])


def replications_of(batch, counts):
    """For each design, the values and times that the batch's one episode draws."""
    streams = batch.ledger.running.stream[:, 0]
    return [draws(batch.settings.problem, i, int(n), streams[i]).T for i, n in enumerate(counts)]


@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_they_have_the_same_estimates_risk_and_choice(goal, common, seed):
    env = custom(PROBLEM, 1e7, shuffle=False, common=common, confidence=0.9, **goal).unwrapped
    env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    over = False
    while not over:
        step = env._series.batch.ledger.grant.size[0]
        observation, _, over, _, info = env.step(rng.random(5) * [1, 3, 1, 2, 2])
    batch = env._series.batch

    live = Results(5, env.settings.question)
    for design, rows in enumerate(replications_of(batch, env.statistics.replications)):
        for number, (value, time) in enumerate(rows):
            live.add(Row(design, number, value, time))
    step = max(step, 0.02 * env.time_spent)
    granted = env.statistics.time_granted
    progress = Progress(np.array([granted.sum()]), np.array([step]), 1e7)
    columns = encode(OwnRuns(live).study(granted).snapshot(progress), batch.layout)
    np.testing.assert_allclose(columns[:, 0], observation, rtol=1e-5, atol=1e-7)
    assert 0 < Observation(columns[:, 0]).risk <= 0.1
    np.testing.assert_allclose(live.statistics().means, env.statistics.means)
    chosen = (
        np.flatnonzero(info["chosen"]) if "chosen" in info else info.get("top", [info["selected"]])
    )
    verdict = verdict_of(live, 0)
    assert sorted(verdict.chosen) == sorted(chosen)
    assert (verdict.chosen[0], verdict.confident) == (info["selected"], info["confident"])


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_kn_stops_at_the_same_time_with_the_same_choice(common, seed):
    goal = {"tolerance": 0.5, "confidence": 0.6, "common": common}
    options = {"problem": PROBLEM, "budget": 1e6, "shuffle": False} | goal
    played = evaluate("OCBAS-Custom-v0", "kn", episodes=1, seed=seed, **options)
    batch = begin(custom(**options).unwrapped.settings, seed, range(1))
    rows = list(map(iter, replications_of(batch, [5_000] * 5)))
    live = select_best(
        lambda i, rng: (rng.random(), *next(rows[i]))[1:], range(5), policy="kn", **goal
    )
    assert live.confident
    assert live.time_spent == pytest.approx(played.times.item())
    assert PROBLEM.true_means[live.best] == played.opportunity_cost.item()


@pytest.mark.parametrize(("action", "growth"), [("shares", 0.02), ("design", 0.2 / 40)])
def test_a_live_step_grows_as_an_environments_does(action, growth):
    steps = []

    def evenly(evidence):
        steps.append(evidence.step.item())
        return 1 / evidence.time

    rule = Rule(evenly)
    rule.action = action
    options = {"policy": rule, "confidence": 0.99}
    select_best(lambda d, rng: (rng.normal(), 1), range(40), 8_000, **options)
    assert steps[-1] == pytest.approx(growth, rel=0.05)


@pytest.mark.parametrize(
    "goal", [{"objective": "a", "constraints": "b <= 1"}, {"objective": ["a", "b"]}], ids=str
)
@pytest.mark.parametrize("common", [False, True])
def test_they_agree_on_several_outputs(goal, common):
    problem = Normal({"a": [0.8, 0, 1.6, 1.2], "b": [0.6, 1.4, 0, 1.2]}, 1, correlation=0.6)
    goal = goal | {"tolerance": {"a": 0.2, "b": 0.2}, "confidence": 0.9, "common": common}
    env = custom(problem, 1e7, shuffle=False, **goal).unwrapped
    env.reset(seed=0)
    over = False
    while not over:
        observation, _, over, _, info = env.step([1, 3, 1, 2])
    batch = env._series.batch

    live = Results(4, env.settings.question)
    for design, count in enumerate(env.statistics.replications):
        stream = batch.ledger.running.stream[design, 0]
        a, b = (draws_of(each.law, design, int(count), stream) for each in batch._draws)
        for number in range(count):
            outputs = {"a": a[0, number], "b": b[0, number]}
            live.add(Row(design, number, *a[:, number], outputs=outputs))
    snapshot = OwnRuns(live).study(env.statistics.time_granted).snapshot(batch.progress)
    ours = Observation(encode(snapshot, batch.layout)[:, 0])
    for name in ("output_gap", "output_std", "separation", "part", "risk", "chosen"):
        np.testing.assert_allclose(
            getattr(ours, name), getattr(Observation(observation), name), 1e-4, 1e-6
        )
    assert sorted(verdict_of(live, 0).chosen) == np.flatnonzero(info["chosen"]).tolist()


def test_a_live_run_is_no_worse_than_the_environment():
    """`select_best` is this loop, as test_experiment.py shows."""
    runs, options = 850, {"budget": 2_000, "shuffle": False}
    played = evaluate("OCBAS-Uniform-v0", "ocbas", episodes=runs, **options).correct[0]
    ledger = begin(settings_for("OCBAS-Uniform-v0", options), 0, range(runs)).ledger

    def is_correct(streams):
        rows = [iter(draws_of(ledger.law, i, 300, streams[i]).T.tolist()) for i in range(10)]
        allocation = Allocation(OCBAS(), "ocbas", 2_000)
        experiment = State(Setup(Designs(range(10)), Question.of({}), allocation=allocation))
        while task := experiment.ask():
            value, time = next(rows[task.design])
            experiment.tell(task, Result(value, time, 0.0, clocked=False), time)
        return experiment.results.statistics().means.argmin() == 0

    gains = np.array([is_correct(streams) for streams in ledger.running.stream.T], int) - played
    error = gains.std() / np.sqrt(runs)
    assert error < 0.011  # as from 1,500 runs that are not paired
    assert gains.mean() > -3 * error
