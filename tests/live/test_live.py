"""Users' simulators: as an environment, and under select_best."""

import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

from helpers import custom, line_count, play, rows_of, standard_error, uniform_problem
from ocbas_gym import InputError, SimulatorError, evaluate, select_best
from ocbas_gym.policies import EA, OCBAS
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.problems import Replay, Simulator


@pytest.mark.compiled
def test_a_simulator_environment_agrees_with_the_closed_form():
    problem = Simulator(lambda mean, rng: (rng.normal(mean, 2), 1), [0, 1], true_means=[0, 1])
    result = evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=16, episodes=2_000)
    exact = stats.norm.cdf(1)
    assert result.pcs[0] == pytest.approx(exact, abs=4 * standard_error(exact, 2_000))


def test_without_true_means_only_the_dense_reward_is_offered():
    problem = Simulator(uniform_problem, range(3))
    for reward in ("correct", "opportunity_cost"):
        with pytest.raises(InputError, match="Use reward='dense'"):
            custom(problem, reward=reward)
    with pytest.raises(InputError, match="true_means"):
        evaluate("OCBAS-Custom-v0", "ea", problem=problem, budget=500)
    assert set(play(custom(problem, reward="dense"), OCBAS(), 0)[2]) == {
        "selected",
        "selected_design",
    }


def test_a_failed_step_leaves_the_episode_as_it_was():
    failing = []

    def flaky(design, rng):
        if failing and design == 2:
            raise failing.pop()
        return uniform_problem(design, rng)

    env, twin = (
        custom(Simulator(flaky, range(3), range(3)), 9_000, shuffle=False) for _ in range(2)
    )
    env.reset(seed=0), twin.reset(seed=0)
    failing.append(OSError("licence server"))
    with pytest.raises(SimulatorError, match="design '2' raised OSError: licence server"):
        env.step(np.ones(3))
    np.testing.assert_equal(env.step(np.ones(3)), twin.step(np.ones(3)))


@pytest.mark.parametrize("name", POLICIES)
def test_maximising_picks_what_minimising_the_negative_picks(name):
    def negated(design, rng):
        value, duration = uniform_problem(design, rng)
        return -value, duration

    low = select_best(uniform_problem, range(6), 2_000, policy=name)
    high = select_best(negated, range(6), 2_000, policy=name, maximize=True)
    assert (high.best, high.pcs) == (low.best, low.pcs)
    np.testing.assert_array_equal(high.means, -low.means)
    np.testing.assert_array_equal(high.replications, low.replications)


def test_the_answer_is_the_statistics_of_every_replication_run(folder):
    result = select_best(uniform_problem, range(4), 1_000, log="runs.csv")
    rows = rows_of("runs.csv")
    times = [float(row["time"]) for row in rows]
    assert sum(times[:-1]) < 1_000 <= sum(times) == result.time_spent == 1_000 + result.overrun
    for design in range(4):
        values = [float(row["value"]) for row in rows if row["design"] == str(design)]
        interval = stats.ttest_1samp(values, 0).confidence_interval()
        assert result.replications[design] == len(values)
        ours = result.mean_low[design], result.mean_high[design]
        if design == result.best:  # whose interval allows for the selection
            assert ours[0] < interval.low < interval.high < ours[1]
        else:
            np.testing.assert_allclose(ours, interval)
    np.testing.assert_allclose(Replay.from_csv("runs.csv").true_means, result.means)


def test_the_unit_of_time_changes_nothing():
    def in_seconds(design, rng):
        value, duration = uniform_problem(design, rng)
        return value, duration / 1_024

    slots = select_best(uniform_problem, range(5), 3_000)
    np.testing.assert_array_equal(
        select_best(in_seconds, range(5), 3_000 / 1_024).means, slots.means
    )


def test_equal_allocation_equalises_live_time():
    result = select_best(lambda slow, rng: (rng.random(), slow), [1, 7, 30], 9_000, policy=EA())
    np.testing.assert_allclose(result.times, 3_000, atol=40)


def test_a_value_alone_is_timed_by_the_clock(monkeypatch):
    now = [0.0]

    def takes_its_design_in_seconds(design, rng):
        now[0] += design
        return np.float32(rng.random())

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    result = select_best(takes_its_design_in_seconds, [2, 5], 100)
    assert (result.times / result.replications).tolist() == [2, 5]


class Plain:
    def __init__(self, size):
        self.size = size


def test_designs_may_be_any_objects(folder):
    def make():
        return [
            "a",
            ("a", 1),
            {"x": [1, 2]},
            np.arange(2),
            Plain(3),
            Plain(3),
            {"q", "p"},
            len,
            None,
        ]

    def simulate(design, rng):
        return rng.normal(0 if isinstance(design, dict) else 9), 1

    designs = make()
    first = select_best(simulate, designs, 200, log="runs.csv")
    assert first.best is designs[2]
    assert first.names[4:7] == ["Plain{'size': 3}", "Plain{'size': 3} #2", "{'p', 'q'}"]
    np.testing.assert_array_equal(
        select_best(simulate, make(), 200, log="runs.csv").means, first.means
    )


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (ZeroDivisionError("oops"), "raised ZeroDivisionError: oops"),
        (SystemExit(3), "raised SystemExit"),
        (np.nan, "value is NaN"),
        ((np.inf, 1), "value is infinite"),
        ((1, np.nan), "time is NaN"),
        ((1, -2), "time is negative"),
        ((1, 2, 3), "a pair"),
        (np.ones((2, 2)), "a pair"),
        ([1], "a pair"),
        ("12", "a pair"),
        (None, "a pair"),
        (1j, "a pair"),
    ],
)
def test_a_bad_replication_stops_the_run_and_leaves_the_log_whole(folder, result, cause):
    calls = Counter()

    def simulate(design, rng):
        calls[design] += 1
        if (design, calls[design]) != ("b", 3):
            return rng.random(), 1
        if isinstance(result, BaseException):
            raise result
        return result

    with pytest.raises(SimulatorError, match=f"Replication 3 of design 'b' .*{cause}"):
        select_best(simulate, ["a", "b"], 200, log="runs.csv")
    assert [row["design"] for row in rows_of("runs.csv")] == list("ababa")


@pytest.mark.parametrize("free", [{0}, {0, 1}])
def test_a_time_of_zero_cannot_loop_forever(free):
    def simulate(design, rng):
        return rng.random(), int(design not in free)

    with pytest.raises(SimulatorError, match="time of zero"):
        select_best(simulate, [0, 1], 100)
    for grant in ("time", "replications"):
        if grant == "time" or len(free) == 2:
            with pytest.raises(SimulatorError, match="time of zero"):
                play(custom(Simulator(simulate, [0, 1], [0, 0]), grant=grant), EA(), 0)


def test_an_occasional_time_of_zero_is_fine():
    assert (
        select_best(lambda _, rng: (rng.random(), rng.integers(2)), ["a", "b"], 3_000).time_spent
        == 3_000
    )


def test_too_small_a_budget_is_pointed_out():
    with pytest.warns(UserWarning, match="fewer than two replications of 3"):
        result = select_best(lambda design, _: (design, 10), [5, 3, 1], 15)
    assert (result.best, result.overrun) == (3, 5)
    assert "estimated PCS unknown" in str(result)


def test_a_log_cut_at_any_byte_resumes_with_the_budget_spent_once(folder, recwarn):
    warnings.simplefilter("always")

    def run():
        return select_best(uniform_problem, [0, 1], 300, log="runs.csv")

    run()
    whole = (folder / "runs.csv").read_bytes()
    for cut in [*range(90), *range(len(whole) - 70, len(whole) + 1)]:
        (folder / "runs.csv").write_bytes(whole[:cut])
        recwarn.clear()
        result, rows = run(), rows_of("runs.csv")
        in_a_row = b"\n" in whole[:cut]  # and not in the header
        torn = in_a_row and b"\n" not in whole[cut - 1 : cut + 1]
        assert ["torn line" in str(warning.message) for warning in recwarn] == [True] * torn, cut
        assert (
            (folder / "runs.csv").read_bytes().startswith(whole[: whole.rfind(b"\n", 0, cut) + 1])
        )
        assert len({row["value"] for row in rows}) == len(rows) == result.replications.sum()
        assert 300 <= sum(float(row["time"]) for row in rows) == result.time_spent < 319


def test_a_replication_lost_in_flight_is_the_one_run_next(folder):
    select_best(uniform_problem, [0, 1], 300, log="runs.csv")
    lines = (folder / "runs.csv").read_text().splitlines(keepends=True)
    (folder / "runs.csv").write_text("".join(lines[:3] + lines[4:]))
    select_best(uniform_problem, [0, 1], 600, log="runs.csv", policy="ea")
    assert (folder / "runs.csv").read_text().splitlines(keepends=True).count(lines[3]) == 1


@pytest.mark.parametrize(
    "content",
    [
        "design,value,time,replication\nx,1,2,1\n0,1,",
        "notes\nof mine",
        "no newline",
        "design,value,time\n0,1,2\n0,x,1",
    ],
)
def test_a_file_that_is_not_this_runs_log_is_refused_and_left_alone(folder, content):
    (folder / "runs.csv").write_text(content)
    with pytest.raises(InputError, match=r"other designs|no column|not a number"):
        select_best(uniform_problem, [0, 1], 300, log="runs.csv")
    assert (folder / "runs.csv").read_text() == content


def test_a_log_saved_by_a_spreadsheet_is_continued_in_its_own_form(folder):
    saved = "Runs\r\nTime;Note;Design;Value\r\n2,5;ok;0;1,5\r\n3;;1;4,25".encode("utf-16")
    (folder / "runs.csv").write_bytes(saved)
    result = select_best(uniform_problem, [0, 1], 300, log="runs.csv")
    assert (folder / "runs.csv").read_bytes().startswith(saved)
    np.testing.assert_allclose(Replay.from_csv("runs.csv").true_means, result.means)


def test_two_runs_cannot_share_a_log(folder):
    def starts_another(design, rng):
        return select_best(uniform_problem, [0, 1], 300, log="runs.csv").pcs

    with pytest.raises(SimulatorError, match="Another run is writing"):
        select_best(starts_another, [0, 1], 300, log="runs.csv")


def test_names_stay_text_everywhere(folder):
    names = ["=1+1", "[red]", "$x_$", "007", "NA", "-2", "@a", " b ", "'=c", "北"]

    def run(budget):
        return select_best(
            lambda name, rng: (rng.normal(len(name)), 1), names, budget, log="runs.csv"
        )

    run(100)
    result = run(200)
    cells = ["'=1+1", "[red]", "$x_$", "007", "NA", "-2", "'@a", "' b ", "''=c", "北"]
    assert [row["design"] for row in rows_of("runs.csv")[:10]] == cells
    assert [row["design"] for row in rows_of(result.save("out")[1])] == cells
    assert (result.names, result.time_spent) == (names, 200)
    assert list(Replay.from_csv("runs.csv").names) == names
    assert all(name.strip() in str(result) for name in names)
    labels = [label.get_text() for label in result.plot().axes[0].get_yticklabels()]
    assert labels[:3] == ["=1+1", "[red]", r"\$x_\$"]


def test_no_worker_waits_for_a_long_replication():
    finished, released, first = [], threading.Event(), threading.Lock()

    def simulate(design, rng):
        if first.acquire(blocking=False):
            assert released.wait(300), "the others stopped to wait"
        finished.append(design)
        if len(finished) > 150:
            released.set()
        return rng.random(), 1

    with ThreadPoolExecutor(3) as executor:
        assert select_best(simulate, range(4), 200, executor=executor).time_spent == 200


@pytest.mark.parametrize("own_pool", [False, True])
def test_lambdas_run_in_other_processes_with_the_same_random_numbers(folder, own_pool):
    def run(log, **options):
        select_best(lambda d, rng: (rng.normal(d), 1), range(3), 150, log=log, **options)
        return {(row["design"], row["replication"]): row["value"] for row in rows_of(log)}

    if own_pool:
        with ProcessPoolExecutor(2, get_context("spawn")) as executor:
            parallel = run("parallel.csv", executor=executor)
    else:
        parallel = run("parallel.csv", workers=2)
    serial = run("serial.csv")
    shared = serial.keys() & parallel.keys()
    assert len(parallel) == 150
    assert len(shared) >= 6
    assert all(serial[key] == parallel[key] for key in shared)


def test_failures_in_workers_are_named():
    with pytest.raises(SimulatorError, match="of design '0' raised ZeroDivisionError"):
        select_best(lambda design, _: (1 / design, 1), [1, 0], 100, workers=2)
    with pytest.raises(SimulatorError, match="killed its worker process"):
        select_best(lambda *_: __import__("os")._exit(1), [1, 0], 100, workers=2)
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        select_best(lambda *_: lock, [1, 0], 100, workers=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"simulate": 3}, "must be a function"),
        ({"designs": "ab"}, "must be a list"),
        ({"designs": [1]}, "number of designs"),
        ({"designs": range(10**12)}, "number of designs"),
        ({"budget": 0}, "budget must be"),
        ({"warmup": 51}, "below the warm-up"),
        ({"policy": "best"}, "Unknown policy"),
        ({"log": "."}, "Cannot write"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        select_best(**{"simulate": uniform_problem, "designs": [0, 1], "budget": 100} | arguments)


def test_a_log_of_very_long_names_resumes(folder):
    designs = ["a" * 200_000, "b"]
    select_best(lambda d, rng: (rng.random(), 1), designs, 10, log="runs.csv")
    assert (
        select_best(lambda d, rng: (rng.random(), 1), designs, 12, log="runs.csv").time_spent == 12
    )
    assert line_count(folder / "runs.csv") == 13
