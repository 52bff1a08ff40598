"""Picking the best of a user's designs with a live simulator."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.progress import progress_bar
from ocbas_gym.engine.tally import select
from ocbas_gym.errors import flag, positive, whole
from ocbas_gym.inference.posterior import posterior
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.live.books import Books
from ocbas_gym.live.dispatch import Dispatcher
from ocbas_gym.live.runs import Runs
from ocbas_gym.live.selection import Selection
from ocbas_gym.logs.journal import open_journal
from ocbas_gym.policies.lookup import as_policy, check_fit
from ocbas_gym.simulators.designs import checked_designs, design_names
from ocbas_gym.simulators.replication import Simulate, StallGuard
from ocbas_gym.system import pools


def select_best(
    simulate: Simulate,
    designs: Iterable[Any],
    budget: float,
    *,
    policy: Any = "learned",
    maximize: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    log: str | os.PathLike[str] | None = None,
    warmup: float | None = None,
    step_budget: float | None = None,
    progress: bool = False,
) -> Selection:
    """Spend `budget` on replications of the designs, and return the one with the best mean.

    `simulate(design, rng)` returns (value, time), or a value alone to be timed in seconds. The
    budget is the sum of the replications' times, however many run at once. `workers` is how many
    do: by default one, or as many as `executor` can take. Each result is appended to `log`, and a
    run that finds results there carries on from them.
    """
    designs = checked_designs(simulate, designs)
    names, budget = design_names(designs), positive("budget", budget)
    seed, workers = whole("seed", seed, 0, limits.SEED), pools.checked_workers(workers)
    label, policy = as_policy(policy)
    check_fit(policy, len(designs))
    books = Books(len(designs), flag("maximize", maximize))
    dispatcher = Dispatcher(books, policy, budget, warmup, step_budget)
    pool = None if executor is None else pools.Pool(executor, workers)
    with contextlib.ExitStack() as stack:
        journal = None if log is None else stack.enter_context(open_journal(Path(log), names))
        if journal:
            books.add_log(journal.past)
        report = stack.enter_context(progress_bar("simulating", progress))
        spent = float(books.busy.sum())
        report(spent / budget)

        def on_result(time: float) -> None:
            nonlocal spent
            spent += time
            report(spent / budget)

        runs = Runs(
            simulate,
            designs,
            names,
            seed,
            dispatcher,
            journal,
            StallGuard(budget),
            on_result,
            bool(pool and pool.remote),
        )
        if pool is None and workers and workers > 1:
            runs.check_portable()
            pool = pools.Pool(stack.enter_context(pools.processes(workers)), workers, ours=True)
        if pool is None:
            runs.serially()
        else:
            runs.in_parallel(pool)
    best = select(books.tally, np.array([seed], np.uint64)).item()
    pcs = _estimated_pcs(books, best, names)
    return Selection(designs, names, best, pcs, budget, bool(maximize), label, books.statistics())


def _estimated_pcs(books: Books, best: int, names: list[str]) -> float:
    short = np.flatnonzero(books.replications < 2)
    if short.size:
        warnings.warn(
            f"The budget ran out with fewer than two replications of {short.size} of the designs, "
            f"{names[short[0]]!r} among them. The choice may mean little; raise the budget.",
            stacklevel=3,
        )
        return float("nan")
    estimates = books.estimates()
    return float(posterior(estimates, steady_variances(estimates).steady, cells=512)[best, 0])
