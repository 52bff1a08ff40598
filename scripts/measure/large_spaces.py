"""Measure the search's own CPU time and memory, on spaces with very many combinations."""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from ocbas_gym import Grid, Integer, Space, select_best
from ocbas_gym.support.display.tables import markdown_table

CASES = (
    ("10¹⁰ combinations", 1_000),
    ("10²⁰ combinations", 1_000),
    ("10²⁰ combinations", 10_000),
    ("a Grid of 50 × 50 × 50 numbers", 200),
    ("the same as categories", 200),
)


def designs_of(name: str) -> Any:
    if "combinations" in name:
        levels = 100 if name.startswith("10²⁰") else 10
        return Space({f"x{index}": Integer(1, levels) for index in range(10)})
    each = [f"v{level}" if "categories" in name else level for level in range(50)]
    return Grid(a=each, b=each, c=each)


def row(name: str, runs: int) -> list[str]:
    scale = 10 if name.startswith("10¹⁰") else 100

    def simulate(design: dict[str, Any], rng: np.random.Generator) -> tuple[float, float]:
        settings = np.array([int(str(level).lstrip("v")) for level in design.values()])
        return rng.normal(10 * ((settings / scale - 0.3) ** 2).sum()), 1

    with warnings.catch_warnings(action="ignore"):
        select_best(simulate, Grid(a=range(30), b=range(30)), 100)  # to import everything
        began = time.process_time()
        str(select_best(simulate, designs_of(name), runs))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1_024
    return [name, f"{runs:,}", f"{time.process_time() - began:.1f}", f"{megabytes:.0f}"]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(row, *zip(*CASES, strict=True)))
    print(markdown_table(["designs", "runs", "CPU seconds", "peak MB"], rows))


if __name__ == "__main__":
    main()
