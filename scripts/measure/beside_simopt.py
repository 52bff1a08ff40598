"""Compare the search with SimOpt's solvers, on SimOpt's own problems. It needs the `simopt` extra.

Every method gets the problem's own budget of 1,000 replications. SimOpt's solvers start from the
problem's initial solution and have its bounds, which are mostly infinite. The search needs finite
ranges, and is not given that solution.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Problem, Solution
from simopt.models.dynamnews import DynamNewsMaxProfit
from simopt.models.ironore import IronOreMaxRevCnt
from simopt.models.sscont import SSContMinCost
from simopt.solvers.astrodf import ASTRODF
from simopt.solvers.neldmd import NelderMead

from kept_trials import KeptTrials
from ocbas_gym import Real, Space, select_best
from ocbas_gym.support.display.tables import markdown_table

FIRST_SEED = 2_718_000
PROBLEMS = {  # with the top of each range, which starts at 0
    "SSCONT-1": (SSContMinCost, 2_000),  # about three times the initial solution
    "IRONORECONT-1": (IronOreMaxRevCnt, 200),  # the highest price that the model allows
    "DYNAMNEWS-1": (DynamNewsMaxProfit, 10),  # as in the problem's own random solutions
}
SOLVERS = {"ASTRO-DF": ASTRODF, "Nelder-Mead": NelderMead}
OURS = "`select_best`"
JUDGING_RUNS = 400  # of each answer, on the same random numbers for all


def _generators(count: int, rng: np.random.Generator) -> list[MRG32k3a]:
    return [MRG32k3a(tuple(rng.integers(1, 2**31, 6).tolist())) for _ in range(count)]


def _mean(problem: Problem, x: tuple[float, ...], runs: int, rng: np.random.Generator) -> float:
    solution = Solution(x, problem)
    solution.attach_rngs(_generators(problem.model.n_rngs, rng), copy=False)
    problem.simulate(solution, runs)
    return float(solution.objectives_mean[0])


def _our_answer(problem: Problem, top: float, common: bool, seed: int) -> tuple[float, ...]:
    def simulate(design: dict[str, float], rng: np.random.Generator) -> tuple[float, int]:
        return _mean(problem, tuple(design.values()), 1, rng), 1

    space = Space({f"x{place}": Real(0, top) for place in range(problem.dim)})
    options: dict[str, Any] = {"maximize": problem.minmax[0] > 0, "common": common, "seed": seed}
    return tuple(select_best(simulate, space, problem.factors["budget"], **options).best.values())


def _their_answer(problem: Problem, method: str, common: bool, seed: int) -> tuple[float, ...]:
    rng = np.random.default_rng(seed)
    solver = SOLVERS[method](fixed_factors={"crn_across_solns": common})
    solver.attach_rngs(_generators(3, rng))
    solver.solution_progenitor_rngs = _generators(problem.model.n_rngs, rng)
    return tuple(solver.run(problem)["solution"].iloc[-1])


def trial(name: str, method: str, common: bool, seed: int) -> list[float]:
    kind, top = PROBLEMS[name]
    problem = kind()
    if method == OURS:
        answer = _our_answer(problem, top, common, seed)
    else:
        answer = _their_answer(problem, method, common, seed)
    return [_mean(problem, answer, JUDGING_RUNS, np.random.default_rng(0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--keep", type=Path, default=Path("results/simopt-trials.jsonl"))
    given = parser.parse_args()
    kept = KeptTrials(given.keep)
    seeds = range(FIRST_SEED, FIRST_SEED + given.trials)
    rows = []
    for name, (kind, _) in PROBLEMS.items():
        for common in (False, True):
            row = [name, "more" if kind.minmax[0] > 0 else "less", "yes" if common else "no"]
            for method in (*SOLVERS, OURS):
                means = kept.of(trial, [(name, method, common, seed) for seed in seeds])[:, 0]
                row.append(
                    f"{means.mean():,.1f} ± {1.96 * means.std(ddof=1) / len(means) ** 0.5:,.1f}"
                )
            rows.append(row)
    print(markdown_table(["problem", "better is", "common", *SOLVERS, OURS], rows))


if __name__ == "__main__":
    main()
