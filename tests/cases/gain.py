"""Studies whose true gain over the baseline is known."""

import warnings

import numpy as np

from ocbas_gym import Real, Space, select_best

SHARED = 0.8  # of a run's variance, that common random numbers give every design alike


def _bowl(design):
    return 10 + 8 * sum((x - 0.3) ** 2 for x in design.values())


_CUBE = Space({name: Real(0, 1) for name in "xyz"})
# The designs, their true mean, the baseline and the budget.
STUDIES = {
    "the baseline is best of 10": (range(10), lambda d: 10 + 0.05 * (d > 0), 0, 400),
    "100 near ties": (range(100), lambda d: 10 + d / 2_000, 50, 2_000),
    "a Space": (_CUBE, _bowl, dict.fromkeys("xyz", 0.5), 300),
    "a Space, on 80 runs": (_CUBE, _bowl, dict.fromkeys("xyz", 0.5), 80),
}


def trial(name, common, seed):
    """Whether the interval and that of the percentage cover, the error, and the width."""
    designs, mean, baseline, budget = STUDIES[name]

    def simulate(design, rng):
        shared = rng.normal()
        key = [int(1e6 * x) for x in (design.values() if isinstance(design, dict) else [design])]
        own = np.random.default_rng([*key, rng.integers(2**31)]).normal()
        return mean(design) + SHARED**0.5 * shared + (1 - SHARED) ** 0.5 * own, 1

    with warnings.catch_warnings(action="ignore"):
        result = select_best(simulate, designs, budget, baseline=baseline, common=common, seed=seed)
    gain = result.gains["value"]
    truth = mean(baseline) - mean(result.best)
    percent = 100 * truth / mean(baseline)
    in_percent = np.isnan(gain.percent) or gain.percent_low <= percent <= gain.percent_high
    return gain.low <= truth <= gain.high, in_percent, gain.estimate - truth, gain.high - gain.low
