"""Measure learning from factors, with `select_best`'s defaults. It prints docs/factors.md's tables.

A trial's seed is its number, counted from one that no setting was chosen on. All the tables take
about four hours on two cores, so it carries on from the trials in --keep. Delete that file when the
code has changed.
"""

import argparse
import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from factor_studies import study
from ocbas_gym.display.tables import markdown_table
from ocbas_gym.engine.kernels import patience
from ocbas_gym.system.capacity import cores
from study_kit import is_right

FIRST_SEED = 2_718_000
MODELS = "FlowLine", "Inventory", "Shifts"
ROUGH = "shuffled", "GPU"


class Trials(NamedTuple):
    """Each has an entry for each trial."""

    right: Any
    confident: Any
    runs: Any
    pcs: Any
    seconds: Any
    right_among_tried: Any
    tried: Any


def trial(name: str, budget: float, options: dict[str, Any], seed: int) -> Trials:
    patience.expect(np.inf)
    own = study(name)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        options = {"factors": True} | own.options | options
        result = own.run(own.simulate, own.designs, budget, seed=seed, **options)
    seconds = time.process_time() - began
    result, truth = result if isinstance(result, tuple) else (result, own.truth)
    right, among_tried = (is_right(result, truth, each) for each in (False, True))
    tried = np.count_nonzero(result.replications + result.failures)
    return Trials(
        right, result.confident, result.time_spent, result.pcs, seconds, among_tried, tried
    )


class Bench:
    """Each finished trial is appended to the `kept` file, and is then never run again."""

    def __init__(self, pool: ProcessPoolExecutor, most_trials: int, kept: Path) -> None:
        self._pool = pool
        self._most_trials = most_trials
        self._kept = kept
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.touch()
        self._done = dict(map(json.loads, kept.read_text().splitlines()))

    def run(self, trials: int, name: str, budget: float, **options: Any) -> Trials:
        seeds = range(FIRST_SEED, FIRST_SEED + min(trials, self._most_trials))
        cases = {repr(case): case for case in ((name, budget, options, seed) for seed in seeds)}
        futures = {
            key: self._pool.submit(trial, *case)
            for key, case in cases.items()
            if key not in self._done
        }
        for key, future in futures.items():
            self._done[key] = list(map(float, future.result()))
            with self._kept.open("a") as file:
                print(json.dumps([key, self._done[key]]), file=file)
        return Trials(*np.transpose([self._done[key] for key in cases]))


def budgets(bench: Bench) -> str:
    cases = [(name, runs, 200) for name in MODELS for runs in (100, 300, 1_000)]
    cases += [("lines of 50", 10_000, 40), ("ward", 1_000, 200), ("limit", 1_000, 200)]
    cases += [("Pareto", 1_000, 200), ("Pareto", 10_000, 40)]
    rows = []
    for name, runs, trials in cases:
        found = bench.run(trials, name, runs)
        given = ~np.isnan(found.pcs)
        row = [name, f"{len(study(name).designs):,}", f"{runs:,}", str(len(found.right))]
        row += [f"{found.right.mean():.3f}", str(given.sum())]
        rows.append(
            row
            + [f"{x[given].mean():.2f}" if given.any() else "" for x in (found.pcs, found.right)]
        )
    headings = [
        "study",
        "designs",
        "runs",
        "trials",
        "right",
        "gave a PCS",
        "its mean",
        "right, of those",
    ]
    return markdown_table(headings, rows)


def harm(bench: Bench, names: list[str]) -> str:
    rows = []
    for name in names:
        for each in (2, 5, 20):
            designs = len(study(name).designs)
            budget = each * designs
            trials = 100 if each == 2 else 40
            found = [  # all three take the steps that follow a surface
                bench.run(trials, name, budget, factors=False, step_budget=designs // 100),
                bench.run(trials, name, 1.5 * budget),
                bench.run(trials, name, 1.5 * budget, common=True),
            ]
            shares = [f"{own.right.mean():.2f}" for own in found]
            rows.append([name, str(each), str(len(found[0].right)), *shares])
    headings = ["study", "runs a design", "trials", "no factors", "factors, on 1.5×", "and common"]
    return markdown_table(headings, rows)


def common(bench: Bench) -> str:
    rows = [
        [
            name,
            *(
                f"{bench.run(200, name, runs, common=True).right.mean():.3f}"
                for runs in (300, 1_000)
            ),
        ]
        for name in MODELS
    ]
    return markdown_table(["study, under common", "300 runs", "1,000 runs"], rows)


def confidence(bench: Bench, names: list[str]) -> str:
    """The budget is only a cap: 60,000 runs."""
    rows = []
    for name in names:
        for is_common in (False, True):
            found = bench.run(400, name, 60_000, confidence=0.95, common=is_common)
            sure = found.confident > 0
            runs = np.quantile(np.where(sure, found.runs, np.inf), [0.5, 0.9], method="higher")
            shares = sure.mean(), (sure & (found.right == 0)).mean()
            row = [name, "yes" if is_common else "no", str(len(sure))]
            row += [f"{share:.3f}" for share in shares]
            rows.append(
                row + [f"{each:,.0f}" if each < np.inf else "over the cap" for each in runs]
            )
    headings = [
        "study",
        "common",
        "trials",
        "confident",
        "and wrong",
        "runs: median",
        "nine in ten",
    ]
    return markdown_table(headings, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["budgets", "harm", "common", "confidence"])
    parser.add_argument("--trials", type=int, default=400, help="at most, for each figure")
    parser.add_argument("--keep", type=Path, default=Path("results/factor-trials.jsonl"))
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--studies", nargs="+", help="for harm or a confidence: only these")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers) as pool:
        bench = Bench(pool, given.trials, given.keep)
        if given.table == "confidence":
            print(confidence(bench, given.studies or [*MODELS, "limit", *ROUGH]))
        elif given.table == "harm":
            print(harm(bench, given.studies or [*ROUGH]))
        else:
            print({"budgets": budgets, "common": common}[given.table](bench))


if __name__ == "__main__":
    main()
