"""Time a new user's first commands, on an empty kernel cache and then again on that cache.

With --beside, another copy of the project takes turns with this one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ocbas_gym.support.display.tables import markdown_table

ROOT = Path(__file__).resolve().parents[2]
SIX_ROWS = "design,value,time\na,1,1\na,2,1\nb,3,1\nb,2.5,1\nc,4,1\nc,6,1\n"
EPISODE = """
import gymnasium as gym, ocbas_gym
env = gym.make("OCBAS-Smoke-v0")
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
"""


def commands() -> dict[str, list[str]]:
    section = (ROOT / "README.md").read_text("utf-8").split("## For simulation engineers")[1]
    model, selection, search = section.split("```python\n")[1].split("```")[0].rsplit("\n\n", 2)
    start = f"import ocbas_gym\n{model}\n"
    ocbas = ["-m", "ocbas_gym"]
    return {
        "the README's `select_best` on 20 designs": ["-c", start + selection],
        "the README's search of 9,000 designs": ["-c", start + search],
        "`ocbas plan` on six rows": [*ocbas, "plan", "six.csv", "--budget=100"],
        "`gym.make` and one episode of Smoke": ["-c", EPISODE],
        "`ocbas compare` on Smoke, 100 episodes": [
            *ocbas,
            *("compare", "OCBAS-Smoke-v0", "--episodes=100"),
        ],
    }


def seconds(arguments: list[str], source: Path, cache: Path) -> float:
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(source)}
    started = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, env=env, cwd=cache.parent, check=True, capture_output=True)
    return time.perf_counter() - started


def cold_and_warm(arguments: list[str], sources: list[Path], turns: int) -> list[np.ndarray]:
    """Seconds, as [run, source]. Each turn is a first run, and then three more on its cache."""
    cold, warm = [], []
    for _ in range(turns):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "six.csv").write_text(SIX_ROWS)
            sides = [(source, Path(folder, f"cache{i}")) for i, source in enumerate(sources)]
            first, *later = ([seconds(arguments, *side) for side in sides] for _ in range(4))
        cold.append(first)
        warm += later
    return [np.array(cold), np.array(warm)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="the other copy's root")
    parser.add_argument("--rows", type=int, nargs="+", default=range(5), help="from 0")
    parser.add_argument("--turns", type=int, default=3)
    given = parser.parse_args()
    sources = [ROOT, given.beside.resolve()] if given.beside else [ROOT]
    rows = []
    for label, arguments in (list(commands().items())[row] for row in given.rows):
        both = cold_and_warm(arguments, sources, given.turns)
        rows.append([label, *(f"{np.median(runs[:, 0]):.1f} s" for runs in both)])
        if given.beside:
            for ours, theirs in map(np.transpose, both):
                rows[-1].append(f"{np.median(ours / theirs):.2f} of {np.median(theirs):.1f} s")
    others = ["beside, empty", "beside, warm"] if given.beside else []
    print(markdown_table(["command", "empty cache", "warm", *others], rows))


if __name__ == "__main__":
    main()
