"""Unfriendly places to run: read-only installs, worker processes, threads, and no torch."""

import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from helpers import ROOT, uniform_problem
from ocbas_gym import InputError, compare, evaluate, select_best
from ocbas_gym.support.files import write_files

pytestmark = pytest.mark.compiled

SCORE = "ocbas_gym.evaluate('OCBAS-Random-v0', 'ocbas', episodes=200, workers=2).pcs[0]"


def expected_score():
    return str(evaluate("OCBAS-Random-v0", "ocbas", episodes=200).pcs[0])


def python(*arguments, **options):
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], text=True, **options
    ).strip()


def test_it_runs_with_nowhere_to_cache_and_no_display(folder):
    # A file where a folder should be stops even root from writing there.
    shutil.copytree(ROOT / "ocbas_gym", "ocbas_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for package in (folder / "ocbas_gym").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (folder / "home").touch()
    code = """
import gymnasium, ocbas_gym
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.compiling import cache_folder
env = gymnasium.make("OCBAS-Uniform-v0", render_mode="rgb_array")
env.reset()
picture = env.render()
thresholds.mode = "always"
times = ocbas_gym.allocate([0, 1], 1, 1, 2).round(9).tolist()
print(cache_folder.cache_folder(), picture.shape, times)
"""
    env = {"HOME": str(folder / "home"), "PATH": os.environ["PATH"], "OCBAS_COMPILE": "never"}
    assert python("-c", code, env=env) == "None (480, 800, 3) [1.0, 1.0]"


def test_editing_a_kernels_callee_starts_a_new_cache(folder):
    shutil.copytree(ROOT / "ocbas_gym", "ocbas_gym", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "from ocbas_gym.support.compiling import cache_folder; print(cache_folder.cache_folder())"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    seen = {python("-c", code, env=env)}
    for edited in ("engine/streams.py", "problems/lognormal.py"):
        with (folder / "ocbas_gym" / edited).open("a") as file:
            file.write("# edited\n")
        seen.add(python("-c", code, env=env))
    assert len(seen) == 3


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_it_runs_in_worker_processes(folder, method):
    (folder / "main.py").write_text(f"""
import multiprocessing, gymnasium, ocbas_gym

def score(_):
    return {SCORE}

if __name__ == "__main__":
    scores = [score(0)]
    with multiprocessing.get_context("{method}").Pool(2) as pool:
        scores += pool.map(score, range(2))
    envs = gymnasium.make_vec("ocbas_gym:OCBAS-Uniform-v0", 2, "async", {{"context": "{method}"}})
    native = gymnasium.make_vec("OCBAS-Uniform-v0", 2)
    assert (envs.reset(seed=1)[0] == native.reset(seed=1)[0]).all()
    envs.close()
    print(*set(scores))
""")
    assert python("main.py") == expected_score()


def test_several_threads_at_once_get_the_serial_results(tmp_path):
    def work(seed):
        result = compare(
            "OCBAS-Random-v0", ["ocba", "learned"], budget=2_000, episodes=200, seed=seed
        )
        files = [path.read_bytes() for path in result.save(tmp_path / str(seed))]
        return files, select_best(uniform_problem, range(4), 1_000, seed=seed).means

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(4)))
    np.testing.assert_equal(together, [work(seed) for seed in range(4)])


def test_several_threads_may_be_the_first_to_use_it():
    code = f"""
import gymnasium, ocbas_gym
from concurrent.futures import ThreadPoolExecutor
jobs = [
    lambda: {SCORE},
    lambda: ocbas_gym.problems.Normal([0, 1], 1).size,
    lambda: ocbas_gym.policies.OCBAS().name,
    lambda: ocbas_gym.allocate([0, 1], 1, 1, 2).sum(),
    lambda: gymnasium.make_vec("OCBAS-Smoke-v0", 3).reset()[0].shape,
]
with ThreadPoolExecutor(5) as pool:
    print(*pool.map(lambda job: job(), jobs))
"""
    assert python("-c", code) == f"{expected_score()} 2 ocbas 2.0 (3, 85)"


@pytest.mark.parametrize("package", ["policies", "problems"])
def test_a_package_imports_none_of_its_modules_so_that_threads_cannot_deadlock(package):
    code = f"""
import sys, ocbas_gym.{package} as package
print([name for name in sys.modules if name.startswith("ocbas_gym.{package}.")])
print(all(getattr(package, name).__name__ == name in dir(package) for name in package.__all__))
"""
    assert python("-c", code).split() == ["[]", "True"]


def test_a_failed_write_leaves_the_old_results(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(InputError, match="Cannot write"):
        write_files({tmp_path / "a": "new", tmp_path / "a" / "b": "new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_wheel_holds_only_the_package_and_runs_without_torch(folder):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall("site")
        names = wheel.namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"ocbas_gym"}
    assert {"ocbas_gym/py.typed", "ocbas_gym/training/recipes/learned.toml"} <= set(names)
    code = """
import sys
sys.modules["stable_baselines3"] = None
from ocbas_gym import __main__
assert "site" in __main__.__file__
try:
    __main__.main()
finally:
    assert "torch" not in sys.modules
"""
    arguments = (
        "compare",
        "OCBAS-Uniform-v0",
        "--episodes=2",
        "--budgets=600,700",
        "--policies=ocbas,learned",
    )
    plain = os.environ | {"OCBAS_COMPILE": "never"}  # since this copy has no cache
    assert "budget to match" in python("-c", code, *arguments, cwd=folder / "site", env=plain)
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        python(
            "-c", code, "train", "starter", "--out=x", cwd=folder / "site", stderr=subprocess.PIPE
        )
    assert 'pip install ".[train]"' in refusal.value.stderr
