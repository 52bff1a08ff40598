"""Kernels give the same bits as plain Python as compiled, and small work needs no compiler."""

import ast
import collections
import os
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest

import twins
from helpers import ROOT
from ocbas_gym import evaluate, select_best
from ocbas_gym.live.driver import Driver
from ocbas_gym.policies.lookup import NAMED
from ocbas_gym.problems import Normal
from ocbas_gym.support.compiling import jit, thresholds

MEANS = {"cost": [1, 0.4, 2, 0, 1.5], "wait": [0.2, 0.9, 0, 1.6, 0.5]}
GOALS = {
    "best": {"objective": "cost"},
    "top": {"objective": "cost", "top": 2, "tolerance": 0.1},
    "constrained": {"objective": "cost", "constraints": "wait <= 1"},
    "pareto": {"objective": ["cost", "wait"], "tolerance": 0.2},
}


def simulate(design, rng):
    shared, own = rng.normal(), rng.normal(size=(5, 2))[design]
    noise = dict(zip(MEANS, 0.7 * shared + 0.7 * own, strict=True))
    return {name: MEANS[name][design] + noise[name] for name in MEANS} | {"time": 1 + design}


@pytest.fixture
def compile_after(monkeypatch):
    """Has the next kernel calls run as plain Python, and all after them compiled."""
    plain_calls = 0

    def call(kernel, arguments, work=None):
        nonlocal plain_calls
        if jit._THREAD.in_plain_kernel:
            return kernel.plain(*arguments)
        plain_calls -= 1
        run = kernel.run_plain if plain_calls >= 0 else jit._compiler().dispatcher(kernel)
        return run(*arguments)

    def set_to(calls):
        nonlocal plain_calls
        plain_calls = calls

    route_kernels(monkeypatch, call)
    return set_to


def route_kernels(monkeypatch, call):
    monkeypatch.setattr(jit.Kernel, "__call__", lambda kernel, *given: call(kernel, given))
    monkeypatch.setattr(
        jit.Bound, "_until_compiled", lambda own, *last: call(own._kernel, own._arguments + last)
    )


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("goal", GOALS.values(), ids=GOALS)
def test_each_goal_has_the_same_choices_and_counts_plain_compiled_and_switched(
    goal, common, compile_after
):
    problem = Normal(MEANS, 1, [1, 2, 3, 4, 5], correlation=0.5)
    found = []
    for plain_calls in (np.inf, 0, 100):
        compile_after(plain_calls)
        live = select_best(simulate, range(5), 500, common=common, **goal)
        compile_after(plain_calls)
        options = {"problem": problem, "budget": 900, "common": common, "confidence": 0.9}
        played = evaluate("OCBAS-Custom-v0", "learned", episodes=3, workers=1, **options, **goal)
        found.append([str(live), live.replications.tolist(), played.times.tolist()])
        found[-1] += [played.correct.tolist()]
    assert found[0] == found[1] == found[2]


@pytest.fixture
def compared(monkeypatch):
    """Runs the first calls of every kernel both ways. It holds how often each was called."""
    calls = collections.Counter()

    def call(kernel, arguments):
        if jit._THREAD.in_plain_kernel:
            return kernel.plain(*arguments)
        calls[kernel] += 1
        if calls[kernel] < 9 and kernel.work_of(arguments) < 9_000:
            assert twins.difference(kernel, arguments) is None
        return jit._compiler().dispatcher(kernel)(*arguments)

    route_kernels(monkeypatch, call)
    return calls


@pytest.mark.parametrize("name", [name for name in NAMED if name != "kn"])
def test_every_policys_kernels_give_the_same_bits(name, compared):
    several = {"threats": "constrained", "score": "constrained", "mocba": "pareto"}
    options = {"problem": Normal(MEANS, 1), "budget": 1_000, "episodes": 3, "workers": 1}
    options |= GOALS[several.get(name, "best")] | ({"deadline": 400} if "capped" in name else {})
    if name == "surface":
        options |= {"problem": Normal({"cost": np.arange(9)}, 1, factors=np.arange(9))}
    if name in ("prior", "prior-blind", "lookup", "fixed"):
        tasks = [Normal({"cost": np.roll(MEANS["cost"], shift)}, 1) for shift in range(3)]
        options |= {"problem": tasks, "budget": 30}
    evaluate("OCBAS-Custom-v0", name, **options)
    assert len(compared) > 4


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Smoke", {"view": "contenders", "reward": "dense"}),
        ("Uniform", {"grant": "replications"}),
        ("HeavyTail", {}),
        ("Train", {"reward": "informed", "view": "contenders", "common": True}),
        ("Ladder", {"reward": "dense", "view": "contenders"}),
    ],
)
def test_the_laws_views_and_rewards_give_the_same_bits(name, options, compared):
    envs = gym.make_vec(f"OCBAS-{name}-v0", 2, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(8):
        envs.step(envs.action_space.sample())
    assert max(compared.values()) > 8


def test_no_kernel_uses_arithmetic_that_rounds_differently_as_plain_python():
    faults = []
    for path in (ROOT / "ocbas_gym").rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text("utf-8"))):
            marks = set(map(ast.unparse, getattr(function, "decorator_list", ())))
            if marks & {"kernel", "lean_kernel", "inline"}:
                source = "\n".join(
                    map(ast.unparse, function.body[bool(ast.get_docstring(function)) :])
                )
                faults += [function.name for x in ("**", "np.exp(", "np.log(") if x in source]
    assert faults == []


def test_small_work_does_not_import_the_compiler(folder):
    (folder / "runs.csv").write_text("design,value,time\na,1,1\na,2,1\nb,3,1\nb,2.5,1\n")
    code = """
import sys, gymnasium as gym, ocbas_gym
print(ocbas_gym.plan("runs.csv", 10))
print(ocbas_gym.select_best(lambda d, rng: (rng.normal(d), 1), range(4), 100, common=True))
env = gym.make("OCBAS-Uniform-v0")
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
print([name for name in ("numba", "scipy.optimize") if name in sys.modules])
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder), "OCBAS_COMPILE": "auto"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).endswith(b"\n[]\n")


@pytest.fixture
def impatient(monkeypatch):
    """A process that has had enough of plain Python."""
    monkeypatch.setattr(thresholds, "mode", "auto")
    monkeypatch.setattr(thresholds, "_total_work", 1e9)
    monkeypatch.setattr(thresholds, "_OWN_TO_COMPILE", 0)


def summed(values):
    total = 0.0
    for value in values:
        total += value
    return total


def test_a_kernel_is_compiled_once_it_has_cost_enough_and_only_with_permission(impatient):
    fresh = jit.kernel(summed)
    with thresholds.asking(lambda *_: False):
        assert [fresh(np.ones(99_999)), fresh(np.ones(99_999))] == [99_999] * 2
    assert not fresh.compiled
    assert fresh(np.ones(3)) == 3
    assert fresh.compiled


def test_a_long_job_compiles_what_each_step_calls_at_once_and_nothing_else(monkeypatch):
    monkeypatch.setattr(thresholds, "mode", "auto")
    monkeypatch.setattr(thresholds, "_is_large_job", False)
    monkeypatch.setattr(jit, "is_cached", lambda _: False)
    fresh = jit.kernel(summed)
    with thresholds.stepping():
        fresh(np.ones(3))
    thresholds.expect(1e9)
    fresh(np.ones(3))
    assert not fresh.compiled
    with thresholds.stepping():
        assert fresh(np.ones(3)) == 3
    assert fresh.compiled


def test_a_huge_call_is_never_run_as_plain_python(impatient):
    fresh = jit.kernel(summed)
    with thresholds.asking(lambda *_: False):
        assert fresh(np.ones(10**6)) == 10**6
    assert fresh.compiled


class Enough(Exception):
    pass


@pytest.mark.parametrize("deadline", [None, 1e3])
def test_nothing_compiles_beside_a_timed_run_or_near_a_deadline(folder, monkeypatch, deadline):
    (running := folder / ".running").mkdir()  # hidden, or its files may be taken for shared results

    def timed(design, rng):
        marker = running / str(os.getpid())
        marker.touch()
        time.sleep(0.03 * rng.random())
        marker.unlink()
        return rng.normal(design)

    answers = []
    tell = Driver._tell

    def asking_meanwhile(driver, finished):
        tell(driver, finished)
        if driver._state.results.count > 3 and driver.runner.under_way():
            answers.append((driver.may_compile(), len(list(running.iterdir()))))
        if len(answers) > 5:
            raise Enough

    monkeypatch.setattr("ocbas_gym.live.driver._COMPILE_SECONDS", 1e4)
    monkeypatch.setattr("ocbas_gym.live.driver._WAITING_SHARE", np.inf)
    monkeypatch.setattr(Driver, "_tell", asking_meanwhile)
    with pytest.raises(Enough):
        select_best(timed, range(3), 100, workers=2, deadline=deadline)
    assert all((not allowed) if deadline else (allowed and not busy) for allowed, busy in answers)


@pytest.mark.parametrize("scale", [1e-90, 1e90])
@pytest.mark.parametrize("policy", ["kg", "learned"])
def test_extreme_scales_give_the_same_answer_plain_and_compiled(compile_after, scale, policy):
    def extreme(design, rng):
        return (scale if design == 3 else 1 / scale) * (design + 5 + rng.normal()), 1

    found = []
    for plain_calls in (np.inf, 0):
        compile_after(plain_calls)
        found.append(select_best(extreme, range(4), 40, common=True, policy=policy))
    assert found[0].best == found[1].best == (0 if scale > 1 else 3)
    assert found[0].replications.tolist() == found[1].replications.tolist()


@pytest.mark.compiled
@pytest.mark.parametrize("module", ["numba.core.cpu", "numba.np.arraymath"])
def test_ctrl_c_inside_the_import_of_numba_waits_for_it(module):
    code = f"""
import signal, sys
from ocbas_gym import select_best

class PressOnce:
    def find_spec(self, name, path=None, target=None):
        if name == {module!r}:
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, PressOnce())
for attempt in range(2):
    try:
        print(select_best(lambda design, rng: (rng.normal(design), 1), [0, 9], 30).best)
    except KeyboardInterrupt:
        print("interrupted")
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "interrupted\n0\n"
