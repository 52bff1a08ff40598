"""Compare the search with Optuna's samplers on problems over ranges. It needs the `speed` extra.

A trial of Optuna's is the mean of a few runs, and its answer is its best trial. `losses` prints the
median loss of each method, and `speed` lets them take turns on one thread.
"""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import torch
from threadpoolctl import threadpool_limits

from kept_trials import KeptTrials
from ocbas_gym import select_best
from ocbas_gym.support.display.tables import markdown_table
from range_studies import LEVELS, RANGE_STUDIES, STEPS, RangeStudy

FIRST_SEED = 2_718_000
BUDGETS = 300, 1_000
OURS = "`select_best`"
PEERS = {  # the sampler, the runs in one of its trials, and how often it is measured
    "TPE": (optuna.samplers.TPESampler, 5, 30),
    "CMA-ES": (optuna.samplers.CmaEsSampler, 2, 30),
    "GP": (optuna.samplers.GPSampler, 5, 10),
}
OUR_TRIALS = 30


def _suggested(attempt: optuna.Trial, study: RangeStudy, method: str) -> dict[str, Any]:
    """CMA-ES has no categories, and does better if it treats them as numbers than at random."""
    design: dict[str, Any] = {}
    for place, kind in enumerate(study.kinds):
        name = f"x{place}"
        if kind == "r":
            design[name] = attempt.suggest_float(name, 0, 1)
        elif kind == "i" or method == "CMA-ES":
            design[name] = attempt.suggest_int(name, 0, STEPS if kind == "i" else LEVELS - 1)
        else:
            design[name] = attempt.suggest_categorical(name, range(LEVELS))
    return design


def _with_optuna(study: RangeStudy, method: str, seed: int) -> Iterable[dict[str, Any]]:
    sampler, runs, _ = PEERS[method]
    rng = np.random.default_rng(seed)

    def objective(attempt: optuna.Trial) -> float:
        point = study.point(_suggested(attempt, study, method))
        return float(np.mean([study.run(point, rng) for _ in range(runs)]))

    search = optuna.create_study(sampler=sampler(seed=seed))
    for budget in BUDGETS:
        search.optimize(objective, n_trials=budget // runs - len(search.trials))
        yield search.best_params


def trial(name: str, method: str, seed: int) -> list[float]:
    """Return the loss at each budget, and the CPU seconds that the largest took."""
    study = RANGE_STUDIES[name]().moved(seed)

    def simulate(design: dict[str, Any], rng: np.random.Generator) -> tuple[float, int]:
        return study.run(study.point(design), rng), 1

    began = time.process_time()
    answers = [] if method == OURS else list(_with_optuna(study, method, seed))
    for budget in BUDGETS if method == OURS else ():
        began = time.process_time()
        answers.append(select_best(simulate, study.space, budget, seed=seed).best)
    seconds = time.process_time() - began
    return [*map(study.loss, answers), seconds]


def losses(kept: KeptTrials, methods: list[str]) -> str:
    rows, ratios = [], []
    for name in RANGE_STUDIES:
        medians = {}
        for method in methods:
            trials = OUR_TRIALS if method == OURS else PEERS[method][2]
            found = kept.of(trial, [(name, method, FIRST_SEED + at) for at in range(trials)])
            medians[method] = np.median(found[:, :-1], axis=0)
        ratios.append(medians[methods[-1]] / np.min([medians[x] for x in methods[:-1]], axis=0))
        for column, budget in enumerate(BUDGETS):
            cells = [f"{each[column]:#.2g}".rstrip(".") for each in (*medians.values(), ratios[-1])]
            rows.append([name, f"{budget:,}", *cells])
    table = markdown_table(["problem", "runs", *methods, "over the best peer"], rows)
    return f"{table}\n\nThe geometric mean of the ratios is {np.exp(np.log(ratios).mean()):.2f}."


def speed(turns: int, peers: list[str]) -> str:
    """GP takes only the first turn, since it is so slow."""
    rows = []
    for name in RANGE_STUDIES:
        trial(name, OURS, 0)  # so that no turn pays for an import or a compile
        ours, ratios = [], {peer: [] for peer in peers}
        for seed in range(FIRST_SEED, FIRST_SEED + turns):
            ours.append(trial(name, OURS, seed)[-1])
            for peer in peers:
                if peer != "GP" or seed == FIRST_SEED:
                    ratios[peer].append(ours[-1] / trial(name, peer, seed)[-1])
        rows.append([name, *(f"{np.median(each):.2g}" for each in (ours, *ratios.values()))])
    return markdown_table(["problem", "our CPU seconds", *(f"over {x}'s" for x in peers)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("losses", "speed"))
    parser.add_argument("--peers", nargs="+", choices=PEERS, help="only these")
    parser.add_argument("--turns", type=int, default=7)
    parser.add_argument("--keep", type=Path, default=Path("results/range-trials.jsonl"))
    given = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    threadpool_limits(1)
    print(f"Optuna {optuna.__version__}")
    if given.table == "speed":
        print(speed(given.turns, given.peers or ["TPE", "GP"]))
    else:
        print(losses(KeptTrials(given.keep), [*(given.peers or PEERS), OURS]))


if __name__ == "__main__":
    main()
