import gc
import importlib.util
import math
import os
import sys
import time
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and their matrices are tiny.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # a test that wants more cores says so with `workers`
os.environ["OCBAS_COMPILE"] = "never"  # while the tests are collected
# Hundreds of subprocesses import the package, and each would otherwise parse it again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Dask's workers share one import of it, and run compiled whichever test first starts one.
os.environ["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "forkserver"
os.environ["DASK_DISTRIBUTED__NANNY__ENVIRON"] = '{"OCBAS_COMPILE": "always"}'

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

HAS_TORCH = importlib.util.find_spec("stable_baselines3") is not None
collect_ignore = [] if HAS_TORCH else ["training"]


def pytest_collection_finish():
    """Every library is loaded by now, and the collector need not go through them again."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionfinish():
    """Nor through all that the compiler has left, on the way out."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("torch") and not HAS_TORCH:
        pytest.skip("needs the train extra")
    # Otherwise the package would decide by the work that earlier tests have done. A subprocess
    # would take longer to load numba than most tests take to run.
    from ocbas_gym.support.compiling import thresholds

    thresholds.mode = "always"
    os.environ["OCBAS_COMPILE"] = "always" if item.get_closest_marker("compiled") else "never"


@pytest.fixture
def plain(monkeypatch):
    """For small work on a kind of law that no other test compiles the engine for."""
    from ocbas_gym.engine import grants
    from ocbas_gym.inference.beliefs import partners
    from ocbas_gym.support.compiling import jit, thresholds

    monkeypatch.setattr(thresholds, "mode", "never")
    for each in (*vars(grants).values(), *vars(partners).values()):
        if type(each) is jit.Kernel:
            monkeypatch.setattr(each, "compiled", None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def file_clock(folder, monkeypatch):
    """Time limits go by a file, in which a byte is 0.01 s. So a run says itself when time passes:
    see `helpers.spend`."""
    (path := folder / "clock").touch()

    def clock():
        return path.stat().st_size / 100

    monkeypatch.setattr("ocbas_gym.support.parallel.programs.running_time", clock)
    # A busy machine may take any time over cleaning up.
    monkeypatch.setattr("ocbas_gym.support.parallel.processes.GRACE_SECONDS", 300)
    stand_in = SimpleNamespace(monotonic=clock, sleep=time.sleep)
    monkeypatch.setattr("ocbas_gym.support.parallel.workers.time", stand_in)
    return path


@pytest.fixture(scope="module")
def client():
    """Of a Dask cluster on loopback."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, **options, **http) as cluster,
        Client(cluster) as client,
        mock.patch("ocbas_gym.support.parallel.pools.EMPTY_SECONDS", math.inf),
    ):
        yield client
