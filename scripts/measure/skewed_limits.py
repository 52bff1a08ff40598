"""Measure how often an answer under a limit is sure and wrong, when the output is skewed.

The limit is a mean wait of 5, to within 0.5, and the confidence is 0.95. A run's wait is its
design's mean times a draw from a law whose mean is 1.
"""

import argparse
import functools
import sys
import warnings
from pathlib import Path

import numpy as np

from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.parallel.capacity import cores
from ocbas_gym.support.parallel.workers import processes

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from cases.skewed import FIVE, LAWS, TWO, in_the_environment, live, wrongly_marked


def row(runs: int, case: tuple[str, bool]) -> list[str]:
    law, common = case
    with warnings.catch_warnings(action="ignore"):
        wrong = np.mean([live(law, common, seed) for seed in range(runs)])
        marks = np.mean([wrongly_marked(law, common, seed) for seed in range(runs)], axis=0)
    five, two = (in_the_environment(waits, law, common, runs) for waits in (FIVE, TWO))
    return [law, "yes" if common else "no", *five, *two, *(f"{x:.3f}" for x in (wrong, *marks))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2_000)
    parser.add_argument("--workers", type=int, default=cores())
    given = parser.parse_args()
    cases = [(law, common) for law in LAWS for common in (False, True)]
    with processes(given.workers) as pool:
        rows = list(pool.map(functools.partial(row, given.runs), cases))
    measured = ["five designs", "runs", "two designs", "runs", "live", "surely in", "surely out"]
    print(markdown_table(["waits", "common", *measured], rows))


if __name__ == "__main__":
    main()
