"""Measure how often the interval for the gain over a baseline covers the true gain."""

import argparse
import sys
from pathlib import Path

import numpy as np

from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.parallel.capacity import cores
from ocbas_gym.support.parallel.workers import processes

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from cases.gain import STUDIES, trial

FIRST_SEED = 3_141_000  # no setting was chosen on these


def row(name: str, common: bool, trials: int) -> list[str]:
    thresholds.expect(np.inf)
    seeds = range(FIRST_SEED, FIRST_SEED + trials)
    covers, in_percent, errors, widths = np.transpose([trial(name, common, x) for x in seeds])
    figures = f"{covers.mean():.3f}", f"{in_percent.mean():.3f}", f"{errors.mean():+.2f}"
    intervals = f"{np.nanmedian(widths):.2f}", f"{np.isnan(widths).mean():.3f}"
    return [name, "yes" if common else "no", *figures, *intervals]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--workers", type=int, default=cores())
    given = parser.parse_args()
    cases = [(name, common, given.trials) for name in STUDIES for common in (False, True)]
    with processes(given.workers) as pool:
        rows = list(pool.map(row, *zip(*cases, strict=True)))
    figures = "covers", "in percent", "mean error", "median width", "no interval"
    print(markdown_table(["study", "common", *figures], rows))


if __name__ == "__main__":
    main()
