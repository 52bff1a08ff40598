"""Constant-time sampling from discrete distributions, by Walker's alias method."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import uniform
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import inline


class Discrete(NamedTuple):
    """Alias tables for distributions on 1, 2, 3, …, with a row for each distribution."""

    # For each row and column in turn: the point below which a draw keeps the column's own outcome,
    # that outcome, and its alias. It is flat, since a draw then takes fewer instructions.
    cells: Floats
    width: int


def discrete(weights: Floats) -> Discrete:
    """Return the tables for P(outcome = column + 1) ∝ weights[row, column]."""
    rows, width = weights.shape
    cut = weights * (width / weights.sum(axis=1, keepdims=True))
    outcomes = np.tile(np.arange(1.0, width + 1)[:, None], (rows, 1, 2))
    for row in range(rows):
        short = [column for column in range(width) if cut[row, column] < 1]
        tall = [column for column in range(width) if cut[row, column] >= 1]
        while short and tall:
            column = short.pop()
            donor = tall[-1]
            outcomes[row, column, 1] = donor + 1
            cut[row, donor] -= 1 - cut[row, column]
            if cut[row, donor] < 1:
                short.append(tall.pop())
    return Discrete(np.dstack((cut + np.arange(width), outcomes)).ravel(), width)


@inline
def outcome(table: Discrete, row: int, bits: np.uint64) -> float:
    point = uniform(bits) * table.width
    cell = np.uint64(3 * (int(row) * table.width + int(point)))
    return table.cells[cell + np.uint64(1 + (point >= table.cells[cell]))]
