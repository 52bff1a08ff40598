"""Finished studies of any size, made from a table of results so that nothing has to run."""

import warnings

import numpy as np
import pandas as pd

from ocbas_gym import plan

GOALS = {
    "best": {"objective": "cost"},
    "top": {"objective": "cost", "top": 30},
    "limit": {"objective": "cost", "constraints": "wait <= 5", "tolerance": {"wait": 0.2}},
    "nothing feasible": {"objective": "cost", "constraints": ["wait <= -9", "cost >= 99"]},
    "pareto": {"objective": ["cost", "wait"]},
}
LONG = "a rule that is described at very great length, as some are: "


def designs_of(size):
    return [{"servers": n // 2, "rule of the queue": LONG + "ab"[n % 2]} for n in range(size)]


def true_means(size):
    """The cost and the wait."""
    share, is_b = np.arange(size) // 2 / (size / 2), np.arange(size) % 2
    return 10 * share + is_b, 10 * (1 - share) ** 2 + is_b


def planned(size, goal, factors=False, seed=0, **options):
    """Every design has had three runs, or under factors at most 60 have."""
    ran = np.unique(np.linspace(0, size - 1, 60).astype(int)) if factors else np.arange(size)
    ran = ran.repeat(3)
    cost, wait = np.random.default_rng(seed).normal(np.array(true_means(size))[:, ran], 0.5)
    designs = designs_of(size)
    log = pd.DataFrame({"design": [str(designs[n]) for n in ran], "cost": cost, "wait": wait})
    options = GOALS[goal] | options | {"designs": designs, "factors": factors}
    if "top" in options:
        options["top"] = min(options["top"], size - 1)
    with warnings.catch_warnings(action="ignore"):
        return plan(log.assign(time=1), 100, **options)
