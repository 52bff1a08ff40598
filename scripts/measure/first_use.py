"""Time a new user's first commands, on an empty kernel cache and then again on that cache.

With --beside, another copy of the project takes turns with this one.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ocbas_gym.display.tables import markdown_table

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
    example = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    ocbas = ["-m", "ocbas_gym"]
    return {
        "the README's `select_best`": ["-c", example],
        "`ocbas plan` on six rows": [*ocbas, "plan", "six.csv", "--budget=100"],
        "`gym.make` and one episode of Smoke": ["-c", EPISODE],
        "`ocbas compare` on Smoke, 100 episodes": [
            *ocbas,
            *("compare", "OCBAS-Smoke-v0", "--episodes=100"),
        ],
    }


def cold_and_warm(arguments: list[str], source: Path) -> tuple[float, float]:
    """The seconds of a first run, and the median of the next three."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "six.csv").write_text(SIX_ROWS)
        env = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(source)}
        for _ in range(4):
            started = time.perf_counter()
            command = [sys.executable, *arguments]
            subprocess.run(command, env=env, cwd=folder, check=True, capture_output=True)
            seconds.append(time.perf_counter() - started)
    return seconds[0], statistics.median(seconds[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="the other copy's root")
    parser.add_argument("--rows", type=int, nargs="+", default=range(4), help="from 0")
    given = parser.parse_args()
    rows = []
    for label, arguments in (list(commands().items())[row] for row in given.rows):
        ours = cold_and_warm(arguments, ROOT)
        rows.append([label, *(f"{seconds:.1f} s" for seconds in ours)])
        if given.beside:
            theirs = cold_and_warm(arguments, given.beside.resolve())
            rows[-1] += [f"{a / b:.2f} of {b:.1f} s" for a, b in zip(ours, theirs, strict=True)]
    others = ["beside, empty", "beside, warm"] if given.beside else []
    print(markdown_table(["command", "empty cache", "warm", *others], rows))


if __name__ == "__main__":
    main()
