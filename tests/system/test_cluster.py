"""A real Dask cluster on loopback."""

import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

from helpers import ocbas, rows_of
from ocbas_gym import evaluate, select_best


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, **options, **http) as cluster, Client(cluster) as client:
        yield client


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
