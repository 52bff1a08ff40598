"""Replications that raise, hang or kill their process; and programs as simulators."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from helpers import OCBAS_COMMAND, finished_part, gone, rows_of, spend, wait_until
from in_process import ocbas
from ocbas_gym import Command, InputError, SimulatorError, select_best

TROUBLED = """
import os, pathlib, signal, subprocess, time

def simulate(design, rng):
    is_under_way = len(open("runs.csv").readlines()) > 60 and os.path.exists("children")
    if is_under_way and not os.path.exists("stopped"):
        os.kill(os.getppid(), signal.SIGSTOP)  # so that it is killed before it can finish
        pathlib.Path("stopped").touch()
    luck = rng.random()
    if luck < 0.02:
        raise OSError("licence")
    if luck < 0.04:
        with open("children", "a") as file:
            print(subprocess.Popen(["sleep", "600"]).pid, file=file)
        time.sleep(600) if luck < 0.03 else os._exit(9)
    return rng.normal(design), 1
"""


def flaky(design, rng):
    return (np.nan if rng.random() < 0.03 else rng.normal(design)), 1


def test_a_troubled_run_spends_its_budget_once_across_a_kill_and_leaves_nothing_behind(folder):
    (folder / "troubled.py").write_text(TROUBLED)
    flags = "--designs=0,1,2 --budget=250 --workers=2 --timeout=1 --on-failure=skip --log=runs.csv"
    command = ["select", "troubled:simulate", *flags.split()]
    with subprocess.Popen([*OCBAS_COMMAND, *command]) as process:
        wait_until((folder / "stopped").exists)
        family = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        process.kill()
    before = finished_part("runs.csv")
    output, rows = ocbas(*command).stdout, rows_of("runs.csv")
    assert "Best design: 0" in output
    assert "Time spent: 250 of 250" in output
    assert (folder / "runs.csv").read_text().startswith(before)
    assert len({(row["design"], row["replication"]) for row in rows}) == len(rows) == 250
    assert 3 <= sum(row["value"] == "failed" for row in rows) <= 25
    children = list(map(int, (folder / "children").read_text().split()))
    wait_until(lambda: all(map(gone, family + children)))


def test_the_default_stops_and_names_the_way_on_which_then_never_repeats_the_failure(folder):
    with pytest.raises(SimulatorError, match=r"(?s)value is NaN.*on_failure.*timeout"):
        select_best(flaky, range(3), 300, log="runs.csv")
    first = select_best(flaky, range(3), 300, log="runs.csv", on_failure="skip")
    again = select_best(flaky, range(3), 300, log="runs.csv")
    failed = [int(row["design"]) for row in rows_of("runs.csv") if row["value"] == "failed"]
    assert (
        again.failures.tolist()
        == first.failures.tolist()
        == np.bincount(failed, minlength=3).tolist()
    )
    assert again.time_spent == 300 == again.replications.sum() + len(failed)


def test_a_number_stands_in_for_a_failure_and_is_kept_in_the_log(folder):
    result = select_best(flaky, [0, 9], 400, log="runs.csv", on_failure=-50, policy="ea")
    values = [row["value"] for row in rows_of("runs.csv") if row["design"] == "0"]
    assert result.failures[0] == values.count("failed=-50.0") > 0
    assert result.means[0] == pytest.approx(np.mean([float(v.split("=")[-1]) for v in values]))
    assert select_best(flaky, [0, 9], 400, log="runs.csv").means[0] == result.means[0]


@pytest.mark.parametrize("on_failure", ["skip", -99])
@pytest.mark.parametrize(
    "goal", [{"budget": 300}, {"tolerance": 0.5, "confidence": 0.9, "common": True}]
)
def test_a_design_that_always_fails_cannot_win_or_eat_the_budget(on_failure, goal):
    def simulate(design, rng):
        return rng.normal(design) + 0 / design + np.random.default_rng(
            [design, rng.integers(99)]
        ).normal(), 1

    with pytest.warns(UserWarning, match="'0' has failed in every run"):
        result = select_best(simulate, [0, 1, 4], on_failure=on_failure, **goal)
    assert result.best == 1
    assert 0 not in result.candidates
    assert result.times[0] <= 12


def test_a_run_in_which_everything_fails_says_why():
    with pytest.raises(SimulatorError, match=r"Too few designs.*ZeroDivisionError"):
        select_best(lambda *_: 1 / 0, [0, 1], 99, on_failure="skip")


def test_skipping_is_pointed_out_when_it_may_matter():
    def simulate(design, rng):  # the first design's bad days crash it
        value = rng.normal(0.3 * (design == 0), 1)
        return (np.nan if design == 0 and value > 0.8 else value), 1

    with pytest.warns(UserWarning, match=r"of the runs of '0' failed.*biases"):
        select_best(simulate, [0, 1], 900, on_failure="skip")


def test_a_crash_is_pinned_on_its_own_replication_and_the_rest_are_listed():
    def simulate(design, rng):
        time.sleep(3600) if design == "fine" else os._exit(1)

    with pytest.raises(
        SimulatorError, match=r"(?s)^Replication 1 of design 'bad' killed.*under way.*'fine'"
    ):
        select_best(simulate, ["fine", "bad"], 9, workers=2)


def test_a_time_limit_that_cannot_be_kept_is_refused():
    with (
        ThreadPoolExecutor(2) as executor,
        pytest.raises(InputError, match="timeout does not go with"),
    ):
        select_best(flaky, [0, 1], 9, executor=executor, timeout=1)


def program(code, **options):
    return Command([sys.executable, "-S", "-c", code, "{design}", "{seed}"], **options)


def once(command, design="a"):
    return command(design, np.random.default_rng(0))


def test_a_designs_text_stays_one_argument_and_no_shell_reads_it(folder):
    design = "a b; touch $(touch x) {seed} 'c"
    command = Command("sh -c 'printf %s \"$1\" > seen; echo log; echo $#' - --name={design}")
    assert once(command, design) == 1
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [
        ("seen", f"--name={design}")
    ]


@pytest.mark.parametrize("indent", [None, 1])
def test_the_value_and_time_come_from_json(indent):
    text = (
        json.dumps({"wait": {"mean": 2.5}, "events": 40}, indent=indent)
        .replace("{", "{{")
        .replace("}", "}}")
    )
    assert once(
        program(f"print('log'); print({text!r})", field="wait.mean", time_field="events")
    ) == (2.5, 40)


def test_the_value_may_be_the_runs_own_duration():
    value, seconds = once(Command("sleep {design}", duration=True), 0.05)
    assert value == seconds >= 0.05


@pytest.mark.parametrize(
    ("code", "options", "cause"),
    [
        (
            "import sys; sys.exit('no ' + 'licence')",
            {},
            "status 1. Its output ended:\n    no licence",
        ),
        ("print('cost:', 3)", {}, "one number.*\n    cost: 3"),
        ("print('nan')", {}, "the value is NaN"),
        ("print(3)", {"field": "cost"}, "no number in the field 'cost'"),
    ],
)
def test_a_programs_failure_shows_its_last_words(code, options, cause):
    with pytest.raises(SimulatorError, match=cause):
        select_best(program(code, **options), ["a", "b"], 9)


def test_a_program_on_an_executor_keeps_its_own_time_limit(folder, file_clock):
    command = Command(["sh", "-c", f"sleep 600 & echo $! > child; {spend(1)}; wait", "{design}"])
    with (
        ThreadPoolExecutor(1) as executor,
        pytest.raises(SimulatorError, match=r"time limit of 0.5 s"),
    ):
        select_best(command, [0, 1], 9, executor=executor, timeout=0.5)
    wait_until(lambda: gone(int((folder / "child").read_text())))


@pytest.mark.parametrize(
    ("template", "options", "cause"),
    [
        ("echo {crane}", {}, "Did you mean 'cranes'"),
        ("echo {seed}", {}, "same command"),
        ("./absent {cranes}", {}, "not found"),
        ("echo {cranes} | tail", {}, "no shell"),
        ("echo {cranes}", {"common": True}, "needs {seed}"),
    ],
)
def test_a_command_that_cannot_work_is_refused_before_any_run(template, options, cause):
    with pytest.raises(InputError, match=cause):
        select_best(Command(template), [{"cranes": 1}, {"cranes": 2}], 9, **options)
