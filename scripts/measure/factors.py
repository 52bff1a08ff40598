"""Measure the search on grids, with `select_best`'s defaults, for docs/results/search.md.

A trial's seed is its number, counted from one that no setting was chosen on. All the tables take
over an hour on two cores, so it carries on from the trials in --keep. Delete that file when the
code has changed.
"""

import argparse
import itertools
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from factor_studies import study
from hard_studies import COARSE, HARD
from kept_trials import KeptTrials
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.parallel.capacity import cores
from study_kit import is_right

FIRST_SEED = 2_718_000
MODELS = "FlowLine", "Inventory", "Shifts"
NOISY = "success rate", "few feasible", "skewed hill"
CAP = 200_000  # runs, for a confidence
ROUGH = "shuffled", "GPU"


class Trials(NamedTuple):
    """Each has an entry for each trial."""

    right: Any
    confident: Any
    runs: Any
    seconds: Any
    right_among_tried: Any
    tried: Any  # how many designs
    own_runs: Any  # of the choice


def trial(name: str, budget: float, options: dict[str, Any], seed: int) -> Trials:
    thresholds.expect(np.inf)
    own = study(name)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        options = {"factors": True} | own.options | options
        result = own.run(own.simulate, own.designs, budget, seed=seed, **options)
    seconds = time.process_time() - began
    result, truth = result if isinstance(result, tuple) else (result, own.truth)
    right, among_tried = (is_right(result, truth, each) for each in (False, True))
    own_runs = result.replications[result.verdict.order[0]]
    tried = np.count_nonzero(result.replications + result.failures)
    return Trials(right, result.confident, result.time_spent, seconds, among_tried, tried, own_runs)


class Bench(NamedTuple):
    kept: KeptTrials
    most_trials: int

    def run(self, trials: int, name: str, budget: float, **options: Any) -> Trials:
        seeds = range(FIRST_SEED, FIRST_SEED + min(trials, self.most_trials))
        return Trials(*self.kept.of(trial, [(name, budget, options, seed) for seed in seeds]).T)


def budgets(bench: Bench, names: list[str] | None) -> str:
    cases = [(name, runs, 200) for name in MODELS for runs in (100, 300, 1_000)]
    cases += [(name, 1_000, 200) for name in ("ward", "limit", "Pareto")]
    cases += [(name, 10_000, 100) for name in NOISY]
    cases += [("lines of 50", 10_000, 40), ("Pareto", 10_000, 20)]
    rows = []
    for name, runs, trials in cases:
        if not names or name in names:
            found = bench.run(trials, name, runs)
            row = [name, f"{len(study(name).designs):,}", f"{runs:,}", str(len(found.right))]
            row += [f"{found.right.mean():.3f}", f"{np.median(found.tried):,.0f}"]
            rows.append([*row, f"{np.median(found.own_runs):,.0f}"])
    headings = ["study", "designs", "runs", "trials", "right", "designs tried", "the choice's runs"]
    return markdown_table(headings, rows)


def harm(bench: Bench, names: list[str] | None) -> str:
    rows = []
    for name in names or ROUGH:
        for each in (2, 5):
            designs = len(study(name).designs)
            budget = each * designs
            found = [  # all three take the steps that follow a surface
                bench.run(40, name, budget, factors=False, step_budget=designs // 100),
                bench.run(40, name, 1.5 * budget),
                bench.run(40, name, 1.5 * budget, common=True),
            ]
            shares = [f"{own.right.mean():.2f}" for own in found]
            rows.append([name, str(each), str(len(found[0].right)), *shares])
    headings = ["study", "runs a design", "trials", "no factors", "factors, on 1.5×", "and common"]
    return markdown_table(headings, rows)


def _runs(found: Trials) -> list[str]:
    """The median, and what nine trials in ten took at most."""
    runs = np.where(found.confident > 0, found.runs, np.inf)
    quantiles = np.quantile(runs, [0.5, 0.9], method="higher")
    return [f"{each:,.0f}" if each < np.inf else "over the cap" for each in quantiles]


def tried(bench: Bench, names: list[str] | None) -> str:
    """A confidence among the tried designs, whose answer is judged against all the designs."""
    rows = []
    for name, common in itertools.product(names or MODELS, (False, True)):
        found = bench.run(100, name, CAP, confidence=0.95, among="tried", common=common)
        row = [name, "yes" if common else "no", f"{found.confident.mean():.2f}"]
        rows.append(
            [*row, f"{found.right.mean():.2f}", f"{np.median(found.tried):.0f}", *_runs(found)]
        )
    headings = ["study", "common", "confident", "right", "designs tried", "runs: median"]
    return markdown_table([*headings, "nine in ten"], rows)


def claims(bench: Bench, names: list[str] | None) -> str:
    """Each confidence is judged against the designs that it covers."""
    rows = []
    for name in names or HARD:
        second = {"common": True} if name == "slow spells" else {"among": "tried"}
        for label, options in ((name + COARSE, {}), (name, second)):
            found = bench.run(100, label, CAP, confidence=0.95, **options)
            right = found.right_among_tried if "among" in options else found.right
            wrong = (found.confident > 0) & (right == 0)
            claim = "tried" if "among" in options else "all" + ", common" * ("common" in options)
            row = [name, claim, f"{len(study(label).designs):,}", f"{found.confident.mean():.2f}"]
            rows.append([*row, f"{wrong.mean():.2f}", f"{found.right.mean():.2f}", *_runs(found)])
    headings = ["study", "among", "designs", "confident", "and wrong", "right of all"]
    return markdown_table([*headings, "runs: median", "nine in ten"], rows)


TABLES = {"budgets": budgets, "tried": tried, "claims": claims, "harm": harm}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--trials", type=int, default=400, help="at most, for each figure")
    parser.add_argument("--keep", type=Path, default=Path("results/factor-trials.jsonl"))
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--studies", nargs="+", help="only these")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers) as pool:
        bench = Bench(KeptTrials(given.keep, pool), given.trials)
        print(TABLES[given.table](bench, given.studies))


if __name__ == "__main__":
    main()
