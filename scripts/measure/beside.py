"""Measure this copy's speed beside another copy's, such as an earlier release, turn by turn."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.random import Generator

import ocbas_gym
from speed import ENV_ID, SHARED, evaluating, limited, stepping, stepping_vector

ROOT = Path(__file__).resolve().parents[2]
LIMIT = {"objective": "cost", "constraints": "wait <= -2.5"}
SURE = {"tolerance": 0.5, "confidence": 0.95}


def one_output(design: int, rng: Generator) -> tuple[float, float]:
    return rng.normal(design, 6), 1


def two_outputs(design: int, rng: Generator) -> dict[str, float]:
    return {"cost": rng.normal(design, 6), "wait": rng.normal(-design, 6), "time": 1}


def selecting(
    simulate: Any = one_output, budget: int = 10_000, logged: bool = False, **options: Any
) -> Callable[[], int]:
    def work() -> int:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "runs.csv") if logged else None
            result = ocbas_gym.select_best(simulate, range(10), budget, log=log, **options)
        return int(result.replications.sum())

    return work


WORK: dict[str, Callable[[], Callable[[], int]]] = {
    "ocbas": lambda: evaluating("ocbas", 6_400),
    "learned": lambda: evaluating("learned", 3_200),
    "learned-common": lambda: evaluating("learned", 3_200, **SHARED),
    "paired-common": lambda: evaluating("paired", 3_200, **SHARED),
    "learned-confidence": lambda: evaluating("learned", 1_600, **SURE),
    "learned-constraint": lambda: evaluating("learned", 1_600, **limited()),
    "make": lambda: stepping(ENV_ID),
    "make-contenders": lambda: stepping(ENV_ID, view="contenders"),
    "make_vec": lambda: stepping_vector(ENV_ID),
    "make_vec-contenders": lambda: stepping_vector(ENV_ID, view="contenders"),
    "select_best": selecting,
    "select_best-short": lambda: selecting(budget=1_000),
    "select_best-logged": lambda: selecting(logged=True),
    "select_best-short-logged": lambda: selecting(budget=1_000, logged=True),
    "select_best-constraint-logged": lambda: selecting(two_outputs, logged=True, **LIMIT),
    "select_best-common": lambda: selecting(common=True),
    "select_best-common-logged": lambda: selecting(budget=1_000, logged=True, common=True),
    "select_best-workers": lambda: selecting(workers=2),
    "select_best-confidence": lambda: selecting(confidence=0.999_999),
    "select_best-constraint": lambda: selecting(two_outputs, **LIMIT),
}


def serve() -> None:
    """Answer each name on standard input with the rate of that work."""
    made: dict[str, Callable[[], int]] = {}
    for name in map(str.strip, sys.stdin):
        if name not in made:
            made[name] = WORK[name]()
            made[name]()
        started = time.perf_counter()
        print(made[name]() / (time.perf_counter() - started), flush=True)


def rate(server: "subprocess.Popen[str]", name: str) -> float:
    assert server.stdin and server.stdout
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other copy's root")
    parser.add_argument("work", nargs="*", default=list(WORK), help=", ".join(WORK))
    parser.add_argument("--turns", type=int, default=9)
    given = parser.parse_args()
    ours, theirs = (
        subprocess.Popen(
            [sys.executable, "-c", "import beside; beside.serve()"],
            cwd=root / "scripts" / "measure",
            env=os.environ | {"PYTHONPATH": str(root), "OCBAS_COMPILE": "always"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for root in (ROOT, given.other.resolve())
    )
    with ours, theirs:
        for name in given.work:
            turns = [(rate(ours, name), rate(theirs, name)) for _ in range(given.turns)]
            ratio = statistics.median(a / b for a, b in turns)
            print(f"{name}: {statistics.median(a for a, _ in turns):,.0f} a second, {ratio:.2f}×")


if __name__ == "__main__":
    main()
