"""Two Gaussian problems from the literature on several outputs. Each has a page in envs/."""

import numpy as np

from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.normal import Normal

# Lee, Chew, Teng and Goldsman's 25 designs.
_PARETO25 = """
     8 36 60   12 32 52   14 38 54   16 46 48    4 42 56
    18 40 62   10 44 58   20 34 64   22 28 68   24 40 62
    26 38 64   28 40 66   30 42 62   32 44 64   26 40 66
    28 42 64   32 38 66   30 40 62   34 42 64   26 44 60
    28 38 66   32 40 62   30 46 64   32 44 66   30 40 64
"""


def ladder() -> Problem:
    """Return eleven designs, each of which costs 1 more and waits 1 less than the last."""
    rungs = np.arange(1.0, 12)
    return Normal({"cost": rungs, "wait": 12 - rungs}, 4)


def pareto25() -> Problem:
    means = np.array(_PARETO25.split(), float).reshape(-1, 3).T
    return Normal(dict(zip(("first", "second", "third"), means, strict=True)), 8)
