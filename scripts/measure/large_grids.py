"""Measure the CPU time and the memory of 10,000 runs on the long flow lines.

Each turn is a new process, and its figures include building the Grid and printing the verdict.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from factor_studies import study
from ocbas_gym import select_best
from ocbas_gym.support.display.tables import markdown_table

STUDIES = "lines of 50", "lines of 128"


def turn(name: str, seed: int) -> tuple[int, float, float, bool]:
    began = time.process_time()
    own = study(name)
    result = select_best(own.simulate, own.designs, 10_000, seed=seed, **own.options)
    str(result)
    seconds = time.process_time() - began
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1_024 / 1e9
    return len(own.designs), seconds, gigabytes, own.is_right(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    turns = parser.parse_args().turns
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        every = [[pool.submit(turn, name, seed) for name in STUDIES] for seed in range(turns + 1)]
        found = np.array([[each.result() for each in pair] for pair in every])[1:]  # one compiles
    rows = [
        [
            f"{size[0]:,.0f}",
            f"{min(cpu):.1f} to {max(cpu):.1f}",
            f"{max(peak):.2f}",
            f"{sum(right):.0f} of {turns}",
        ]
        for size, cpu, peak, right in found.transpose(1, 2, 0)
    ]
    print(markdown_table(["designs", "CPU seconds", "peak GB", "within 0.1"], rows))


if __name__ == "__main__":
    main()
