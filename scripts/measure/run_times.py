"""Measure what the search gains by weighing each run by its expected time.

The problems are those of ranges.py, but a run's mean time grows a hundredfold along one factor that
matters. The rule that is blind to time takes every design to be as slow as the average run so far.
"""

import argparse
import contextlib
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from kept_trials import KeptTrials
from ocbas_gym import select_best
from ocbas_gym.inference.surface.search_data import SearchData
from ocbas_gym.support.display.tables import markdown_table
from range_studies import RANGE_STUDIES

FIRST_SEED = 2_718_000
BUDGET = 100  # in runs of a design drawn at random
RATIO = 100  # of the slowest design's mean time to the quickest's
TIME_LOG_STD = 0.3  # of one run


def _blind_times(data: SearchData, designs: np.ndarray) -> np.ndarray:
    return np.full(len(designs), data.run_time)


def trial(name: str, is_blind: bool, seed: int) -> list[float]:
    """Return the loss, and the number of runs."""
    study = RANGE_STUDIES[name]().moved(seed)
    factor = study.kinds.index("r") + seed % 2
    is_rising = seed // 2 % 2

    def simulate(design: dict[str, Any], rng: np.random.Generator) -> tuple[float, float]:
        point = study.point(design)
        along = point[factor] if is_rising else 1 - point[factor]
        mean_time = RATIO**along * np.log(RATIO) / (RATIO - 1)
        time = mean_time * rng.lognormal(-(TIME_LOG_STD**2) / 2, TIME_LOG_STD)
        return study.run(point, rng), time

    blind = mock.patch.object(SearchData, "times_of", _blind_times)
    with blind if is_blind else contextlib.nullcontext():
        result = select_best(simulate, study.space, BUDGET, seed=seed)
    return [study.loss(result.best), result.replications.sum()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--keep", type=Path, default=Path("results/run-time-trials.jsonl"))
    given = parser.parse_args()
    kept = KeptTrials(given.keep)
    seeds = range(FIRST_SEED, FIRST_SEED + given.trials)
    rows, every = [], []
    for name in RANGE_STUDIES:
        found = np.array(
            [kept.of(trial, [(name, x, seed) for seed in seeds]) for x in (False, True)]
        )
        losses, runs = np.median(found, axis=1).T
        rows.append([name, *(f"{x:#.2g}" for x in losses), *(f"{x:,.0f}" for x in runs)])
        every += np.sign(found[1, :, 0] - found[0, :, 0]).tolist()
    print(markdown_table(["problem", "loss", "blind to time", "runs", "blind to time"], rows))
    print(f"\nIt had the smaller loss in {every.count(1)} of {len(every)} pairs of trials.")


if __name__ == "__main__":
    main()
