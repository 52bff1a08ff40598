"""The real commands."""

import json
import os
import re
import signal
import subprocess

import numpy as np
import psutil
import pytest

from helpers import (
    OCBAS_COMMAND,
    PATIENT_COMMAND,
    finished_part,
    gone,
    line_count,
    rows_of,
    wait_until,
)
from in_process import ocbas
from ocbas_gym import allocate, evaluate
from ocbas_gym.env.catalogue import BUILT_IN
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.policies.learned.policy import SHIPPED
from ocbas_gym.policies.lookup import POLICIES

MODULE = """
import pathlib, time
import numpy as np

DESIGNS = ["[red]", "=1+1"]

def simulate(design, rng):
    return rng.normal(len(str(design))), 1

def stalls(design, rng):
    if len(pathlib.Path("runs.csv").read_text().splitlines()) > 20:
        pathlib.Path("stalled").touch()
        time.sleep(3600)
    return simulate(design, rng)

def equal(observation):
    return np.ones(10)

def signals(observation):
    pathlib.Path("stalled").touch()
    return np.ones(10)
"""


@pytest.fixture(autouse=True)
def user_module(folder):
    (folder / "mine.py").write_text(MODULE)


@pytest.mark.compiled
def test_list_names_every_environment_and_policy():
    output = ocbas("list").stdout
    assert all(name in output for name in (*BUILT_IN, *POLICIES, "spread=10"))
    for env_id in BUILT_IN:
        settings = settings_for(env_id, {})
        sizes = re.search(rf"{env_id}.* (\d+) +([\d,]+) *$", output, re.M).groups()
        assert sizes == (str(settings.problem.size), f"{settings.budget:,.0f}")


@pytest.mark.compiled
def test_compare_writes_what_evaluate_gives(folder):
    done = ocbas(
        *("compare", "OCBAS-Uniform-v0", "--policies", "ocbas", f"mine:equal,{SHIPPED}"),
        *("--budgets", "1e3", "1_500", "--episodes", 100, "--seed", 3, "-o", "spread=2"),
        *("-o", "shuffle=false", "--out", "out"),
    )
    options = {"budgets": [1_000, 1_500], "episodes": 100, "seed": 3, "spread": 2, "shuffle": False}
    expected = [evaluate("OCBAS-Uniform-v0", p, **options).pcs for p in ("ocbas", "ea", "learned")]
    assert [float(row["pcs"]) for row in rows_of("out/results.csv")] == np.ravel(expected).tolist()
    assert f"{expected[0][0]:.4f}" in done.stdout
    assert json.loads((folder / "out/results.json").read_text())["options"]["shuffle"] is False
    assert sorted(os.listdir("out")) == ["pcs.png", "results.csv", "results.json"]  # noqa: PTH208


@pytest.mark.compiled
def test_select_then_compare_and_plan_from_its_log(folder):
    done = ocbas("select", "mine:simulate", "--budget", 200, "--log", "runs.csv", "--out", "out")
    assert "Best design: =1+1" in done.stdout
    assert "[red]" in done.stdout
    assert (folder / "out/designs.png").exists()
    compared = ocbas("compare", "runs.csv", "--episodes", 20, "--maximize", "--out", "compared")
    for_other_goals = {"ocbas-capped", "threats", "score", "mocba"}
    assert {name for name in POLICIES if name not in compared.stdout} == for_other_goals
    problem = json.loads((folder / "compared/results.json").read_text())["options"]["problem"]
    assert (problem["designs"], problem["maximize"]) == (["[red]", "=1+1"], True)
    assert "[red]" in ocbas("plan", "runs.csv", "--budget", 50).stdout


@pytest.mark.parametrize(("given", "names"), [("1,2.5", ["1", "2.5"]), ("007,7", ["007", "7"])])
def test_designs_from_the_command_line_keep_their_spelling(given, names):
    ocbas("select", "mine.py:simulate", "--budget", 20, "--designs", given)
    assert [row["design"] for row in rows_of("results/selection/designs.csv")] == names


def test_plan_is_theorem_2_on_the_logs_statistics(folder):
    rows = "a;1;2\na;3;2\nb;4;10\nb;5;10\nb;6;10\nc;5;4\nc;11;6\n"
    (folder / "runs.csv").write_text("name;value;time\n" + rows)
    ocbas(
        "plan", "runs.csv", "--budget=500", "--design-column=name", "--no-shrink", "--out=plan.csv"
    )
    expected = allocate([2, 5, 8], [2, 1, 18], [2, 10, 5], 500, spent=[4, 30, 10])
    plan = rows_of("plan.csv")
    np.testing.assert_allclose([float(row["time"]) for row in plan], expected, rtol=1e-5)
    assert [int(row["replications"]) for row in plan] == np.rint(expected / [2, 10, 5]).tolist()
    (folder / "runs.csv").write_text("design;value;time\n" + rows + "d;999;7\n")
    ocbas("plan", "runs.csv", "--budget=500", "--out=plan.csv")
    assert rows_of("plan.csv")[3] == {"design": "d", "time": "7.0", "replications": "1"}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare OCBAS-Smok-v0", "Did you mean 'OCBAS-Smoke-v0'"),
        ("compare OCBAS-Uniform-v0 --policies ocbaz", "Unknown policy 'ocbaz'"),
        ("compare OCBAS-Uniform-v0 -o sprad=3", "Did you mean 'spread'"),
        ("compare OCBAS-Uniform-v0 -o spread", "NAME=VALUE"),
        ("compare OCBAS-Uniform-v0 -o seed=3", "Use --seed"),
        ("compare OCBAS-Uniform-v0 --budgets 100", "below the warm-up"),
        ("compare OCBAS-Uniform-v0 --budgets lots", "A budget must be"),
        ("compare OCBAS-Uniform-v0 --out mine.py", "Cannot write"),
        ("compare OCBAS-Uniform-v0 --policies mine.py", "not an ocbas-gym weights file"),
        ("compare absent.csv", "Cannot read absent.csv"),
        ("compare results.csv --out .", "would overwrite the log"),
        ("plan mine.py --budget 5", "no column is headed"),
        ("select mine:absent --budget 5", "no attribute 'absent'"),
        ("select mine:equal --budget 5", "Replication 1 of design '[red]' raised TypeError"),
        pytest.param("train startr --out run", "Did you mean 'starter'", marks=pytest.mark.torch),
    ],
)
def test_an_error_is_printed_with_no_traceback(command, cause):
    done = ocbas(*command.split())
    assert done.returncode == 1
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def stop_when_stalled(folder, command, how, ocbas_command=PATIENT_COMMAND):
    """Signal a command mid-run, and wait until it and all that it started are gone."""
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([*ocbas_command, *command.split()], **options) as process:
        wait_until((folder / "stalled").exists)
        family = psutil.Process(process.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group; kill -9 takes the parent alone.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        errors = process.communicate(timeout=300)[1]

    wait_until(lambda: all(gone(member.pid) for member in family))
    if how == signal.SIGINT:
        assert (process.returncode, errors.splitlines()[-1]) == (130, "Interrupted.")
        assert "Traceback" not in errors


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_select_resumes(folder, how, workers):
    flags = f"--budget 60 --log runs.csv --workers {workers}"
    stop_when_stalled(folder, f"select mine:stalls {flags}", how)
    logged = finished_part("runs.csv")
    assert (folder / "results/selection/designs.csv").exists() == (how == signal.SIGINT)
    assert "Time spent: 60 of 60" in ocbas("select", "mine:simulate", *flags.split()).stdout
    assert (folder / "runs.csv").read_text().startswith(logged)
    assert (
        len({row["value"] for row in rows_of("runs.csv")})
        == line_count(folder / "runs.csv") - 1
        == 60
    )


@pytest.mark.compiled
def test_ctrl_c_stops_compare_with_nothing_written(folder):
    command = (
        "compare OCBAS-Uniform-v0 --policies mine:signals --episodes 1000000 --workers 2 --out out"
    )
    stop_when_stalled(folder, command, signal.SIGINT)
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    "command",
    [
        "compare OCBAS-Uniform-v0 --policies mine:equal --workers 2",
        "select mine:simulate --budget 60 --workers 2",
    ],
)
def test_ctrl_c_gives_no_traceback_while_workers_start(folder, monkeypatch, command):
    (folder / "slow_start").mkdir()
    (folder / "slow_start/sitecustomize.py").write_text("""
import pathlib, sys, time
if "popen_loky" in str(sys.orig_argv):
    pathlib.Path("stalled").touch()
    time.sleep(3600)
""")
    monkeypatch.setenv("PYTHONPATH", str(folder / "slow_start"), prepend=os.pathsep)
    stop_when_stalled(folder, command, signal.SIGINT)


def test_ctrl_c_does_not_wait_for_a_kernel(folder):
    (folder / "busy.py").write_text("""
import numba, pathlib
@numba.njit(nogil=True)
def spin(x):
    while x > 0:
        x = x % 7 + 1
def simulate(design, rng):
    spin(0)
    pathlib.Path("stalled").touch()
    spin(1)
""")
    command = "select busy:simulate --designs 0,1 --budget 9"
    stop_when_stalled(folder, command, signal.SIGINT, OCBAS_COMMAND)
