"""A live run's deadline, and its answer when it is interrupted."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest

from cases import simulated_clock as simulated
from helpers import (
    PATIENT_COMMAND,
    custom,
    finished_part,
    gone,
    line_count,
    rows_of,
    standard_error,
    wait_until,
)
from ocbas_gym import Command, InputError, Observation, SimulatorError, select_best
from ocbas_gym.inference.beliefs.cut_off import (
    CompletedRuns,
    CutOff,
    expected_differences,
    expected_values,
)
from ocbas_gym.live.deadline import seconds_in
from ocbas_gym.policies import Agent
from ocbas_gym.problems import Normal

pytestmark = pytest.mark.filterwarnings("ignore:The runs that were cut off")


def test_a_deadline_may_have_a_unit():
    assert list(map(seconds_in, (30, "45", "90m", "8h", " 1.5 D "))) == [
        30,
        45,
        5_400,
        28_800,
        129_600,
    ]
    with pytest.raises(InputError, match="such as 90m"):
        seconds_in("noon")


@pytest.mark.compiled
def test_cut_off_runs_do_not_flatter_the_skewed_designs():
    trials = np.array([simulated.trial(simulated.trap, 64, seed) for seed in range(60)])
    correct, *_, held_or_warned = trials.mean(axis=0)
    assert correct > 0.8 - 3 * standard_error(0.8, 60)
    assert held_or_warned > 0.95 - 3 * standard_error(0.95, 60)


@pytest.mark.parametrize("simulate", [simulated.shared_luck, simulated.heavy_days])
@pytest.mark.compiled
def test_cut_off_runs_do_not_overturn_a_paired_comparison(simulate):
    trials = np.array([simulated.common_trial(simulate, 16, seed) for seed in range(20)])
    correct, correct_by_plan, held, *_ = trials.sum(axis=0)
    assert correct >= correct_by_plan
    assert held == 20


def test_among_many_designs_only_a_real_trend_in_the_differences_counts():
    rng = np.random.default_rng(0)
    designs, studies = 200, 50
    design = np.arange(designs).repeat(30)
    cut = CutOff(np.arange(designs), np.full(designs, 6.0))
    by_chance = 0
    for _ in range(studies):
        seconds = rng.uniform(0, 10, len(design))
        differences = rng.normal(size=len(design)) + seconds * (design == 0)
        expected = expected_differences(CompletedRuns(design, seconds, differences), cut, designs)
        assert expected[0] > 6
        by_chance += not np.isnan(expected[1:]).all()
    assert by_chance <= 1  # z > 3 for each design alone would mislead in 40% of the studies


def test_a_cut_off_run_counts_by_the_trend_only_if_there_is_one():
    rng = np.random.default_rng(0)
    design, seconds = np.zeros(400, int), rng.uniform(0, 10, 400)
    cut = CutOff(np.zeros(1, int), np.array([6.0]))
    assert expected_values(CompletedRuns(design, seconds, seconds), cut, 1) == pytest.approx(
        8, abs=0.3
    )
    assert expected_values(
        CompletedRuns(design, seconds, rng.normal(size=400)), cut, 1
    ) == pytest.approx(0, abs=0.3)


def test_a_hung_run_magnifies_a_real_trend_but_not_a_chance_one():
    rng = np.random.default_rng(0)
    design, hung = np.zeros(30, int), CutOff(np.zeros(1, int), np.array([1e4]))
    seconds = rng.normal(1, 0.01, (400, 30))
    unrelated = [CompletedRuns(design, each, rng.normal(size=30)) for each in seconds]
    shifts = [expected_values(each, hung, 1)[0] - each.value.mean() for each in unrelated]
    assert 1 < np.abs(shifts).max() < 15  # in standard deviations. The whole line would give 1e5
    assert expected_values(CompletedRuns(design, seconds[0], seconds[0]), hung, 1) > 1e4


def test_hung_runs_seldom_overturn_a_clear_lead_by_a_few_erratic_timings():
    rng = np.random.default_rng(0)
    design, hung = np.arange(12) % 3, CutOff(np.zeros(2, int), np.full(2, 1e4))
    trials = [
        CompletedRuns(design, rng.lognormal(0, 1, 12), rng.normal(size=12)) for _ in range(5_000)
    ]
    moved = np.array([expected_values(each, hung, 3).sum() / 6 for each in trials])
    assert np.mean(np.abs(moved) > 5) < 0.001  # the mean of six runs, in standard deviations


def hanging(folder):
    """It hangs, beside a child, once each design has four results and until "mended" exists."""

    def simulate(design, rng):
        log = finished_part(folder / "runs.csv")
        if all(log.count(f"\n{each},") >= 4 for each in range(3)):
            (folder / f"hung-{os.getpid()}").touch()
            while not (folder / "mended").exists():
                time.sleep(0.05)
        return rng.normal(9 * design), 1

    return simulate


@pytest.fixture
def once_hung(folder, monkeypatch):
    """The clock jumps past the deadline once two runs hang, so that no test depends on a speed."""
    real = time.monotonic

    def clock():
        return real() + 1e4 * (len(list(folder.glob("hung-*"))) == 2)

    monkeypatch.setattr("ocbas_gym.live.deadline.monotonic", clock)


@pytest.mark.parametrize("where", ["workers", "dask"])
def test_hung_runs_are_cut_off_and_run_again_on_resuming(folder, once_hung, request, where):
    placed = {"workers": 2} | (
        {"executor": request.getfixturevalue("client")} if where == "dask" else {}
    )
    options = {"log": folder / "runs.csv"}
    try:
        result = select_best(hanging(folder), range(3), deadline=1e3, **options, **placed)
    finally:
        hung = [int(path.name[5:]) for path in folder.glob("hung-*")]
        left = [pid for pid in hung if not gone(pid)]
        (folder / "mended").touch()
    assert (result.best, result.cut_off.sum()) == (0, 2)
    assert "It stopped at the deadline. 2 runs were cut off" in str(result)
    assert where == "dask" or not left
    resumed = select_best(hanging(folder), range(3), result.time_spent + 30, **options)
    for design, count in enumerate(resumed.replications):
        numbers = [
            int(row["replication"]) for row in rows_of("runs.csv") if row["design"] == str(design)
        ]
        assert sorted(numbers) == list(range(1, count + 1))


def test_a_program_that_never_ends_is_ended_and_named(folder, monkeypatch):
    pid = folder / "pid"
    monkeypatch.setattr("ocbas_gym.live.deadline.monotonic", lambda: 1e4 * line_count(pid))
    program = Command("sh -c 'echo $$ > pid; exec sleep 600' {design}")
    with pytest.raises(SimulatorError, match="Give a later deadline"):
        select_best(program, [0, 1], deadline=1e3)
    wait_until(lambda: gone(int(pid.read_text())))


def test_ctrl_c_carries_the_answer_so_far(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    calls = iter(range(99))

    def simulate(design, rng):
        if next(calls) == 30:
            signal.raise_signal(signal.SIGINT)
        return rng.normal(9 * design), 1

    with pytest.raises(KeyboardInterrupt) as interrupt:
        select_best(simulate, range(3), 1_000)
    result = interrupt.value.result
    assert (result.best, result.replications.sum(), result.cut_off.sum()) == (0, 30, 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_prints_and_saves_the_verdict(folder, workers):
    (folder / "model.py").write_text("""
import pathlib, re, time
def f(design, rng):
    log = pathlib.Path("runs.csv").read_text()
    if all(len(re.findall(f"(?m)^{each},[^,]", log)) >= 4 for each in (0, 9)):
        pathlib.Path("hung").touch()
        time.sleep(600)
    return rng.normal(design), 1
""")
    flags = f"select model:f --designs 0,9 --deadline 8h --log runs.csv --workers {workers}"
    with subprocess.Popen(
        [*PATIENT_COMMAND, *flags.split()], stdout=subprocess.PIPE, text=True
    ) as run:
        wait_until((folder / "hung").exists)
        run.terminate()
        output = run.communicate(timeout=300)[0]
    assert run.returncode == 128 + signal.SIGTERM
    assert "Best design: 0" in output
    assert "It was interrupted." in output
    assert [row["selected"] for row in rows_of("results/selection/designs.csv")] == ["1", "0"]


def watching(seen, **declared):
    """A policy that notes what it is shown."""

    def act(observation):
        seen.append(observation)
        return np.ones(5 if declared.get("view") else 3)

    vars(act).update(declared)
    return Agent(act)


@pytest.mark.parametrize("view", [None, "contenders"])
@pytest.mark.parametrize("goal", [{}, {"common": True, "tolerance": 0.1, "confidence": 0.99999}])
def test_a_policy_sees_the_environments_columns_unless_it_was_built_without_them(goal, view):
    def space(**deadline):
        problem = Normal([0, 1, 2], 1, correlation=0.5)
        return custom(problem, view=view or "designs", **goal, **deadline).observation_space

    for declared, expected in [
        (None, space(deadline=900)),
        *[(each, each) for each in (space(deadline=900), space())],
    ]:
        seen = []
        workers = simulated.Workers(simulated.unrelated, 4)
        with simulated.simulated(workers):
            policy = watching(seen, view=view, observation_space=declared)
            select_best(print, range(3), deadline=workers.deadline, policy=policy, **goal)
        assert len(seen) > 5
        assert all(expected.contains(observation) for observation in seen)
        if declared is None and view is None:
            left = [Observation(observation).deadline_left for observation in seen]
            assert left[0] > 2 * left[-1] > 0
            assert {float(Observation(observation).cap) for observation in seen} == {1}
