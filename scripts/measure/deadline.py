"""Measure how often a live run with a deadline chooses rightly, on a simulated clock.

It is the real `select_best`, with its sampler and its verdict. Only the clock and the workers
are replaced. Every width has the same time in all, so more workers have an earlier deadline.

On common random numbers it is set beside `plan` on the same log, less the rows of the runs that
were cut off. With those rows, `plan` would give the very same answer.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ocbas_gym.support.display.tables import markdown_table

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from cases.simulated_clock import (
    Simulate,
    common_trial,
    heavy_days,
    shared_luck,
    slow_is_good,
    trap,
    trap_with_luck,
    trial,
    unrelated,
)

WIDTHS = 1, 16, 64, 256


def rows_of(
    one_trial: Callable[[Simulate, int, int], list[float]], problems: list[Simulate], trials: int
) -> Iterator[list[str]]:
    for simulate in problems:
        for width in WIDTHS:
            shares = np.mean([one_trial(simulate, width, seed) for seed in range(trials)], axis=0)
            label = simulate.__name__.replace("_", " ")
            yield [label, str(width), *(f"{share:.3f}" for share in shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    trials = parser.parse_args().trials
    rows = list(rows_of(trial, [trap, unrelated, slow_is_good], trials))
    shown = ["correct", "best is a candidate", "the verdict warns", "one or the other"]
    print(markdown_table(["problem", "workers", *shown], rows), end="\n\n", flush=True)
    rows = list(rows_of(common_trial, [shared_luck, heavy_days, trap_with_luck], trials))
    shown = ["correct", "correct by plan", "best is a candidate", "a candidate by plan"]
    shown.append("a candidate, or it warns")
    print(markdown_table(["problem, under common", "workers", *shown], rows))


if __name__ == "__main__":
    main()
