"""Constraints and Pareto sets whose designs lie just past the tolerance."""

from typing import Any

import numpy as np

from ocbas_gym.problems import Normal, Replay

TOLERANCE = 0.3  # in standard deviations
GAP = 1.01 * TOLERANCE


def gaussian(rows: list[list[float]], objectives: int, rho: Any = 0.0, **options: Any) -> Any:
    """A row has a design's objectives and then its limited outputs, in units of `GAP`."""
    means = {f"y{index}": GAP * column for index, column in enumerate(np.array(rows, float).T)}
    names = list(means)
    return {
        "problem": Normal(means, 1, 1, output_correlation=rho, **options),
        "objective": names[:objectives],
        "constraints": [f"{name} <= 0" for name in names[objectives:]],
        "tolerance": dict.fromkeys(names, TOLERANCE),
        "common": "correlation" in options,
    }


def rare(rates: list[float], tolerance: float) -> Any:
    """The designs' known prices rise, and their failures are 0 or 1."""
    rows = 10_000
    failures = np.concatenate([np.arange(rows) < round(rate * rows) for rate in rates])
    design = np.arange(len(rates)).repeat(rows)
    names = [str(rate) for rate in rates]
    price = {"price": np.arange(len(rates), dtype=float)}
    return {
        "problem": Replay(names, design, {"y": 1.0 * failures}, np.ones(len(design)), known=price),
        "objective": "price",
        "constraints": "y <= 0.02",
        "tolerance": {"y": tolerance},
    }


def chained(designs: int) -> np.ndarray:
    """Correlations that fall with the distance between two designs."""
    return 0.9 ** np.abs(np.subtract.outer(np.arange(designs), np.arange(designs)))


PAIR = [[-9, 1], [0, -1]]  # the cheaper is just infeasible, and the best just feasible
TEN = [[-1, 1]] * 4 + [[0, -1]] + [[1, -1]] * 5
THREE = [[-1, 1, -1, -1], [-1, -1, 1, -1], [-1, -1, -1, 1], [-1, 1, 1, 1], [0, -1, -1, -1]]
THREE += [[1, -9, -9, -9]]
FRONT = [[i, -i] for i in range(4)]
FRONT += [[i + 1, 1 - i] for i in range(4)]  # each is just dominated by one member
SOLID = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 1, 1], [1, 2, 1], [1, 1, 2]]
LIMITED = [[*row, -1] for row in FRONT] + [[-1, -1, 1], [1, -3, 1]]
MIXED = np.array([[1, -0.8, 0.8], [-0.8, 1, -0.8], [0.8, -0.8, 1]])

CASES = {
    "2 designs, one on each side of the limit": gaussian(PAIR, 1),
    "10 designs": gaussian(TEN, 1),
    "10 designs, outputs correlated by 0.8": gaussian(TEN, 1, 0.8),
    "10 designs, outputs correlated by −0.8": gaussian(TEN, 1, -0.8),
    "three constraints": gaussian(THREE, 1),
    "three constraints, outputs correlated by 0.9": gaussian(THREE, 1, 0.9),
    "a limit of 2% on a 0/1 output, to within 1%": rare([0.0302, 0.0098, 0.0], 0.01),
    "the same to within 0.5%, with five just past it": rare([0.0251] * 5 + [0.0149, 0.0], 0.005),
    "nothing feasible": gaussian([[i, 1] for i in range(5)], 1),
    "nothing feasible, of 50 designs far apart in cost": gaussian(
        [[99 * i, 1] for i in range(50)], 1
    ),
    "one design just feasible": gaussian([[0, 1], [1, -1]] + [[2, 9]] * 2, 1),
    "10 designs, common": gaussian(TEN, 1, 0.5, correlation=chained(10)),
    "Pareto, 2 designs that are both in": gaussian(FRONT[:2], 2),
    "Pareto, 2 designs, of which one is out": gaussian([[0, 0], [1, 1]], 2, 0.8),
    "Pareto, two objectives": gaussian(FRONT, 2),
    "Pareto, two objectives correlated by 0.8": gaussian(FRONT, 2, 0.8),
    "Pareto, two objectives correlated by −0.8": gaussian(FRONT, 2, -0.8),
    "Pareto, three objectives": gaussian(SOLID, 3),
    "Pareto, three objectives correlated by 0.8": gaussian(SOLID, 3, 0.8),
    "Pareto, three objectives correlated by ±0.8": gaussian(SOLID, 3, MIXED),
    "Pareto, under a constraint": gaussian(LIMITED, 2),
    "Pareto, 20 level designs and one just ahead": gaussian([[0, 0]] + [[1, 1]] * 20, 2, 0.8),
    "Pareto, common": gaussian(FRONT, 2, correlation=chained(8)),
}
