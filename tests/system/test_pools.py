"""Worker pools and locks."""

import errno
import os
import threading
from concurrent.futures import Future
from unittest.mock import Mock

import loky
import psutil
import pytest

from helpers import uniform_problem
from ocbas_gym import InputError, SimulatorError, evaluate, select_best
from ocbas_gym.support import locks
from ocbas_gym.support.parallel import capacity, pools


def test_a_policy_that_kills_its_process_is_named():
    with pytest.raises(SimulatorError, match=r"^A worker process died[^\n]*$"):
        evaluate("OCBAS-Uniform-v0", lambda _: os._exit(3), episodes=40, workers=2)


def test_an_interrupted_run_leaves_no_process_and_no_thread(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def alive():
        pool_threads = [each for each in threading.enumerate() if "Executor" in each.name]
        return {*psutil.Process().children(recursive=True), *pool_threads}

    before = alive()
    monkeypatch.setattr(pools, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        select_best(uniform_problem, range(3), 900, workers=2)
    with pytest.raises(KeyboardInterrupt):
        evaluate("OCBAS-Uniform-v0", lambda _: [1] * 10, workers=2)
    assert alive() <= before


def test_a_containers_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 1)
    assert capacity.cores.__wrapped__() == 1


def test_waiting_returns_so_that_ctrl_c_is_heard():
    assert pools.finished([Future()]) == set()


@pytest.mark.parametrize("has_flock", [True, False])
def test_either_kind_of_lock_shuts_out_a_second_run_until_it_ends(tmp_path, monkeypatch, has_flock):
    if not has_flock:
        monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOSYS, "No locks")))
    path, lock = tmp_path / "runs.csv", locks.exclusive
    for _ in range(2):
        with path.open("ab") as first, path.open("ab") as second, lock(path, first):
            with pytest.raises(InputError, match="Another run"):
                lock(path, second).__enter__()
            assert path.read_bytes() == b""
