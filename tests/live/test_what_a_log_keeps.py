"""What a live run learns reaches its log, so that its resumption and `plan` agree with it."""

import itertools
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cases.simulated_clock import Workers, simulated, trap
from helpers import rows_of
from ocbas_gym import Experiment, InputError, SimulatorError, plan, select_best
from ocbas_gym.live import outages
from ocbas_gym.problems import Replay
from ocbas_gym.simulators.replication import Result, Task

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*failed and were skipped", "ignore:.*failed runs? with no value"
)


def never(design, rng):
    raise AssertionError("it was run")


def assert_same(live, *others):
    for other in others:
        assert (other.top, other.candidates) == (live.top, live.candidates)
        assert (other.confident, other.warnings) == (live.confident, live.warnings)
        np.testing.assert_equal((other.pcs, other.outputs), (live.pcs, live.outputs))


def robot(design, rng):
    chance, steps = {"bold": (0.9, 20), "careful": (0.999, 30)}[design]
    arrived = rng.random() < chance
    return {"success": arrived, "steps": rng.normal(steps) if arrived else None, "time": 1}


@pytest.mark.parametrize("common", [False, True])
def test_a_run_that_lacks_one_output_keeps_its_others(folder, common):
    goal = {"objective": "steps", "constraints": "success >= 0.98", "common": common}
    designs = ["bold", "careful"]
    live = select_best(robot, designs, 400, on_failure="skip", log="runs.csv", **goal)
    by_pandas = pd.read_csv("runs.csv").groupby("design")[["success", "steps"]].mean()
    assert live.best == "careful"
    assert live.failures[0] > 0
    replay = Replay.from_csv("runs.csv", outputs=["steps", "success"])
    for name in by_pandas:
        np.testing.assert_allclose(live.outputs[name], by_pandas[name])
        np.testing.assert_allclose(replay.output_means[name], by_pandas[name])
    assert_same(live, plan("runs.csv", 9, **goal))
    assert not plan("runs.csv", 9, objective="max success").failures.any()


@pytest.mark.parametrize("lacking", [{"wait": None}, {"wait": np.inf}, {}])
def test_an_output_that_a_first_run_lacks_never_blocks_the_log(folder, lacking):
    def run(budget, lacks=False):
        logged = Path("runs.csv").exists() and {row["cost"] for row in rows_of("runs.csv")}
        new_runs = itertools.count(not lacks)

        def simulate(design, rng):
            cost, wait = rng.normal([design, -design]).tolist()
            has_wait = repr(cost) in (logged or ()) or next(new_runs)
            return {"cost": cost, "time": 1} | ({"wait": wait} if has_wait else lacking)

        options = {"constraints": "wait <= 9", "on_failure": "skip", "log": "runs.csv"}
        return select_best(simulate, [0, 5], budget, objective="cost", **options)

    if lacking:
        run(20, lacks=True)
    else:
        with pytest.raises(InputError, match="give it as None"):
            run(20, lacks=True)
    run(30)
    assert run(40, lacks=True).failures.sum() == 1 + bool(lacking)  # a lone failure is run again


@pytest.mark.filterwarnings("ignore:.*has failed in every run")
def test_plan_takes_a_log_in_which_a_design_has_only_failed(folder):
    def simulate(design, rng):
        return {"cost": rng.normal(design), "wait": rng.normal() if design else np.inf, "time": 1}

    goal = {"objective": "cost", "constraints": "wait <= 5"}
    live = select_best(simulate, [0, 3, 6], 90, on_failure="skip", log="runs.csv", **goal)
    planned = plan("runs.csv", 9, designs=[0, 3, 6], **goal)
    assert (live.best, planned.replications[0]) == (3, 0)
    assert_same(live, planned)


@pytest.mark.parametrize("common", [False, True])
def test_a_run_made_again_under_one_goal_counts_once_under_another(folder, common):
    def model(lacking, shift):
        def simulate(design, rng):
            wait = None if rng.random() < lacking else rng.normal()
            return {"cost": rng.normal(design + shift), "wait": wait, "time": 1}

        return simulate

    options = {"objective": "cost", "common": common, "log": "runs.csv"}
    select_best(model(0.3, 0), [0, 1], 40, **options)
    mended = select_best(
        model(0, 0.01), [0, 1], 40, constraints="wait <= 9", rerun_failures=True, **options
    )
    assert len(rows_of("runs.csv")) > 45
    for result in (
        select_best(never, [0, 1], 40, **options),
        plan("runs.csv", 9, objective="cost"),
    ):
        assert result.statistics.replications.sum() == 40
        np.testing.assert_array_equal(result.means, mended.means)


def timed_log(folder, slow_runs):
    rng = np.random.default_rng(0)
    rows = [f"erratic,{rng.normal(1, 0.1)},{rng.uniform(1, 2)},{n}" for n in range(1, 41)]
    rows += [f"steady,{rng.normal(2, 0.1)},{rng.uniform(2, 3)},{n}" for n in range(1, 41)]
    rows += [f"erratic,failed,30,{41 + n}" for n in range(slow_runs)]
    rows += [f"steady,failed,0.01,{41 + n}" for n in range(5)]
    (folder / "runs.csv").write_text("\n".join(["design,loss,time,replication", *rows, ""]))
    return pd.read_csv("runs.csv").query("time > 0.01").groupby("design").time.mean()


def test_a_limit_on_the_time_counts_time_outs_but_not_quick_crashes(folder):
    mean_times = timed_log(folder, slow_runs=10)
    goal = {"objective": "loss", "constraints": "time <= 4"}
    planned = plan("runs.csv", 9, **goal)
    assert planned.best == "steady"
    np.testing.assert_allclose(planned.outputs["time"], mean_times)
    experiment = Experiment(planned.designs, 1e4, log="told.csv", policy="ea", **goal)
    rows = {(row["design"], int(row["replication"])): row for row in rows_of("runs.csv")}
    while rows:
        (run,) = experiment.ask()
        if (row := rows.pop((run.name, run.number), None)) and row["loss"] == "failed":
            experiment.fail(run, time=float(row["time"]))
        elif row:
            experiment.tell(run, {"loss": float(row["loss"])}, time=float(row["time"]))
    np.testing.assert_allclose(experiment.result().outputs["time"], mean_times)


def test_a_choice_with_time_outs_is_not_sure_to_meet_a_limit_on_the_time(folder):
    timed_log(folder, slow_runs=1)
    with pytest.warns(UserWarning, match="1 run of 'erratic' passed the time limit"):
        planned = plan("runs.csv", objective="loss", constraints="time <= 20", confidence=0.9)
    assert (planned.best, planned.confident) == ("erratic", False)


class CountingRuns(Workers):
    """Its simulator reports a time of 1, whatever the clock says."""

    def collect(self, wait=True):
        ended = super().collect(wait)
        return [e._replace(result=e.result._replace(time=1.0, clocked=False)) for e in ended]


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("kind", [Workers, CountingRuns])
def test_the_runs_that_a_deadline_cut_off_are_allowed_for_from_the_log(folder, kind, common):
    workers = kind(trap, 64)
    with simulated(workers):
        live = select_best(trap, range(10), deadline=workers.deadline, log="l.csv", common=common)
        reopened = Experiment(range(10), 1e6, log="l.csv", common=common)
        assert_same(live, reopened.result(), plan("l.csv", 9, designs=range(10)))
    finished = pd.read_csv("l.csv").groupby("design").value.mean()
    assert live.means.mean() > finished.mean() + 0.25
    assert live.cut_off.sum() == len(reopened.pending) == 64
    cut_off = sorted((task.design, task.number + 1) for task in workers.under_way())
    assert sorted((run.design, run.number) for run in reopened.ask(64)) == cut_off


@pytest.mark.filterwarnings("ignore:The runs that were cut off")
def test_a_slow_run_that_was_cut_off_is_run_again_and_counts(folder):
    slow = np.random.default_rng([0, 0, 20]).random()

    def risky(design, rng):
        is_slow = rng.random() == slow
        return rng.normal(900 if is_slow else 5 * design), 1e4 if is_slow else 1

    options = {"log": "runs.csv", "tolerance": 0.5, "confidence": 0.9, "warmup": 40}
    workers = Workers(risky, 2)
    with simulated(workers):
        first = select_best(risky, [0, 1], deadline=workers.deadline, **options)
    assert (first.best, first.confident, first.cut_off.tolist()) == (0, False, [1, 0])
    assert "could change the choice" in first.warnings[0]
    assert not plan("runs.csv", tolerance=0.5, confidence=0.9).confident
    resumed = select_best(risky, [0, 1], 1e3, **options)
    assert (resumed.best, resumed.cut_off.sum(), resumed.warnings) == (1, 0, [])


@pytest.mark.parametrize("common", [False, True])
def test_a_run_may_be_cut_off_before_any_has_finished(common):
    experiment = Experiment([0, 1], 100, common=common)
    experiment.cut_off(experiment.ask(1)[0], 40)
    result = experiment.result()
    assert (result.cut_off.sum(), result.confident) == (1, False)


@pytest.mark.parametrize(("width", "most_lost"), [(2, 1), (12, 4)])
def test_a_design_whose_runs_never_end_gets_only_its_share_of_the_workers(width, most_lost):
    def simulate(design, rng):
        return rng.normal(design), 1e9 if design == 1 else 20

    workers = Workers(simulate, width)
    with simulated(workers):
        result = select_best(simulate, range(3), deadline=workers.deadline)
    assert result.cut_off[1] == most_lost
    assert result.replications.sum() > 0.9 * (width - most_lost) * workers.deadline / 20
    assert "timeout" in result.warnings[0]


def test_a_design_whose_first_run_is_late_is_not_kept_from_the_budget():
    late = np.random.default_rng([0, 0, 0]).random()

    class LateWorker(Workers):
        def collect(self, wait=True):
            return [e._replace(result=e.result._replace(time=1.0)) for e in super().collect(wait)]

    def simulate(design, rng):
        return rng.normal(design) if (own := rng.random()) != late else 0.0, 1 + 999 * (own == late)

    with simulated(LateWorker(simulate, 2)):
        result = select_best(simulate, range(3), 120, deadline=3_000)
    assert (result.best, result.time_spent) == (0, 120)
    assert result.replications[0] > 25


@pytest.mark.filterwarnings("ignore:The first call")
def test_a_first_call_that_is_left_out_stays_out(folder, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def simulate(design, rng):
        seconds = rng.normal(1 + design, 0.1) + 500 * (now[0] == 0)
        now[0] += seconds
        return seconds

    live = select_best(simulate, [0, 1], 1_500, log="runs.csv", policy="ea")
    assert "The first call" in live.warnings[0]
    resumed = select_best(never, [0, 1], 1_500, log="runs.csv")
    assert_same(live, resumed, plan("runs.csv", 9, designs=[0, 1]))
    assert Replay.from_csv("runs.csv").true_means[0] == pytest.approx(live.means[0])


class CountingSeeds(Workers):
    """Each of two copies of the model seeds itself by how many calls it has had."""

    def start(self, task: Task) -> None:
        self.calls = getattr(self, "calls", {})
        self.calls[task.design] = calls = self.calls.get(task.design, -1) + 1
        call = 1 + calls // 16 * 8 + calls % 8
        value = np.random.default_rng(call).normal(task.design)
        self._running.append((self.now + 1, task, Result(value, 1.0, 1.0, call=call)))


def test_repeats_that_only_the_live_run_can_see_stay_out(folder):
    with simulated(CountingSeeds(None, 1)):
        live = select_best(never, [0, 1], 128, log="runs.csv", policy="ea")
        assert_same(live, plan("runs.csv", 9, designs=[0, 1]))
    assert "counts its own seeds" in live.warnings[0]
    assert (live.replications.sum(), np.isnan(live.pcs)) == (64, True)


def fixed_cost(n, rng):
    return {"cost": 10.0 * n, "wait": rng.normal(14 / n, 2), "time": 1}


@pytest.mark.filterwarnings("ignore:.*shown no spread", "ignore:.*has several rows, which differ")
@pytest.mark.parametrize("in_one_file", [False, True])
def test_repeats_are_judged_by_every_output_that_the_goal_reads(folder, in_one_file):
    goal = {"objective": "cost", "constraints": "wait <= 5"}

    def runs_counted(seeds):
        logs = [folder / f"{seeds}-{job}.csv" for job in range(len(seeds))]
        for log, seed in zip(logs, seeds, strict=True):
            select_best(fixed_cost, [2, 3, 4], 60, log=log, seed=seed, **goal)
        (folder / "all.csv").write_text("".join(log.read_text() for log in logs))
        return plan("all.csv" if in_one_file else logs, 1, **goal).statistics.replications.sum()

    assert runs_counted([0, 1, 2]) == 180
    with pytest.warns(UserWarning, match="left out"):
        assert runs_counted([2, 2, 2]) == 60


def test_failures_in_a_row_are_not_pasted_rows(recwarn):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"design": np.arange(120) // 60, "value": rng.normal(size=120), "time": 1})
    table.loc[70:89, "value"] = np.nan
    plan(table, 9, objective="value")
    assert not [each for each in recwarn if "repeat" in str(each.message)]


@pytest.mark.compiled
@pytest.mark.parametrize("numbers", [(0,), (1, 2)])
def test_a_seed_on_which_every_design_fails_is_no_endless_outage(monkeypatch, numbers):
    monkeypatch.setattr(outages, "PAUSE_SECONDS", 0)
    bad = {np.random.default_rng([0, 2**32 - 1, number]).random() for number in numbers}

    def simulate(design, rng):
        return np.nan if rng.random() in bad else design + rng.normal() * (1 + design / 50), 1

    result = select_best(simulate, range(110), 700, common=True, on_failure="skip")
    assert (result.time_spent, result.failures.tolist()) == (700, [len(numbers)] * 110)
    assert result.best == 0
    assert result.replications.min() >= 2
    assert not [warning for warning in result.warnings if "outage" in warning]


@pytest.mark.parametrize(
    ("goal", "takes_a_number"),
    [
        ({"objective": "cost"}, True),
        ({"objective": "design", "constraints": "wait <= 9"}, True),
        ({"objective": "cost", "constraints": "wait <= 9"}, False),
        ({"objective": "time"}, False),
    ],
)
def test_advice_on_failures_names_only_what_the_goal_takes(goal, takes_a_number):
    def simulate(design, rng):
        if design == 1 and rng.random() < 0.4:
            raise RuntimeError
        return {"cost": rng.normal(9 * design), "wait": rng.normal(), "time": design + rng.random()}

    with pytest.raises(SimulatorError) as stopped:
        select_best(simulate, [1, 2], 90, **goal)
    skipping = select_best(simulate, [1, 2], 90, on_failure="skip", **goal)
    assert ("a value to count them as" in str(stopped.value)) == takes_a_number
    assert ("give on_failure a number" in skipping.warnings[0]) == takes_a_number
