"""Measure how often stopping at a confidence is right, and how long it takes beside KN.

Every rival is at least the tolerance behind, so only the very best design counts as correct.
"""

import argparse
import itertools
from typing import Any

import numpy as np

from ocbas_gym import evaluate
from ocbas_gym.benchmark.suites import SUITES, TRACKS, short
from ocbas_gym.problems import Normal, Replay
from ocbas_gym.support.display.tables import markdown_table

CONFIDENCES = 0.9, 0.95, 0.99
SHAPES, SIZES, TOLERANCES = ("slippage", "steps", "random"), (2, 10, 100), (0.1, 0.3, 1.0)
SEED = 1_414_213


def grid_problem(shape: str, designs: int, tolerance: float, unequal: bool) -> Normal:
    """Unequal standard deviations are up to 4-fold apart, and mean times up to 9-fold."""
    rng = np.random.default_rng([designs, SHAPES.index(shape)])
    behind = {
        "slippage": np.ones(designs - 1),
        "steps": np.arange(1.0, designs),
        "random": 1 + rng.exponential(2, designs - 1),
    }[shape]
    stds, times = (base ** (unequal * rng.uniform(-1, 1, designs)) for base in (2.0, 3.0))
    return Normal(np.append(0, behind) * tolerance, stds, times)


def grid(runs: int, sizes: list[int]) -> None:
    """The largest size gets a tenth of the runs. For a pair, steps are the same as slippage."""
    rows, ratios = [], []
    for designs, shape in itertools.product(sizes, SHAPES):
        if (designs, shape) == (2, "steps"):
            continue
        episodes = runs // 10 if designs == SIZES[-1] else runs
        correct, relative = [], []
        for tolerance, unequal in itertools.product(TOLERANCES, (False, True)):
            problem = grid_problem(shape, designs, tolerance, unequal)
            options: Any = {"problem": problem, "budget": 1e8, "tolerance": tolerance, "seed": SEED}
            ours = [
                evaluate("OCBAS-Custom-v0", "learned", confidence=c, episodes=episodes, **options)
                for c in CONFIDENCES
            ]
            kn = evaluate(
                "OCBAS-Custom-v0",
                "kn",
                confidence=0.95,
                episodes=max(2_000 // designs, 100),
                **options,
            )
            correct.append([each.pcs[0] for each in ours])
            relative.append(np.divide(ours[1].time, kn.time).item())
            print(
                designs, shape, tolerance, unequal, *correct[-1], f"{relative[-1]:.2f}", flush=True
            )
        ratios += relative * (designs >= 10)
        lowest = (f"{share:.3f}" for share in np.min(correct, axis=0))
        rows.append(
            [f"{designs}, {shape}", *lowest, f"{np.mean(relative):.0%}", f"{max(relative):.0%}"]
        )
    header = ["designs", *(f"lowest at {c}" for c in CONFIDENCES), "time over KN's", "at most"]
    print(markdown_table(header, rows))
    if ratios:
        print(
            f"With 10 or more designs: {np.mean(ratios):.0%} on average, {max(ratios):.0%} at most."
        )


def rare_loss(chance: float) -> Replay:
    """The second design is 0.3 worse, through a loss that has this chance. Without it, it leads."""
    rows = round(50 / chance)
    noise = np.random.default_rng(0).normal(size=rows)
    noise -= noise.mean()
    values = np.append(noise, noise - 0.5 + (np.arange(rows) < 50) * 0.8 / chance)
    return Replay(["steady", "rare loss"], np.repeat([0, 1], rows), values, np.ones(2 * rows))


def models(runs: int) -> None:
    cases: dict[str, tuple[str, dict[str, Any]]] = {}
    for env_id in (*SUITES["models"], "OCBAS-Smoke-v0", "OCBAS-HeavyTail-v0"):
        cases[short(env_id)] = env_id, TRACKS["confidence"].options(env_id)
    for env_id in SUITES["models"]:
        cases[f"{short(env_id)}, common"] = env_id, cases[short(env_id)][1] | {"common": True}
    for chance in (0.1, 0.01):
        options = {"problem": rare_loss(chance), "budget": 1e7, "tolerance": 0.27}
        cases[f"a loss in {chance:.0%} of runs"] = "OCBAS-Custom-v0", options
    rows = []
    for label, (env_id, options) in cases.items():
        shares = [
            evaluate(
                env_id, "learned", episodes=runs, seed=SEED, **options | {"confidence": c}
            ).pcs[0]
            for c in CONFIDENCES
        ]
        kn = evaluate(
            env_id, "kn", episodes=runs // 10, seed=SEED, **options | {"confidence": 0.95}
        )
        rows.append([label, *(f"{share:.3f}" for share in (*shares, kn.pcs[0]))])
        print(*rows[-1], flush=True)
    print(markdown_table(["problem", *(f"at {c}" for c in CONFIDENCES), "KN at 0.95"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="for each case")
    parser.add_argument("--designs", type=int, nargs="*", default=SIZES, help="the grid's sizes")
    parser.add_argument("--no-models", action="store_true")
    given = parser.parse_args()
    grid(given.runs, given.designs)
    if not given.no_models:
        models(given.runs)
