"""Failures that are not a design's fault, and failures that say something of its value."""

import itertools
import time
import warnings
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import SimulatedExecutor, rows_of, spend
from ocbas_gym import Command, SimulatorError, plan, select_best
from ocbas_gym.live import failures, outages


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch, folder):
    monkeypatch.setattr(outages, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(failures, "_FIRST_PAUSE", 0.001)


def down_during(calls):
    counter = itertools.count(1)

    def simulate(design, rng):
        if next(counter) in calls:
            raise RuntimeError("no licence")
        return rng.normal(design), 1

    return simulate


@pytest.mark.parametrize("calls", [range(1, 20), range(20, 30), range(150, 210), range(295, 330)])
@pytest.mark.parametrize("options", [{}, {"common": True}])
def test_an_outage_is_not_held_against_the_designs(calls, options):
    result = select_best(down_during(calls), range(3), 300, on_failure=1e3, log="l.csv", **options)
    assert (result.best, result.failures.sum(), result.time_spent) == (0, 0, 300)
    assert len({(row["design"], row["replication"]) for row in rows_of("l.csv")}) == 300
    assert "outage" in result.warnings[0]


def test_slow_successes_during_an_outage_do_not_end_it(monkeypatch):
    executor = SimulatedExecutor(4, monkeypatch)
    inner = down_during(range(40, 90))

    def simulate(design, rng):
        result = inner(design, rng)
        executor.sleep(rng.random())
        return result

    result = select_best(simulate, range(3), 200, on_failure=1e3, executor=executor)
    assert (result.best, result.failures.sum()) == (0, 0)


def test_a_long_outage_ends_the_run_unsure_and_the_same_call_carries_on():
    def run(calls):
        return select_best(down_during(calls), range(3), 90, on_failure="skip", log="runs.csv")

    with pytest.raises(SimulatorError, match=r"(?s)no licence.*outage, so they are not logged"):
        run(range(10**9))
    with pytest.warns(UserWarning, match=r"looks like an outage.*same log"):
        cut = run(range(31, 10**9))
    assert (cut.time_spent, np.isnan(cut.pcs)) == (30, True)
    whole = run(())
    assert (whole.replications.sum(), whole.warnings) == (90, [])


def test_a_design_that_begins_to_fail_alone_is_no_outage():
    calls = Counter()

    def simulate(design, rng):
        calls[design] += 1
        return (np.nan if design == 0 and calls[0] > 20 else rng.normal(design)), 1

    with pytest.warns(UserWarning, match="failed and were skipped"):
        result = select_best(simulate, range(3), 200, on_failure="skip")
    assert result.failures.tolist() == [calls[0] - 20, 0, 0]
    assert sum(calls.values()) == result.time_spent


def test_a_stand_in_that_decides_the_winner_is_pointed_out():
    with pytest.warns(UserWarning, match=r"1 failed run decides the choice.*'0' is better"):
        assert select_best(down_during([10]), range(3), 90, on_failure=1e3, log="l.csv").best == 1
    with pytest.warns(UserWarning, match=r"decides the choice.*--rerun-failures"):
        plan("l.csv", 9)
    assert not select_best(down_during([12]), range(3), 90, on_failure=1e3).warnings


def test_logged_failures_can_be_run_again_and_no_row_is_lost():
    def run(calls, **options):
        return select_best(down_during(calls), range(3), 90, log="runs.csv", **options)

    with pytest.warns(UserWarning, match="--rerun-failures"):
        run([10, 14], on_failure=1e3)
    before = rows_of("runs.csv")
    mended = run((), rerun_failures=True)
    assert rows_of("runs.csv")[:90] == before
    assert len(rows_of("runs.csv")) == 92
    for result in (mended, run(()), plan("runs.csv", 9)):
        assert (result.best_index, result.failures.sum()) == (0, 0)
        np.testing.assert_allclose(result.means, mended.means)


def test_a_log_of_nothing_but_failures_is_tried_again(folder):
    rows = "".join(f"{d},failed,1,{n}\n" for n in range(1, 13) for d in range(3))
    (folder / "runs.csv").write_text("design,value,time,replication\n" + rows)
    result = select_best(down_during(()), range(3), 60, log="runs.csv", on_failure="skip")
    assert result.replications.sum() == 60


def test_a_retry_has_the_same_random_numbers_and_waits_longer_each_time(monkeypatch):
    slept = []
    monkeypatch.setattr(failures, "_FIRST_PAUSE", 4)
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr("ocbas_gym.live.driver.time", clock)
    clean = select_best(down_during(()), range(3), 60)
    retried = select_best(down_during([7, 8, 30]), range(3), 60, retries=2)
    np.testing.assert_array_equal(retried.means, clean.means)
    assert slept == [4, 8, 4]
    with pytest.raises(SimulatorError, match="tried 2 times"):
        select_best(down_during([7, 8]), range(3), 60, retries=1)


def timed(script, budget, **options):
    model = Command(["sh", "-c", script, "{design}", "{seed}"], duration=True)
    options |= {"timeout": 0.5, "on_failure": "skip", "policy": "ea", "log": "runs.csv"}
    return select_best(model, ["flaky", "steady"], budget, **options)


@pytest.mark.filterwarnings("ignore:.*Raise timeout")
def test_a_time_out_is_a_duration_of_at_least_the_limit_and_costs_as_much(file_clock):
    hang = f"{spend(0.6)}; sleep 600"
    script = f"if [ $0 = steady ]; then {spend(0.03)}; elif [ $(($1 % 5)) = 1 ]; then {hang}; fi"
    script += f"; {spend(0.01)}"
    first, resumed = timed(script, 2), timed(script, 1)
    lost = [row for row in rows_of("runs.csv") if row["value"].startswith("failed")]
    assert {(row["value"], row["time"]) for row in lost} == {("failed=0.5", "0.5")}
    assert first.means[0] >= 0.5 * len(lost) / first.replications[0]
    np.testing.assert_allclose(resumed.means, first.means)


def test_a_winner_with_time_outs_is_not_sure(folder):
    rows = [f"flaky,0.0{n + 10},0.0{n + 10},{n}\nsteady,0.3{n},0.3{n},{n}\n" for n in range(1, 20)]
    text = "design,value,time,replication\n" + "".join(rows) + "flaky,failed=0.5,0.5,20\n"
    (folder / "runs.csv").write_text(text)
    with pytest.warns(UserWarning, match="1 run of 'flaky' passed the time limit"):
        result = timed("exit 1", 1, tolerance=0.1, confidence=0.9)
    assert (result.best, result.confident) == ("flaky", False)


def test_skipped_slow_runs_are_charged_and_doubted_when_a_model_times_itself(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def simulate(design, rng):
        hangs = design == "flaky" and rng.random() < 0.05
        seconds = 100 if hangs else rng.normal(1 if design == "flaky" else 3, 0.1)
        now[0] += seconds
        if hangs:
            raise TimeoutError
        return 1000 * seconds, seconds

    with pytest.warns(UserWarning, match="'steady' is the better choice"):
        result = select_best(simulate, ["flaky", "steady"], 1_000, on_failure="skip", policy="ea")
    assert result.time_spent == pytest.approx(now[0])
    assert np.isnan(result.pcs)


@pytest.mark.parametrize(("failing_seconds", "is_doubted"), [(0.01, False), (1, True)])
def test_a_stall_of_the_machine_does_not_make_a_quick_failure_slow(
    monkeypatch, failing_seconds, is_doubted
):
    """The runs take microseconds, and their values happen to follow those."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def simulate(design, rng):
        value = rng.normal(3 + design, 0.1)
        fails = design == 0 and rng.random() < 0.1
        now[0] += failing_seconds if fails else 1e-5 * value
        return np.nan if fails else value, 1

    with warnings.catch_warnings(record=True, action="always") as caught:
        select_best(simulate, [0, 1], 100, on_failure="skip", policy="ea")
    assert any("lasted longer" in str(each.message) for each in caught) == is_doubted
