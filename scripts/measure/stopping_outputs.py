"""Measure how often stopping at a confidence is right, under constraints and for a Pareto set.

Designs lie just past the tolerance, where a mistake is likeliest and still counts as one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from ocbas_gym import evaluate
from ocbas_gym.support.display.tables import markdown_table

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from cases.near_the_tolerance import CASES

CONFIDENCES = 0.9, 0.95
SEED = 1_732_050


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5_000)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    rows = []
    for label, options in CASES.items():
        options |= {"budget": 1e7, "warmup": 5, "step_budget": 10, "seed": SEED}
        options |= {"episodes": given.runs, "workers": given.workers}
        each = [
            evaluate("OCBAS-Custom-v0", "learned", confidence=c, **options) for c in CONFIDENCES
        ]
        assert not any(np.any(result.capped) for result in each)
        runs = np.mean(each[-1].time) / options["problem"].size
        rows.append([label, *(f"{result.pcs[0]:.3f}" for result in each), f"{runs:,.0f}"])
    headers = ["problem", *(f"at {c}" for c in CONFIDENCES), "runs a design, at 0.95"]
    print(markdown_table(headers, rows))


if __name__ == "__main__":
    main()
