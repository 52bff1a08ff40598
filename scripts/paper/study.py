"""The paper's experiments (section IV)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

import ocbas_gym
from ocbas_gym.benchmark.comparison import Comparison
from ocbas_gym.engine.law import draw
from ocbas_gym.engine.streams import episode_keys
from ocbas_gym.inference.beliefs.intervals import Z_975
from ocbas_gym.problems.models.smoke import Smoke
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling import compiler  # noqa: F401  (it tells numba of our helpers)
from ocbas_gym.support.display.tables import markdown_table

# Jia's Table I, for display only.
PUBLISHED_MEANS = (
    11.5989, 10.6383, 9.3776, 9.3353, 9.7781, 8.2390, 8.7794, 8.6344,
    8.6777, 7.6482, 8.0903, 8.1355, 7.4699, 8.5127, 7.6968, 7.7671,
)  # fmt: skip


class Setting(NamedTuple):
    problem: str
    option: str = ""
    value: float = 0

    def __str__(self) -> str:
        return f"{self.problem}, {self.option}={self.value:g}" if self.option else self.problem


SETTINGS = [
    *(Setting(name, "spread", j) for name in ("Uniform", "Gaussian") for j in range(1, 11)),
    *(Setting("Correlated", "p", tenths / 10) for tenths in range(11)),
    Setting("Smoke"),
]
Study = dict[Setting, Comparison]


def run_study(episodes: int, seed: int, report: Callable[[float], None]) -> Study:
    """Every setting uses the same seed, so settings of one problem are paired too."""
    study = {}
    for done, setting in enumerate(SETTINGS, 1):
        budgets = np.arange(1, 11) * (10_000 if setting.problem == "Smoke" else 1_000)
        options: dict[str, Any] = {setting.option: setting.value} if setting.option else {}
        study[setting] = ocbas_gym.compare(
            f"OCBAS-{setting.problem}-v0", budgets=budgets, episodes=episodes, seed=seed, **options
        )
        report(done / len(SETTINGS))
    return study


@numba.njit
def _responses(law: Any, design: int, stream: np.uint64, runs: int) -> Floats:
    times = np.empty(runs)
    for number in range(runs):
        times[number] = draw(law, design, 0, stream, number)[0]
    return times


def particle_runs(runs: int, seed: int) -> Floats:
    """Response times from walking the particles, as [design, run]."""
    law = Smoke("particles").law(1)
    streams = episode_keys(np.full(16, seed, np.uint64), np.arange(16))
    return np.array([_responses(law, design, streams[design], runs) for design in range(16)])


def table_one(responses: Floats) -> str:
    problem, runs = Smoke(), responses.shape[1]
    assert problem.true_means is not None
    rows = [
        [name, f"{paper:.4f}", f"{exact:.4f}", _estimate(walked), f"{paper / exact - 1:+.2%}"]
        for name, paper, exact, walked in zip(
            problem.names, PUBLISHED_MEANS, problem.true_means, responses, strict=True
        )
    ]
    header = ["sensors", "paper", "exact law", f"{runs:,} particle runs", "paper / exact"]
    return markdown_table(header, rows)


def _estimate(times: Floats) -> str:
    return f"{times.mean():.4f} ± {Z_975 * times.std(ddof=1) / len(times) ** 0.5:.4f}"
