"""Run Optuna's GP and TPE samplers on the grids of factors.py. It needs the `speed` extra.

An Optuna trial is the mean of five runs, and its answer is its best trial.
"""

import argparse
import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import optuna
import torch
from threadpoolctl import threadpool_limits

from factor_studies import study
from factors import FIRST_SEED, MODELS
from kept_trials import KeptTrials
from ocbas_gym.inference.question import Question
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import checked_factors
from ocbas_gym.support.display.tables import markdown_table

BUDGETS = 300, 1_000
RUNS_A_TRIAL = 5
SAMPLERS = {"Optuna GP": optuna.samplers.GPSampler, "Optuna TPE": optuna.samplers.TPESampler}


def trial(name: str, sampler: str, seed: int) -> list[float]:
    """Return whether it was right at each budget."""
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

    direction = "maximize" if question.maximize else "minimize"
    search = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed), direction=direction)
    found = []
    for budget in BUDGETS:
        search.optimize(objective, n_trials=budget // RUNS_A_TRIAL - len(search.trials))
        verdict = SimpleNamespace(chosen=[search.best_trial.user_attrs["design"]], size=1)
        found.append(float(own.is_right(SimpleNamespace(question=question, verdict=verdict))))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--keep", type=Path, default=Path("results/optuna-trials.jsonl"))
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    threadpool_limits(1)
    kept = KeptTrials(given.keep)
    seeds = range(FIRST_SEED, FIRST_SEED + given.trials)
    rows = []
    for name, sampler in itertools.product(MODELS, SAMPLERS):
        shares = kept.of(trial, [(name, sampler, seed) for seed in seeds]).mean(axis=0)
        rows.append([name, sampler, *(f"{share:.2f}" for share in shares)])
    table = markdown_table(["study", "method", "300 runs", "1,000 runs"], rows)
    print(f"Optuna {optuna.__version__}, {given.trials} trials\n{table}")


if __name__ == "__main__":
    main()
