"""Where a simulator runs must not change its answer."""

import functools
import importlib
import itertools
import os
import random
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from helpers import gone, rows_of, wait_until
from ocbas_gym import SimulatorError, evaluate, select_best
from ocbas_gym.problems import Simulator
from ocbas_gym.support.parallel.workers import processes

MODULE = """
import functools, os, numpy as np
NOISE = np.random.default_rng(4)

@functools.cache
def offset(record):
    with open(record, "a") as file:
        print(os.getpid(), file=file)
    return 10

def simulate(design, rng, record):
    return offset(record) + design + NOISE.normal(), 1
"""


def note_set_up(record):
    with record.open("a") as file:
        print(os.getpid(), file=file)


def awkward_simulators(folder, prefix):
    """Each has a mean of 10 + design and a standard deviation of 1, and sets itself up once."""
    records = (folder / f"{prefix}-{n}.txt" for n in itertools.count())
    record, numpys, pythons = next(records), np.random.RandomState(4), random.Random(4)

    @functools.cache
    def load(record):
        note_set_up(record)
        return 10

    def closure(design, rng, record=record):
        return load(record) + design + (numpys.normal() + pythons.gauss()) / 2**0.5, 1

    yield "generators in a closure, and a cache", closure, record

    class Lazy:
        """Its fixed data come from the generator that then gives its noise."""

        def __init__(self, record):
            self.record, self.data = record, np.zeros(10_000)  # too large to send with each task

        @functools.cached_property
        def world(self):
            note_set_up(self.record)
            self.noise = np.random.default_rng(4)
            return 100 * self.noise.random()

        def __call__(self, design, rng):
            shift = self.world - 100 * np.random.default_rng(4).random()
            return 10 + design + shift + self.noise.normal(), 1

    record = next(records)
    yield "an object that loads on first use", Lazy(record), record

    (folder / f"{prefix}.py").write_text(MODULE)
    importlib.invalidate_caches()
    record = next(records)
    module = importlib.import_module(prefix)
    yield "a module's globals", functools.partial(module.simulate, record=str(record)), record


@pytest.mark.parametrize("where", ["serial", "timeout", "workers", "dask"])
def test_awkward_simulators_give_the_same_means_anywhere(folder, monkeypatch, request, where):
    monkeypatch.syspath_prepend(folder)
    options = {"timeout": {"timeout": 600}, "workers": {"workers": 2}}.get(where, {})
    if where == "dask":
        options = {"executor": request.getfixturevalue("client")}
    for name, simulate, record in awkward_simulators(folder, f"awkward_{where}"):
        log = record.with_suffix(".csv")
        result = select_best(simulate, [0, 3], 100, policy="ea", log=log, **options)
        np.testing.assert_allclose(result.means, [10, 13], atol=4 / 50**0.5, err_msg=name)
        noise = {round(float(row["value"]) - int(row["design"]), 9) for row in rows_of(log)}
        assert len(noise) == 100, name
        set_ups = record.read_text().split()
        assert len(set(set_ups)) == len(set_ups) <= (1 if where in ("serial", "timeout") else 2)
        assert result.warnings == []


def holding_a_generator():
    seeds = np.random.SeedSequence(4)
    return lambda design, rng: (design + np.random.default_rng(seeds.spawn(1)[0]).normal(), 1)


def test_a_resumed_run_does_not_repeat_a_held_generators_draws_and_is_repeatable(folder):
    for log in ("a.csv", "b.csv"):
        for budget in (20, 40):
            select_best(holding_a_generator(), [0, 0.0], budget, log=log, policy="ea")
    assert len({row["value"] for row in rows_of("a.csv")}) == 40
    assert rows_of("a.csv") == rows_of("b.csv")


def test_evaluate_does_not_replay_a_held_generator_in_each_batch():
    problem = Simulator(holding_a_generator(), [0, 0.001], [0, 0.001])
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        options = {"problem": problem, "budget": 4, "episodes": 64, "executor": executor}
        batches = evaluate("OCBAS-Custom-v0", "ea", shuffle=False, **options).correct.reshape(4, 16)
    assert len(np.unique(batches, axis=0)) > 2


def test_a_model_that_counts_its_own_seeds_is_not_counted_twice(folder):
    calls = iter(range(10**9))

    def simulate(design, rng):
        call = next(calls)
        if call < 20:  # the two workers go in step, so that both take part
            (folder / f"{call}-{os.getpid()}").touch()
            wait_until(lambda: len(list(folder.glob(f"{call}-*"))) == 2)
        return design + np.random.default_rng(call).normal(), 1

    with pytest.warns(UserWarning, match="repeat earlier ones exactly"):
        result = select_best(simulate, [0, 1], 300, workers=2, policy="ea")
    assert "each worker's copy of a model counts its own seeds" in result.warnings[0]
    assert result.replications.sum() < 300
    assert np.isnan(result.pcs)


def test_threads_do_not_draw_the_callers_global_numbers_over_and_over(folder):
    def simulate(design, rng):
        time.sleep(rng.random() / 500)
        return design + np.random.normal(), 1

    with ThreadPoolExecutor(4) as executor:
        select_best(simulate, [0, 0.0], 200, executor=executor, log="runs.csv", policy="ea")
    assert len({row["value"] for row in rows_of("runs.csv")}) == 200


def test_a_worker_that_grows_is_kept():
    data = []

    def simulate(design, rng):
        if len(data) == 1:
            data.append(np.ones(50_000_000))
        data.append(None)
        return len(data), 1

    assert select_best(simulate, [0, 1], 6, timeout=600, policy="ea").means.sum() * 3 == 26


def test_starting_workers_leaves_no_signal_blocked_in_them_or_here():
    def blocked():
        return len(signal.pthread_sigmask(signal.SIG_BLOCK, []))

    result = select_best(lambda _, rng: (blocked() + rng.random(), 1), [0, 1], 6, workers=2)
    assert result.means.max() < 1
    with processes(2) as pool:
        assert pool.submit(blocked).result() == 0
    assert blocked() == 0


def test_a_death_is_noticed_while_the_workers_child_lives(folder):
    def simulate(design, rng):
        if child := os.fork():
            (folder / "child").write_text(str(child))
            os._exit(3)
        time.sleep(3600)

    with pytest.raises(SimulatorError, match=r"killed its worker process \(exit status 3\)"):
        select_best(simulate, [0, 1], 9, timeout=600)
    wait_until(lambda: gone(int((folder / "child").read_text())))


def test_a_crashed_workers_child_ends_even_if_the_run_is_killed_first(folder):
    code = """
import os, signal, subprocess, ocbas_gym
def simulate(design, rng):
    os.kill(os.getppid(), signal.SIGSTOP)  # so that it cannot clean up
    print(subprocess.Popen(["sleep", "600"]).pid, os.getpid(), flush=True)
    os._exit(9)
ocbas_gym.select_best(simulate, [0, 1], 9, timeout=600)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as run:
        child, worker = map(int, run.stdout.readline().split())
        wait_until(lambda: gone(worker))
        run.kill()
    wait_until(lambda: gone(child))


def test_a_timed_out_simulator_unwinds(folder, file_clock):
    def simulate(design, rng):
        try:
            file_clock.write_bytes(bytes(100))
            time.sleep(600)
        finally:
            (folder / "released").touch()

    with pytest.raises(SimulatorError, match=r"time limit of 0\.5 s"):
        select_best(simulate, [0, 1], 9, timeout=0.5)
    assert (folder / "released").exists()


def test_workers_raise_the_limit_on_open_files_or_are_refused_in_one_line():
    hard = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 100)
    code = f"""
import resource, ocbas_gym
run = lambda n: ocbas_gym.select_best(lambda d, rng: (rng.normal(d), 1), [0, 9], 9, workers=n).best
run(1)
resource.setrlimit(resource.RLIMIT_NOFILE, (12, {hard}))
print(run(3))
run(40)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "0\n"
    assert done.stderr.endswith("Use fewer workers, or raise the limit with ulimit -n.\n")
