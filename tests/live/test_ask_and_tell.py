"""`Experiment`, as someone who owns the loop uses it."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from helpers import rows_of
from ocbas_gym import Command, Experiment, InputError, SimulatorError, plan, select_best
from ocbas_gym.errors import SimulatorWarning

pytestmark = pytest.mark.filterwarnings("ignore:There are fewer than two")

DESIGNS = [0.0, 1.0, 2.0]


def simulate(design, rng):
    return rng.normal(design), 1 + design


def play(experiment, at_once=4, model=simulate):
    while not experiment.done:
        for run in reversed(experiment.ask(at_once)):
            experiment.tell(run, model(run.design, run.rng))
    return experiment.result()


def opened(budget=120, **options):
    return Experiment(DESIGNS, budget, log="runs.csv", **options)


@pytest.mark.parametrize("common", [False, True])
def test_in_any_order_the_runs_are_those_of_select_best(folder, common):
    play(opened(common=common, seed=2))
    select_best(simulate, DESIGNS, 900, log="serial.csv", common=common, seed=2, policy="ea")
    rows, serial = rows_of("runs.csv"), rows_of("serial.csv")
    assert all(row in serial for row in rows)
    assert 120 <= sum(float(row["time"]) for row in rows) < 120 + 3


def test_a_run_may_be_told_by_another_experiment_long_after(folder):
    runs = pickle.loads(pickle.dumps(opened(seed=4).ask(5)))
    later = opened(seed=4)
    assert later.pending == runs
    assert [run.seed for run in later.pending] == [run.rng.integers(2**31) for run in runs]
    for run in runs:
        opened(seed=4).tell(run, run.design)
    assert not later.pending
    assert later.result().replications.tolist() == [2, 2, 1]
    assert len(rows_of("runs.csv")) == 5


def test_many_may_tell_one_log_at_once(folder):
    runs = opened().ask(12)
    together = threading.Barrier(4)

    def job(part):
        experiment = opened()
        together.wait(300)
        for run in runs[part::4]:
            experiment.tell(run, run.number)

    with ThreadPoolExecutor(4) as jobs:
        list(jobs.map(job, range(4)))
    assert opened().result().means.tolist() == [2.5] * 3


def test_while_runs_are_pending_the_log_is_still_a_table_of_numbers(folder):
    experiment = opened()
    first, second, third = experiment.ask(3)
    experiment.tell(second, 4.5, time=2)
    experiment.cut_off(third, 7)
    table = pd.read_csv("runs.csv")
    assert table.groupby("design").value.mean().dropna().to_dict() == {1.0: 4.5}
    assert table.time.sum() == 2
    assert table.replication.tolist() == [
        *(f"1 pending on stream 0 {design}" for design in range(3)),
        "1",
        "1 cut off after 7.0 on stream 0 2",
    ]
    assert experiment.ask() == [third]
    assert experiment.pending == [first, third]


def test_a_pending_row_may_be_filled_in_with_a_spreadsheet(folder):
    experiment = opened()
    experiment.ask(3)
    table = pd.read_csv("runs.csv", dtype={"design": str})
    table.loc[[0, 2], ["value", "time"]] = [[1.5, 2], [3.25, 2]]
    table["replication"] = table.replication.str.replace(" ", "\u00a0")
    table[::-1].to_csv("runs.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    (run,) = experiment.pending
    experiment.tell(run, (2.5, 2))
    assert plan("runs.csv", 9, designs=DESIGNS).means.tolist() == [1.5, 2.5, 3.25]
    assert not opened().pending


def test_a_mistaken_tell_is_named_and_changes_nothing(folder):
    experiment = opened()
    told, waiting = experiment.ask(2)
    experiment.tell(told, 1.0, time=5)
    before = (folder / "runs.csv").read_bytes()
    stranger = Experiment(DESIGNS, 9, seed=1).ask(2)[1]
    for arguments, cause in [
        ((told, 2.0), "Replication 1 of design '0.0' has been told already"),
        ((stranger, 2.0), "was never asked for"),
        (([waiting], 2.0), "Expected a run"),
        ((waiting, "2.0"), "must return a number"),
        ((waiting, (2.0, -1)), "time is negative"),
        ((waiting, 2.0), "has no time, though earlier runs have"),
        ((waiting, (2.0, 1), 1), "Leave time= out"),
    ]:
        with pytest.raises(InputError, match=cause):
            experiment.tell(*arguments)
    with pytest.raises(InputError, match="told already"):
        experiment.fail(told)
    assert (folder / "runs.csv").read_bytes() == before
    assert experiment.pending == [waiting]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": None}, "Give a budget, or a confidence"),
        ({"deadline": 60}, "has no clock"),
        ({"workers": 2}, "an option of select_best"),
        ({"batch": 0}, "batch must be"),
        ({"policy": "kn", "confidence": 0.9, "tolerance": 1, "on_failure": "skip"}, "needs every"),
    ],
)
def test_bad_options_are_named_before_a_log_is_made(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(**options)
    assert not list(folder.iterdir())


@pytest.mark.filterwarnings("ignore:.*(failed|stands in)")
@pytest.mark.parametrize(("on_failure", "mean"), [(None, 1.0), ("skip", 1.0), (7, 5.0)])
def test_a_failure_is_logged_at_once_with_its_reason(folder, on_failure, mean):
    experiment = opened(on_failure=on_failure)
    runs = [run for run in experiment.ask(9) if run.design == 0]
    experiment.tell(runs[0], (1.0, 4))
    experiment.fail(runs[1], "no licence")
    experiment.tell(runs[2], (np.nan, 2))
    for result in (experiment.result(), opened().result()):
        assert (result.means[0], result.failures[0], result.times[0]) == (mean, 2, 4 + 4 + 2)
    assert rows_of("runs.csv")[-2]["replication"] == "2 failed: no licence"
    assert opened(rerun_failures=True).ask(2) == runs[1:]


@pytest.mark.parametrize("options", [{"on_failure": "stop"}, {"policy": "kn"}])
def test_a_failure_that_cannot_count_stays_pending(options):
    experiment = Experiment(DESIGNS, tolerance=1, confidence=0.9, **options)
    (run,) = experiment.ask()
    with pytest.raises(SimulatorError, match="still pending"):
        experiment.fail(run)
    assert experiment.pending == [run]


def test_an_experiment_in_which_everything_fails_ends_with_no_answer(folder):
    with pytest.warns(UserWarning, match="Every run so far"):
        result = play(opened(), model=lambda *_: np.nan)
    assert (result.best, result.failures.tolist()) == (None, [12] * 3)
    assert "not over" not in str(result)
    assert "Every run so far has failed" in result.warnings[0]
    with pytest.warns(UserWarning, match="failed"):
        assert plan("runs.csv", 9).replications.tolist() == [3] * 3


def test_before_any_time_is_known_it_hands_out_only_a_warm_up():
    assert len(Experiment(DESIGNS, 600).ask(1_000)) == 5 * len(DESIGNS)
    assert len(Experiment(DESIGNS, 7).ask(1_000)) == 7


def test_it_is_neither_done_nor_confident_while_a_run_is_out():
    experiment = Experiment([0, 50], tolerance=1, confidence=0.9)
    (slow,) = experiment.ask()
    while runs := experiment.ask():
        experiment.tell(runs[0], runs[0].rng.normal(runs[0].design))
    assert not (experiment.done or experiment.result().confident)
    assert "1 run is pending." in " ".join(str(experiment.result()).split())
    with pytest.warns(SimulatorWarning, match="waiting for 1 run"):
        for _ in range(1_000):
            experiment.ask()
    experiment.tell(slow, 0.3)
    assert experiment.done
    assert experiment.result().confident


def test_an_output_that_the_first_result_lacks_may_still_come(folder):
    experiment = opened(objective="steps", constraints="success >= 0.5")
    first, second = experiment.ask(2)
    with pytest.raises(InputError, match="Did you mean 'step'"):
        experiment.tell(first, {"success": 1, "step": 3})
    with pytest.warns(SimulatorWarning, match="no output 'steps'"):
        experiment.tell(first, {"success": 0})
    experiment.tell(second, {"success": 1, "steps": 20})
    rows = [(row["success"], row["steps"]) for row in rows_of("runs.csv")]
    assert rows == [("0.0", ""), ("1.0", "20.0")]


def test_a_simulator_that_edits_its_design_leaves_the_experiments_alone():
    experiment = Experiment([{"n": 1}, {"n": 2}], 9)
    experiment.ask()[0].design.clear()
    assert experiment.pending[0].design == {"n": 1}


def test_it_carries_on_a_programs_log_with_that_programs_seeds(folder):
    program = Command("sh -c 'echo $1' {design} {seed}", max_seed=30_000)
    select_best(program, DESIGNS, 1e-9, log="runs.csv", common=True)
    (logged,) = rows_of("runs.csv")
    assert opened(common=True).ask()[0].seed == float(logged["value"])


def test_it_does_not_write_to_a_log_that_select_best_has(folder, monkeypatch):
    monkeypatch.setattr("ocbas_gym.live.experiment.PATIENCE_SECONDS", 0)
    with pytest.raises(SimulatorError, match="Another run is writing"):
        select_best(lambda *_: opened(), DESIGNS, 9, log="runs.csv")


def test_a_log_that_cannot_hold_pending_runs_is_refused_with_the_fix(folder):
    (folder / "runs.csv").write_text("design,value,time\n0.0,1,1\n")
    with pytest.raises(InputError, match="Add one"):
        opened()
    (folder / "runs.csv").write_text("design,value,time,replication\n0.0,1,1,\n")
    assert play(opened()).best == 0


@pytest.mark.filterwarnings("ignore:.*has no column for")
def test_columns_that_someone_adds_beside_pending_runs_are_kept(folder):
    experiment = opened(objective="cost")
    runs = experiment.ask(3)
    table = pd.read_csv("runs.csv", dtype=str)
    table.insert(1, "bench", ["3", "4", "4"])
    table.to_csv("runs.csv", index=False)
    assert experiment.pending == runs
    experiment.tell(runs[0], {"cost": 2})
    assert [row["bench"] for row in rows_of("runs.csv")[:3]] == ["3", "4", "4"]
    assert (opened(objective="cost").pending, experiment.result().failures.sum()) == (runs[1:], 0)


def test_a_log_with_no_run_yet_takes_any_goal_and_batch(folder):
    opened(objective="cost")
    runs = opened(batch=3).ask(2)
    opened(batch=3).tell(runs[1], [1, 2, 6])
    assert opened(batch=3).result().means[1] == 3


@pytest.mark.parametrize("goal", [{}, {"common": True}, {"constraints": "wait <= 9"}])
def test_a_large_round_is_spread_as_small_ones_would_be(goal):
    """Two rivals are as close as each other, so neither should have the whole round."""
    experiment = Experiment([0, 1, 1.01, 30], 1e5, objective="cost", confidence=0.99, **goal)
    for run in experiment.ask(20):
        noise = np.random.default_rng(int(run.design * 100)).permutation([-4, -2, 0, 2, 4])
        experiment.tell(run, {"cost": run.design + noise[run.number - 1], "wait": run.number / 9})
    designs = [run.design for run in experiment.ask(300)]
    assert min(map(designs.count, (0, 1, 1.01))) > 50
    assert designs.count(30) < 5
