import gc
import importlib.util
import math
import os
import sys
import time
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and their matrices are tiny.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["OCBAS_COMPILE"] = "never"  # while the tests are collected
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
    run_kernels("always" if item.get_closest_marker("compiled") else "never")


def run_kernels(mode):
    """Left to itself the package decides by the clock, and keeps what earlier tests compiled."""
    from ocbas_gym.engine.kernels import jit, patience

    os.environ["OCBAS_COMPILE"] = patience.mode = mode
    if mode == "never":
        for name, module in list(sys.modules.items()):
            for each in vars(module).values() if name.startswith("ocbas_gym.") else ():
                if type(each) is jit.Kernel:
                    each.compiled = None


@pytest.fixture(autouse=True)
def no_haste(monkeypatch):
    """On a busy machine anything may take seconds, so nothing is given up on or warned of."""
    monkeypatch.setattr("ocbas_gym.live.checks.hangs.LEAST_SECONDS", 300)
    monkeypatch.setattr("ocbas_gym.system.pools.EMPTY_SECONDS", math.inf)
    monkeypatch.setattr("ocbas_gym.system.processes.GRACE_SECONDS", 300)
    monkeypatch.setattr("ocbas_gym.system.workers.EXIT_SECONDS", 300)


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """The tests already fill the cores, so one that wants more says so with `workers`."""
    monkeypatch.setattr("ocbas_gym.benchmark.scheduling.cores", lambda: 1)


@pytest.fixture(autouse=True)
def no_search_through_pytest(monkeypatch):
    """A simulator's `assert` names pytest, all of which would be searched for held generators."""
    from ocbas_gym.simulators import held_generators

    monkeypatch.setattr(held_generators, "_LIBRARIES", held_generators._LIBRARIES | {"_pytest"})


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

    monkeypatch.setattr("ocbas_gym.system.programs.running_time", clock)
    stand_in = SimpleNamespace(monotonic=clock, sleep=time.sleep)
    monkeypatch.setattr("ocbas_gym.system.workers.time", stand_in)
    return path


@pytest.fixture(scope="module")
def client():
    """Of a Dask cluster on loopback."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    http = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, **options, **http) as cluster, Client(cluster) as client:
        yield client
