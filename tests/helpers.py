import csv
import heapq
import itertools
import re
import sys
import time
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numba
import numpy as np
import psutil

from ocbas_gym.engine.law import draw
from ocbas_gym.engine.tally import empty_tally
from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM
from ocbas_gym.env.observation.columns import plain_width, write_plain
from ocbas_gym.inference.beliefs.one_output.codec import room_for
from ocbas_gym.problems import Normal
from ocbas_gym.support.compiling import compiler  # noqa: F401  (it tells numba of our helpers)

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
OCBAS_COMMAND = [sys.executable, "-m", "ocbas_gym"]
# After Ctrl-C the real command gives itself two seconds, which a busy machine may not allow it.
PATIENT_COMMAND = [
    sys.executable,
    "-c",
    "import ocbas_gym.__main__ as m; m._HEARING_SECONDS = 300; m._GRACE_SECONDS = 600; m.main()",
]


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def finished_part(path):
    """A log's text, but for the rows of runs that are unfinished."""
    return re.sub(r"(?m)^.*,\d+ (pending|cut off).*\n?", "", Path(path).read_text("utf-8"))


def custom(problem, budget=2_000, **options):
    return gym.make("OCBAS-Custom-v0", problem=problem, budget=budget, **options)


def play(env, policy, seed=None):
    """One episode's actions, rewards and last info."""
    observation, _ = env.reset(seed=seed)
    actions, rewards, state, over = [], [], None, False
    while not over:
        action, state = policy.predict(observation, state)
        assert env.action_space.contains(action)
        observation, reward, over, truncated, info = env.step(action)
        assert truncated is False
        assert env.observation_space.contains(observation)
        actions.append(action)
        rewards.append(reward)
    return np.array(actions), rewards, info


def loop_outcomes(env, act, episodes, seed, reset=lambda: None):
    """Whether each episode selects correctly, in the loop that a user would write."""
    outcomes = []
    for episode in range(episodes):
        observation, over = env.reset(seed=None if episode else seed)[0], False
        reset()
        while not over:
            observation, _, over, _, info = env.step(act(observation))
        outcomes.append(info["is_success"])
    return outcomes


def observation_of(means, variances, counts, times=1.0, step=1.0, budget=1e6, whole=False):
    """The observation of designs with exactly these statistics."""
    tally = empty_tally(len(means), 1)
    counts = np.broadcast_to(counts, len(means))
    tally.replications[:, 0], tally.anchor[:, 0] = counts, means
    tally.squares[:, 0] = np.maximum(counts - 1, 0) * np.asarray(variances)
    tally.busy[:, 0] = tally.granted[:, 0] = counts * np.asarray(times)
    spent, steps = tally.granted.sum(axis=0), np.array([step], float)
    columns = np.empty((plain_width(len(means)), 1), np.float32)
    write_plain(tally, spent, float(budget), steps, whole, False, room_for(1), columns)
    return columns[:, 0]


def draws(problem, design, count, stream=1):
    """Values and times, straight from a problem's law."""
    if count > 500:
        return draws_of(problem.law(1), design, count, stream)
    with np.errstate(all="ignore"):  # so few are not worth a compile
        return _draws.py_func(problem.law(1), design, np.uint64(stream), count)


def draws_of(law, design, count, stream):
    return _draws(law, design, np.uint64(stream), count)


@numba.njit
def _draws(law, design, stream, count):
    result = np.empty((2, count))
    for number in range(count):
        result[0, number], result[1, number] = draw(law, np.uint32(design), 0, stream, number)
    return result


def standard_error(p, n):
    return np.sqrt(p * (1 - p) / n)


def wait_until(condition, seconds=300):
    """The limit only stops a hung test; it measures nothing."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def spend(seconds):
    """A shell's command to move the `file_clock` on."""
    return f"head -c {round(100 * seconds)} /dev/zero >> clock"


class SimulatedExecutor:
    """Its runs end in the order of a clock of its own, on which each takes what it `sleep`s."""

    def __init__(self, workers, monkeypatch):
        self._max_workers = workers
        self._now = self._ends = 0.0
        self._order = itertools.count()
        self._under_way = []
        monkeypatch.setattr("ocbas_gym.support.parallel.pools.wait", self._wait)

    def sleep(self, seconds):
        self._ends += seconds

    def submit(self, function, *arguments):
        self._ends = self._now
        result, future = function(*arguments), Future()
        heapq.heappush(self._under_way, (self._ends, next(self._order), future, result))
        return future

    def _wait(self, futures, *_):
        if not futures:
            return SimpleNamespace(done=set())
        self._now, _, future, result = heapq.heappop(self._under_way)
        future.set_result(result)
        return SimpleNamespace(done={future})


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def line_count(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def uniform_problem(design, rng):
    """The paper's Uniform problem, as a user would write it."""
    return design + 6 * rng.standard_normal(), 1 + int(19 * rng.random())


EVERY_ID = [(env_id, {}) for env_id in BUILT_IN] + [
    (CUSTOM, {"problem": Normal([1, 2, 3], 2), "budget": 1_000}),
    ("OCBAS-Smoke-v0", {"simulator": "particles"}),
]


def paired_gain(comparison, policy, reference):
    """A difference in PCS at each budget, and its standard error."""
    mean, _, high = comparison.difference(policy, reference)
    return mean, (high - mean) / 1.96
