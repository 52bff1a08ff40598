"""Measure how well select_best's estimated PCS, intervals and candidates match what happens."""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from large_studies import GRID, LARGE
from ocbas_gym import select_best
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.inference.beliefs.proportions import wilson
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.display.tables import markdown_table
from ocbas_gym.support.parallel.capacity import cores
from ocbas_gym.support.parallel.workers import processes

STEPS = np.arange(10.0)
TIES = np.array([0, 0.05, 0.1, *range(3, 10)])


class Case(NamedTuple):
    means: np.ndarray | None  # None to draw them for each run
    budget: float
    skewed: bool = False
    correlation: float | None = None  # None for independent replications
    is_limited: bool = False  # whether a second output has a limit, which the ties are well inside


CASES = {
    "Uniform, budget 1,000": Case(STEPS, 1_000),
    "Uniform, budget 5,000": Case(STEPS, 5_000),
    "Slippage, budget 5,000": Case(np.minimum(STEPS, 1), 5_000),
    "skewed noise, budget 2,000": Case(STEPS, 2_000, skewed=True),
    "three near ties, budget 5,000": Case(TIES, 5_000),
    "two near ties, budget 5,000": Case(np.array([0, 0.05, *range(3, 11)]), 5_000),
    "three near ties and a limit, 5,000": Case(TIES, 5_000, is_limited=True),
    "means ~ N(0, 3²), budget 5,000": Case(None, 5_000),
    "common, ρ = 0.9, Uniform, 1,000": Case(STEPS, 1_000, correlation=0.9),
    "common, ρ = 0, Uniform, 2,000": Case(STEPS, 2_000, correlation=0),
    "common, ρ = 0.9, skewed, 2,000": Case(STEPS / 3, 2_000, True, 0.9),
    "common, ρ = 0.9, near ties, 2,000": Case(TIES, 2_000, correlation=0.9),
    "100 designs, all but level": Case(np.linspace(0, 0.1, 100), 15_000),
}
MODELS = "Inventory", "FlowLine", "Queue", "Reliability", "Classifiers"
LARGE_RUNS = 100
UNRELATED = {"factors": False, "step_budget": 20}  # the longer steps keep it quick
RUNS_A_DESIGN = 50  # the models' budget
Simulate = Callable[[int, np.random.Generator], Any]


def synthetic(case: Case, seed: int) -> tuple[Simulate, np.ndarray, float]:
    """The simulator, the true means and the budget."""
    fixed, budget, skewed, correlation, is_limited = case
    means = np.random.default_rng([1, seed]).normal(0, 3, 10) if fixed is None else fixed

    def simulate(design: int, rng: np.random.Generator) -> Any:
        shared, own = rng.standard_normal(), rng.standard_normal(len(means))[design]
        noise = math.sqrt(correlation or 0) * shared + math.sqrt(1 - (correlation or 0)) * own
        if skewed:  # as in HeavyTail
            noise = math.expm1(0.8 * noise - 0.32) / math.sqrt(math.expm1(0.64))
        value, time = means[design] + 6 * noise, 1 + int(19 * rng.random())
        return {"value": value, "wait": rng.normal(), "time": time} if is_limited else (value, time)

    return simulate, means, budget


def model(name: str) -> tuple[Simulate, np.ndarray, float]:
    """The same, with rows drawn from the model's table."""
    problem = settings_for(f"OCBAS-{name}-v0", {}).problem
    first, count, runs = problem.law(1)
    sign = -1 if problem.maximize else 1

    def simulate(design: int, rng: np.random.Generator) -> tuple[float, float]:
        value, time = runs[first[design] + int(count[design] * rng.random())]
        return sign * value, time

    return simulate, sign * problem.true_means, RUNS_A_DESIGN * problem.mean_times.sum()


def trial(label: str, seed: int) -> list[float]:
    simulate, means, budget = model(label) if label in MODELS else synthetic(CASES[label], seed)
    common = label not in MODELS and CASES[label].correlation is not None
    limit = "wait <= 3" if label in CASES and CASES[label].is_limited else None
    with warnings.catch_warnings(action="ignore"):
        designs = range(len(means))
        result = select_best(simulate, designs, budget, seed=seed, common=common, constraints=limit)
    best, truth = result.best, means - means[result.best]
    covered = result.mean_low[best] <= means[best] <= result.mean_high[best]
    differences = math.nan
    if common:
        inside = (result.difference_low <= truth) & (truth <= result.difference_high)
        differences = np.delete(inside, best).mean()
    candidates = result.candidates
    return [
        result.pcs,
        means[best] == means.min(),
        covered,
        differences,
        means.argmin() in candidates,
        len(candidates),
    ]


def summary(label: str, trials: np.ndarray) -> list[str]:
    _, correct, covered, differences, among, candidates = trials.mean(axis=0)
    estimated = np.nanmean(trials[:, 0])
    low, high = wilson(trials[None, :, 1] > 0)
    actual = f"{correct:.3f} ({low[0]:.3f}–{high[0]:.3f})"
    return [
        label,
        f"{estimated:.3f}",
        actual,
        f"{covered:.3f}",
        "" if math.isnan(differences) else f"{differences:.3f}",
        f"{among:.3f}",
        f"{candidates:.1f}",
    ]


def large_trial(label: str, seed: int) -> list[float]:
    case = LARGE[label]
    means = case.means(np.random.default_rng([1, seed]))
    options = case.options if "factors" in case.options else case.options | UNRELATED
    with warnings.catch_warnings(action="ignore"):
        result = select_best(case.simulator(means), GRID, case.budget, seed=seed, **options)
    goal, verdict = result.question.goal, result.verdict
    costs = np.array([output.sign * means[output.name] for output in goal.outputs])
    choice = np.append(verdict.chosen, [] if verdict.size else [-1]).astype(int)
    is_right = goal.judge(costs[..., None], choice[:, None])["is_success"][0]
    kept = verdict.candidates[case.best(means)].mean()
    first = verdict.order[0]
    truth = means[goal.outputs[0].name][first]
    covered = result.mean_low[first] <= truth <= result.mean_high[first]
    return [result.pcs, is_right, kept, verdict.candidates.sum(), covered]


def large_summary(label: str, trials: np.ndarray) -> list[str]:
    _, correct, among, candidates, covered = trials.T
    given = trials[~np.isnan(trials[:, 0]), :2]
    figures = [f"{share:.2f}" for share in given.mean(axis=0)] if len(given) else ["", ""]
    row = [label, f"{correct.mean():.2f}", str(len(given)), *figures]
    return [*row, f"{covered.mean():.2f}", f"{among.mean():.3f}", f"{np.median(candidates):.0f}"]


def row(label: str, runs: int) -> list[str]:
    thresholds.expect(np.inf)
    if label in LARGE:
        seeds = range(min(runs, LARGE_RUNS))
        return large_summary(label, np.array([large_trial(label, seed) for seed in seeds]))
    return summary(label, np.array([trial(label, seed) for seed in range(runs)]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", default=[*CASES, *MODELS, *LARGE])
    parser.add_argument("--runs", type=int, default=600, help="for each problem, at most")
    parser.add_argument("--workers", type=int, default=cores())
    given = parser.parse_args()
    with processes(given.workers) as pool:
        rows = list(pool.map(row, given.labels, [given.runs] * len(given.labels)))
    if small := [each for each in rows if each[0] not in LARGE]:
        shares = [
            "share correct (95%)",
            "winner covered",
            "differences covered",
            "best is a candidate",
        ]
        print(markdown_table(["problem", "mean estimate", *shares, "candidates"], small))
    if large := [each for each in rows if each[0] in LARGE]:
        shares = ["share correct", "gave a PCS", "its mean", "correct, of those", "winner covered"]
        print(
            markdown_table(["1,000 designs", *shares, "best is a candidate", "candidates"], large)
        )
