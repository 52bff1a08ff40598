"""The kernel cache, and living in one process with users' own numba code."""

import collections
import ctypes
import logging
import os
import resource
import shutil
import signal
import subprocess

import gymnasium as gym
import numba
import numpy as np
import psutil
import pytest
from numba.core import caching, event

from helpers import OCBAS_COMMAND, gone, wait_until
from in_process import ocbas
from ocbas_gym.cli import head_start
from ocbas_gym.engine.kernels import cache, compiler, patience
from ocbas_gym.engine.kernels.jit import Kernel, kernel
from ocbas_gym.policies import OCBAS

pytestmark = pytest.mark.compiled


def doubled(x):
    return x + x


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


def compiles(argument):
    """Whether a fresh copy of the kernel, as in a new process, has to compile."""
    fresh = compiler.dispatcher(kernel(doubled))
    assert fresh(argument) == 2 * argument
    return not fresh._cache_hits


def test_a_users_named_tuple_may_have_a_field_called_draw():
    gym.make("OCBAS-Uniform-v0").reset()
    game = collections.namedtuple("Game", "win draw")(2.0, 1.0)
    assert numba.njit(lambda game: game.win + game.draw)(game) == 3


@pytest.mark.parametrize(
    "damage",
    [lambda d: b"", lambda d: d[: len(d) // 2], lambda d: d[:900] + b"\0" * 99 + d[999:]],
)
def test_a_damaged_file_only_costs_a_compile(store, damage):
    assert [compiles(1.5), compiles(1.5)] == [True, False]
    (path,) = store.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiles(1.5), compiles(1.5)] == [True, False]


def test_one_signatures_code_is_never_run_for_another(store):
    assert [compiles(1.5), compiles(np.int8(3))] == [True, True]
    first, second = store.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert [compiles(1.5), compiles(np.int8(3))] == [True, True]


def test_a_hit_says_nothing_and_a_miss_says_so_once(store, caplog):
    compiles(1.5)
    cache._announce.cache_clear()
    with caplog.at_level(logging.INFO, "ocbas_gym"):
        compiles(1.5)
        assert not caplog.messages
        compiles(1), compiles(1j)
    assert len(caplog.messages) == 1


def test_a_command_says_that_it_compiles_and_survives_a_full_disk(tmp_path):
    command = "compare", "OCBAS-Uniform-v0", "--episodes=16", "--policies=ea"
    ocbas(*command)
    whole = cache.cache_folder()
    lacking = shutil.ignore_patterns("*._action.*", "draft*")  # so that it compiles just one
    shutil.copytree(whole, tmp_path / "ocbas-gym" / whole.name, ignore=lacking)
    done = subprocess.run(
        [*OCBAS_COMMAND, *command],
        env=os.environ
        | {
            "NUMBA_CACHE_DIR": str(tmp_path),
            "PYTHONDONTWRITEBYTECODE": "1",
            "OCBAS_COMPILE": "always",
        },
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4_096, 4_096)),
        capture_output=True,
        text=True,
    )
    assert done.stderr.startswith("Compiling on first use")
    assert "16 paired episodes" in done.stdout
    assert not list(tmp_path.rglob("draft*"))


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """As if the cache were empty, on two cores. A new process finds its cache in this folder."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(patience, "mode", "auto")
    monkeypatch.setattr(head_start, "has_code_of", lambda _: False)
    monkeypatch.setattr(head_start, "cores", lambda: 2)
    return tmp_path


def test_a_second_process_compiles_the_very_kernels_that_a_comparison_needs(cold, monkeypatch):
    with head_start.rules_compiled_meanwhile(None):
        wait_until(lambda: any(cold.rglob("*._action.*")))
    made = {path.name for path in cold.rglob("ocbas_gym.*")}
    needed = set()
    call = Kernel.__call__

    def noting(self, *arguments):
        signature = tuple(map(numba.typeof, arguments))
        codegen = compiler.dispatcher(self).targetctx.codegen()
        needed.add(cache.KernelCache(self.plain)._path(signature, codegen).name)
        return call(self, *arguments)

    observations = gym.make_vec("OCBAS-Smoke-v0", 3).reset(seed=0)[0]
    monkeypatch.setattr(patience, "mode", "always")
    monkeypatch.setattr(Kernel, "__call__", noting)
    OCBAS().predict(observations)
    assert made == needed


@pytest.mark.parametrize(("workers", "started"), [(None, 1), (1, 0)])
def test_the_second_process_heeds_workers_and_ends_with_the_command(cold, workers, started):
    before = set(psutil.Process().children())
    with head_start.rules_compiled_meanwhile(workers):
        new = set(psutil.Process().children()) - before
    assert len(new) == started
    assert all(gone(child.pid) for child in new)


def test_ctrl_c_inside_a_callback_from_llvm_is_not_lost():
    class PressInCallback(event.Listener):
        def on_start(self, _):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()

        def on_end(self, _):
            pass

    tripled = compiler.dispatcher(kernel(lambda x: 3 * x))
    tripled._cache = caching.NullCache()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            event.install_listener("numba:compile", PressInCallback()),
            pytest.raises(KeyboardInterrupt),
        ):
            tripled(1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert tripled(2) == 6
