"""A real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from helpers import line_count, rows_of, wait_until
from in_process import ocbas
from ocbas_gym import evaluate, select_best

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("policy", ["ocba", "learned"])
def test_evaluate_gives_identical_numbers_on_the_cluster(client, policy):
    options = {"budgets": [1_000, 2_000], "episodes": 3_000}
    local = evaluate("OCBAS-Random-v0", policy, **options)
    for executor in (client, client.get_executor()):
        remote = evaluate("OCBAS-Random-v0", policy, executor=executor, **options)
        np.testing.assert_array_equal(remote.correct, local.correct)
        np.testing.assert_array_equal(remote.opportunity_cost, local.opportunity_cost)


def test_the_commands_take_a_schedulers_address(client, folder):
    address = client.scheduler.address
    arguments = "compare", "OCBAS-Uniform-v0", "--episodes", 200
    assert ocbas(*arguments, "--cluster", address).stdout == ocbas(*arguments).stdout != ""
    (folder / "only_here.py").write_text("def f(d, rng):\n    return rng.normal(d), 1\n")
    done = ocbas("select", "only_here:f", "--designs=0,9", "--budget=60", "--cluster", address)
    assert "Best design: 0" in done.stdout


def test_killing_a_worker_loses_nothing_and_counts_nothing_twice(client, tmp_path):
    marker, log = tmp_path / "killed", tmp_path / "runs.csv"

    def simulate(design, rng):
        if len(log.read_text().splitlines()) > 30 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(design), 1

    result = select_best(simulate, range(3), 120, executor=client, log=log)
    assert marker.exists()
    assert result.time_spent == 120
    for design, count in enumerate(result.replications):
        numbers = [int(row["replication"]) for row in rows_of(log) if row["design"] == str(design)]
        assert sorted(numbers) == list(range(1, count + 1))


def test_the_users_own_files_travel_to_the_workers(client, folder):
    (folder / "sibling.py").write_text("def noise(rng):\n    return rng.normal()\n")
    (folder / "own.py").write_text(
        "import numpy as np, sibling\nfrom ocbas_gym.problems import Simulator\n"
        "def f(d, rng):\n    return d + sibling.noise(rng), 1\n"
        "def late(d, rng):\n    import sibling\n"
        "def alloc(observation):\n    return np.ones(2)\n"
        "P = Simulator(f, [0, 9], [0, 9])\n"
    )
    address = "--cluster", client.scheduler.address
    command = "compare OCBAS-Custom-v0 --policies own.py:alloc -o problem=own:P --budgets 20"
    assert "1.0000" in ocbas(*command.split(), "--episodes=8", *address).stdout
    flags = "--designs=0,9", "--budget=20", *address
    assert "Best design: 0" in ocbas("select", "own:f", *flags).stdout
    errors = ocbas("select", "own:late", *flags).stderr
    assert "No module named 'sibling'" in errors
    assert "Traceback" not in errors


def test_workers_that_join_after_the_start_are_all_used():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, threads_per_worker=3, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
        tempfile.TemporaryDirectory() as name,
    ):

        def simulate(design, rng):  # none ends until three are under way
            Path(name, str(rng.random())).touch()
            wait_until(lambda: len(list(Path(name).iterdir())) >= 3)
            return rng.normal(design), 1

        run = thread.submit(select_best, simulate, range(3), 30, executor=client)
        wait_until(lambda: cluster.scheduler.tasks)
        cluster.scale(1)
        assert run.result().time_spent == 30


def test_a_scheduler_that_dies_is_named(folder):
    command = "-m distributed.cli.dask_scheduler --host 127.0.0.1 --port 0 --scheduler-file at.json"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, *command.split(), *quiet]) as scheduler:
        try:
            wait_until(lambda: line_count(folder / "at.json") > 3)
            address = json.loads((folder / "at.json").read_text())["address"]
            with ThreadPoolExecutor(1) as thread, Client(address, set_as_default=False) as watcher:
                run = thread.submit(ocbas, "compare", "OCBAS-Uniform-v0", "--cluster", address)
                wait_until(
                    lambda: watcher.run_on_scheduler(
                        lambda dask_scheduler: len(dask_scheduler.tasks)
                    )
                )
                watcher.close()
                scheduler.kill()
        finally:
            scheduler.kill()
    assert run.result().stderr.endswith("scheduler was lost. Check that it is running.\n")
    assert "Traceback" not in run.result().stderr


ALONE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


def test_a_design_is_not_charged_with_the_crash_of_a_worker_that_it_waited_on():
    def simulate(design, rng):
        if design == "crashes":
            wait_until(lambda: len(get_worker().state.tasks) > 1 or marker.exists())
            marker.touch()
            os._exit(1)
        return rng.normal({"good": 0, "poor": 9}[design]), 1

    with (
        tempfile.TemporaryDirectory() as name,
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        dask.config.set({"distributed.scheduler.worker-saturation": float("inf")}),
        LocalCluster(n_workers=1, **ALONE) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.warns(UserWarning, match="'crashes' has failed in every run"),
    ):
        marker = Path(name, "crashed")
        options = {"executor": client, "workers": 3, "on_failure": 100, "policy": "ea"}
        result = select_best(simulate, ["crashes", "good", "poor"], 9, **options)
    assert result.best == "good"
    assert result.failures.tolist()[1:] == [0, 0]


def test_a_cluster_with_no_worker_is_pointed_out_and_waited_for(monkeypatch, recwarn):
    def said():
        return any("has had no worker" in str(each.message) for each in recwarn)

    monkeypatch.setattr("ocbas_gym.support.parallel.pools.EMPTY_SECONDS", 0)
    with (
        LocalCluster(n_workers=0, protocol="tcp://", **ALONE) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        options = {"executor": client}
        run = thread.submit(select_best, lambda d, rng: (rng.normal(d), 1), [0, 9], 9, **options)
        wait_until(said)
        cluster.scale(1)
        assert run.result().best == 0
