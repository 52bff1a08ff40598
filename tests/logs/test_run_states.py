"""Tables whose runs did not all finish, as tuners and schedulers export them."""

import numpy as np
import pandas as pd
import pytest

from ocbas_gym import InputError, plan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SURE = {"confidence": 0.95, "tolerance": 0.1}


def trials(*more, column="state", done="COMPLETE"):
    rng = np.random.default_rng(0)
    rows = [(size, rng.normal(size, 0.1), 1, done) for size in (1, 2, 3) * 8]
    return pd.DataFrame([*rows, *more], columns=["design", "value", "time", column])


@pytest.mark.parametrize("goal", [{}, {"objective": "value"}], ids=str)
@pytest.mark.parametrize(
    ("column", "state"),
    [
        ("state", "PRUNED"),
        ("state", "TrialState.PRUNED"),
        ("trial_status", "EARLY_STOPPED"),
        ("State", "CANCELLED by 1001"),
        ("status", "killed"),
    ],
)
def test_a_run_that_was_stopped_early_gives_no_value(column, state, goal):
    planned = plan(trials((3, -99, 0.2, state), (4, -9, 0.2, state), column=column), 9, **goal)
    assert (planned.best, planned.failures.tolist()) == ("1", [0, 0, 1, 1])
    assert planned.means[2] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("goal", [{}, {"objective": "value"}], ids=str)
def test_a_number_beside_a_failure_stands_in_for_it_and_cannot_make_a_sure_winner(goal):
    harmless = plan(trials((3, 3.875, 1, "TIMEOUT")), **SURE, **goal)
    assert harmless.confident and harmless.means[2] == pytest.approx(3.1, abs=0.07)
    flattered = plan(trials(*[(3, 0.0, 1, "CRASHED")] * 200), **SURE, **goal)
    assert not flattered.confident and "decides the choice" in flattered.warnings[0]


@pytest.mark.parametrize("goal", [{}, {"objective": "value"}], ids=str)
def test_a_word_beside_a_failure_is_a_failure(goal):
    assert plan(trials((3, "BuildFailed", 1, "FAIL")), 9, **goal).failures.tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="write N/A"):
        plan(trials((3, "BuildFailed", 1, "COMPLETE")), 9, **goal)


@pytest.mark.parametrize("row", [(2, None, None, "RUNNING"), (2, -99, 0.1, "waiting")])
def test_a_run_that_has_not_ended_is_left_out_and_no_confidence_is_reached(row):
    planned = plan(trials(row), **SURE)
    assert (planned.best, planned.statistics.replications.tolist()) == ("1", [8, 8, 8])
    assert not planned.confident and "column 4 (state)" in planned.warnings[0]


@pytest.mark.parametrize("done", ["TERMINATED", "no error", "ok", "New York"])
def test_other_states_change_nothing(done):
    planned = plan(trials(done=done), **SURE)
    assert planned.confident and not planned.failures.any()


def test_rows_that_were_pasted_twice_allow_no_confidence():
    assert not plan(pd.concat([trials()] * 2), **SURE).confident
