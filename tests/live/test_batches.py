"""A vectorised model, whose every call gives a batch of replications."""

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from in_process import ocbas
from ocbas_gym import Command, Experiment, InputError, SimulatorError, plan, select_best
from ocbas_gym.problems import Replay

SIZE = 20
GOALS = {
    "best": {"objective": "cost"},
    "top": {"objective": "cost", "top": 2},
    "kn": {"objective": "cost", "tolerance": 0.5, "confidence": 0.9, "policy": "kn"},
    "limited": {"objective": "cost", "constraints": "wait <= -0.5"},
    "pareto": {"objective": ["cost", "max wait"], "tolerance": 0.5, "confidence": 0.9},
}
ANSWERS = {"best": [0], "top": [0, 1], "kn": [0], "limited": [1], "pareto": [0]}


def one_output(design, rng):
    return rng.normal(design, 2, SIZE), 5


def two_outputs(design, rng):
    return {"cost": rng.normal(design, 1, SIZE), "wait": rng.normal(-design, 1, SIZE), "time": SIZE}


@pytest.mark.parametrize("common", [False, True])
def test_call_j_has_the_rng_of_number_j_and_each_value_is_a_row(folder, common):
    result = select_best(one_output, range(3), 100, batch=SIZE, log="l.csv", common=common, seed=7)
    assert (result.time_spent, result.replications.sum()) == (100, 20 * SIZE)
    table = pd.read_csv("l.csv")
    assert set(table.time) == {5 / SIZE}
    for design, rows in table.groupby("design"):
        stream = 2**32 - 1 if common else design
        calls = [np.random.default_rng([7, stream, j]) for j in range(len(rows) // SIZE)]
        np.testing.assert_allclose(rows.value, np.ravel([one_output(design, c)[0] for c in calls]))
        assert rows.replication.tolist() == list(range(1, len(rows) + 1))
        assert result.means[design] == pytest.approx(rows.value.mean())
    np.testing.assert_allclose(Replay.from_csv("l.csv").true_means, result.means)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("goal", GOALS)
def test_every_goal_takes_batches_by_hand_or_not(folder, goal, common):
    options = GOALS[goal] | {"batch": SIZE, "common": common}
    driven = select_best(two_outputs, range(3), 600, **options)
    experiment = Experiment(range(3), 600, log="runs.csv", **options)
    while runs := experiment.ask():
        experiment.tell(runs[0], two_outputs(runs[0].design, runs[0].rng))
    reopened = Experiment(range(3), 600, log="runs.csv", **options)
    assert driven.top == ANSWERS[goal]
    assert str(experiment.result()) == str(reopened.result()) == str(driven)


def test_a_log_resumes_at_the_next_call_and_only_with_the_same_size(folder):
    def run(budget, batch=SIZE, **options):
        return select_best(one_output, [0, 1], budget, batch=batch, log="runs.csv", **options)

    run(20)
    Experiment([0, 1], 99, batch=SIZE, log="runs.csv").ask(2)
    assert run(60, workers=2).time_spent == 60
    assert len({row["value"] for row in rows_of("runs.csv")}) == 12 * SIZE
    for other in (None, 10):
        with pytest.raises(InputError, match="Resume it with batch=20"):
            run(90, other)


@pytest.mark.filterwarnings("ignore:.*(failed|stands in)")
@pytest.mark.parametrize("on_failure", ["skip", 9])
def test_a_value_that_is_missing_fails_alone_and_a_call_that_raises_fails_whole(folder, on_failure):
    def patchy(design, rng):
        values = one_output(design, rng)[0]
        if rng.random() < 0.2:
            raise RuntimeError
        return [None, np.inf, *values[2:]], SIZE

    with pytest.raises(SimulatorError, match="no finite number for 'value' in 2 of its 20"):
        select_best(patchy, [0, 1], 400, batch=SIZE, seed=1)
    result = select_best(patchy, [0, 1], 400, batch=SIZE, on_failure=on_failure, log="runs.csv")
    failed = np.array([row["value"].startswith("failed") for row in rows_of("runs.csv")])
    assert set(failed.reshape(-1, SIZE).sum(axis=1)) == {2, SIZE}
    assert result.failures.sum() == failed.sum()
    np.testing.assert_array_equal(plan("runs.csv", 9, designs=[0, 1]).means, result.means)
    mended = select_best(one_output, [0, 1], 1, batch=SIZE, log="runs.csv", rerun_failures=True)
    assert mended.failures.sum() == 2 * (failed.reshape(-1, SIZE).sum(axis=1) == 2).sum()
    assert plan("runs.csv", 9).failures.sum() == mended.failures.sum()


@pytest.mark.parametrize(
    "form",
    [list, pd.Series, lambda v: {"value": v}, lambda v: pd.DataFrame({"value": v, "time": 1})],
)
def test_a_batch_may_come_in_any_usual_form(form):
    experiment = Experiment([0, 1], 99, batch=2)
    experiment.tell(experiment.ask()[0], form([3.0, 5.0]))
    assert (experiment.result().means[0], experiment.result().time_spent) == (4, 2)


@pytest.mark.parametrize(
    ("returned", "batch", "cause"),
    [
        (np.ones(9), None, "say how many with batch"),
        (np.ones(9), 10, r"each of 10 replications, but it has shape \(9,\)"),
        ((1.0, 2.0), 10, r"has shape \(2,\)"),
        ({"value": 1.0}, 10, "is one number"),
        (["a"] * 10, 10, "real numbers"),
    ],
)
def test_a_batch_is_never_guessed_from_a_shape(returned, batch, cause):
    with pytest.raises(SimulatorError, match=cause):
        select_best(lambda *_: returned, [0, 1], 99, batch=batch)


def test_the_command_takes_a_batch_but_a_program_does_not(folder):
    (folder / "vector.py").write_text("def f(n, rng):\n    return rng.normal(n, 1, 50), 50\n")
    done = ocbas("select", "vector:f", "--designs=1,0", "--budget=500", "--batch=50")
    assert "Best design: 0" in done.stdout
    with pytest.raises(InputError, match="batch is for a Python simulator"):
        select_best(Command("echo {design}"), [0, 1], 9, batch=5)
