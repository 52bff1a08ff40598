"""Run each line of docs/reference/limits.md at its limit and just past it, with capped resources.

Give parts of names to run only those. All of them take about twenty minutes.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from ocbas_gym import (
    InputError,
    SimulatorError,
)
from ocbas_gym.support.display.tables import markdown_table

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from cases.limits import CASES

MEMORY_BYTES, SECONDS = 16 * 10**9, 600


def run_here(name: str) -> None:
    """Print the seconds and gigabytes at the limit. Fail unless it is refused just past it."""
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    work, limit, _ = CASES[name]
    started = time.perf_counter()
    work(limit, False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{time.perf_counter() - started:.0f} s, {peak:.1f} GB")
    try:
        work(limit, True)
    except (InputError, SimulatorError):
        return
    sys.exit("not refused")


def main() -> None:
    rows = []
    for name in CASES:
        if not sys.argv[1:] or any(part in name for part in sys.argv[1:]):
            with tempfile.TemporaryDirectory() as folder:
                command = ["timeout", str(SECONDS), sys.executable, Path(__file__).resolve()]
                options = {"cwd": folder, "env": os.environ | {"LIMIT_CASE": name}}
                done = subprocess.run(command, capture_output=True, text=True, **options)
            fault = f"FAILED ({done.returncode}) {done.stderr[-300:]!r}" if done.returncode else ""
            rows.append([name, done.stdout.strip(), fault or "refused"])
            print(*rows[-1], sep=": ", file=sys.stderr, flush=True)
    print(markdown_table(["limit", "at it", "just past it"], rows))


if __name__ == "__main__":
    run_here(os.environ["LIMIT_CASE"]) if "LIMIT_CASE" in os.environ else main()
