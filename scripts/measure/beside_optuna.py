"""Run Optuna's GP and TPE samplers beside `select_best`, on the same simulators.

It needs the `speed` extra. An Optuna trial is the mean of five runs, and its answer is its best
trial. The three take turns on one thread, so their CPU times compare.
"""

import argparse
import json
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import optuna
import torch
from threadpoolctl import threadpool_limits

from factor_studies import study
from factors import FIRST_SEED, MODELS, trial
from ocbas_gym.inference.question import Question
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import checked_factors
from ocbas_gym.support.display.tables import markdown_table

BUDGETS = 300, 1_000
RUNS_A_TRIAL = 5
SAMPLERS = {"Optuna GP": optuna.samplers.GPSampler, "Optuna TPE": optuna.samplers.TPESampler}


def with_optuna(name: str, sampler: str, seed: int) -> list[float]:
    """Whether it was right at each budget, and then its CPU seconds."""
    own = study(name)
    factors = checked_factors(own.designs, Designs(own.designs).names, True)
    settings = np.column_stack([np.take(each.levels, each.codes) for each in factors.each])
    rng = np.random.default_rng(seed)
    question = Question(tolerance=own.options["tolerance"], maximize=own.options["maximize"])

    def objective(attempt: optuna.Trial) -> float:
        """A line whose rates do not fit stands for the nearest that does."""
        asked = [attempt.suggest_int(f.name, f.levels[0], f.levels[-1]) for f in factors.each]
        design = int(((settings - asked) ** 2).sum(axis=1).argmin())
        attempt.set_user_attr("design", design)
        return np.mean([own.simulate(own.designs[design], rng)[0] for _ in range(RUNS_A_TRIAL)])

    began = time.process_time()
    direction = "maximize" if question.maximize else "minimize"
    search = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed), direction=direction)
    found = []
    for budget in BUDGETS:
        search.optimize(objective, n_trials=budget // RUNS_A_TRIAL - len(search.trials))
        verdict = SimpleNamespace(chosen=[search.best_trial.user_attrs["design"]], size=1)
        found.append(float(own.is_right(SimpleNamespace(question=question, verdict=verdict))))
    return [*found, time.process_time() - began]


def with_ours(name: str, seed: int) -> list[float]:
    found = [trial(name, budget, {}, seed) for budget in BUDGETS]
    return [*(float(each.right) for each in found), found[-1].seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--keep", type=Path, default=Path("results/optuna-trials.jsonl"))
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    threadpool_limits(1)
    given.keep.parent.mkdir(parents=True, exist_ok=True)
    given.keep.touch()
    done: dict[str, Any] = dict(map(json.loads, given.keep.read_text().splitlines()))
    rows = []
    for name in MODELS:
        with_ours(name, seed=0)  # so that no turn pays for a compile
        keys = [f"{name} {seed}" for seed in range(FIRST_SEED, FIRST_SEED + given.trials)]
        for seed, key in enumerate(keys, FIRST_SEED):
            if key not in done:
                done[key] = [with_ours(name, seed), *(with_optuna(name, s, seed) for s in SAMPLERS)]
                with given.keep.open("a") as file:
                    print(json.dumps([key, done[key]]), file=file)
        found = np.array([done[key] for key in keys])  # [trial, method, figure]
        for method, own in zip(["`select_best`", *SAMPLERS], found.swapaxes(0, 1), strict=True):
            shares = [f"{share:.2f}" for share in own[:, :-1].mean(axis=0)]
            ratios = np.quantile(own[:, -1] / found[:, 0, -1], [0, 0.5, 1])
            cost = "{1:.3g}× ({0:.3g} to {2:.3g})".format(*ratios) if method in SAMPLERS else ""
            rows.append([name, method, *shares, f"{np.median(own[:, -1]):.2g}", cost])
    headings = ["study", "method", "300 runs", "1,000 runs", "CPU seconds", "over ours"]
    print(f"Optuna {optuna.__version__}, {given.trials} trials\n{markdown_table(headings, rows)}")


if __name__ == "__main__":
    main()
