"""The kernel cache, and living in one process with users' own numba code."""

import ast
import collections
import ctypes
import errno
import logging
import signal

import gymnasium as gym
import numba
import numpy as np
import pytest
from numba.core import caching, event

from helpers import ROOT
from ocbas_gym.support.compiling import cache_folder, compiler
from ocbas_gym.support.compiling.jit import kernel

pytestmark = pytest.mark.compiled


def doubled(x):
    return x + x


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_folder, "cache_folder", lambda: tmp_path)
    return tmp_path


def compiles(argument):
    """Whether a fresh copy of the kernel, as in a new process, has to compile."""
    fresh = compiler.dispatcher(kernel(doubled))
    assert fresh(argument) == 2 * argument
    return not fresh.stats.cache_hits


def test_a_users_named_tuple_may_have_a_field_called_draw():
    gym.make("OCBAS-Uniform-v0").reset()
    game = collections.namedtuple("Game", "win draw")(2.0, 1.0)
    assert numba.njit(lambda game: game.win + game.draw)(game) == 3


def test_each_signature_is_compiled_once_and_the_users_cache_folder_is_kept(store):
    before = numba.config.CACHE_DIR
    assert not cache_folder.is_cached(doubled)
    assert [compiles(x) for x in (1.5, np.int8(3)) * 2] == [True, True, False, False]
    assert cache_folder.is_cached(doubled)
    assert before == numba.config.CACHE_DIR


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_only_costs_a_compile(store, suffix, kept):
    assert compiles(1.5)
    (path,) = store.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert [compiles(1.5), compiles(1.5)] == [True, False]


def test_a_full_disk_only_costs_a_compile(store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert [compiles(1.5), compiles(1.5)] == [True, True]


def test_a_hit_says_nothing_and_a_miss_says_so_once(store, caplog):
    with caplog.at_level(logging.INFO, "ocbas_gym"):
        compiler._announce.cache_clear()
        compiles(1.5)
        compiler._announce.cache_clear()
        compiles(1.5)
    assert len(caplog.messages) == 1


def test_ctrl_c_inside_a_callback_from_llvm_is_not_lost(store):
    class PressInCallback(event.Listener):
        def on_start(self, _):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()

        def on_end(self, _):
            pass

    fresh = compiler.dispatcher(kernel(doubled))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            event.install_listener("numba:compile", PressInCallback()),
            pytest.raises(KeyboardInterrupt),
        ):
            fresh(1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert fresh(2) == 4


def test_only_public_parts_of_numba_and_openpyxl_are_imported():
    public = {"numba", "numba.extending", "openpyxl", "openpyxl.utils", "openpyxl.cell.read_only"}
    imported = set()
    for path in (ROOT / "ocbas_gym").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {getattr(node, "module", each.name) for each in node.names}
    assert {x for x in imported if x.startswith(("numba", "llvmlite", "openpyxl"))} <= public
