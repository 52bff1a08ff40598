"""The threat layout's own columns, which follow the whole of the goal layout.

First come blocks of one column a design: three for the threats, and two for each output. Then each
output has two columns, and the last four give the sizes. envs/README.md describes them.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.jit import kernel
from ocbas_gym.inference.estimates import LARGEST
from ocbas_gym.inference.means import Means
from ocbas_gym.inference.threats import Threats
from ocbas_gym.study.columns import goal_width
from ocbas_gym.system.arrays import Bools, Floats, Floats32

_BLOCKS = 3
_SIZES = 4
OUTPUT_COUNT, IS_PAIRED, DESIGN_COUNT, LAYOUT = range(-_SIZES, 0)
# The last column tells the layouts apart: 0 or 1 in the plain one, 2 or more in the goal layout.
THREAT_LAYOUT = -1
_LEAST_VARIANCE = 1e-36  # that float32 can hold


class ThreatColumns(NamedTuple):
    """Views into observations. An output is in units of its pooled standard deviation."""

    goal: Floats32  # [column, episode]: the goal layout
    chosen: Floats32  # [design, episode], like the next two
    separation: Floats32  # the z of the closest threat that the design has a part in
    part: Floats32
    gap: Floats32  # [output, design, episode]: past the limit, or else behind the best mean
    std: Floats32  # like that. It is 0 only for a known value
    limited: Floats32  # [output, episode], like the next
    tolerance: Floats32


def has_threats(columns: Floats32) -> bool:
    return columns.size > 0 and columns[LAYOUT, 0] == THREAT_LAYOUT


def threat_width(designs: int, paired: bool, outputs: int) -> int:
    return goal_width(designs, paired) + _BLOCKS * designs + 2 * outputs * (designs + 1) + _SIZES


def threat_bounds(designs: int, outputs: int) -> list[tuple[float, float]]:
    blocks = [(0, 1), (0, LARGEST), (0, LARGEST), *[(-LARGEST, LARGEST)] * outputs]
    blocks += [(0, LARGEST)] * outputs
    each_output = [(0, 1)] * outputs + [(0, LARGEST)] * outputs
    sizes = [(0, outputs), (0, 1), (0, designs), (THREAT_LAYOUT, 0)]
    return [*(bounds for bounds in blocks for _ in range(designs)), *each_output, *sizes]


def new_columns(designs: int, paired: bool, outputs: int, episodes: int) -> Floats32:
    columns = np.empty((threat_width(designs, paired, outputs), episodes), np.float32)
    columns[-_SIZES:] = np.array([outputs, paired, designs, THREAT_LAYOUT])[:, None]
    return columns


def parts_of(columns: Floats32) -> ThreatColumns:
    outputs, paired, designs = map(int, columns[OUTPUT_COUNT:LAYOUT, 0].tolist())
    start = goal_width(designs, bool(paired))
    end = len(columns) - _SIZES - 2 * outputs
    blocks = columns[start:end].reshape(-1, designs, columns.shape[1])
    return ThreatColumns(
        goal=columns[:start],
        chosen=blocks[0],
        separation=blocks[1],
        part=blocks[2],
        gap=blocks[_BLOCKS : _BLOCKS + outputs],
        std=blocks[_BLOCKS + outputs :],
        limited=columns[end : end + outputs],
        tolerance=columns[end + outputs : -_SIZES],
    )


@kernel
def write_threats(out: ThreatColumns, chosen: Bools, threats: Threats) -> None:
    for i in range(len(chosen)):
        for e in range(chosen.shape[1]):
            out.chosen[i, e] = chosen[i, e]
            out.separation[i, e] = min(np.sqrt(threats.separation[i, e]), LARGEST)
            out.part[i, e] = threats.part[i, e]


@kernel
def write_output(
    out: ThreatColumns, means: Means, output: int, limit: float, tolerance: float
) -> None:
    """`limit` is NaN for an objective."""
    mean = means.mean[output]
    error = means.error[output]
    gap = out.gap[output]
    std = out.std[output]
    designs, episodes = mean.shape
    least = np.full(episodes, np.inf)
    most = np.full(episodes, -np.inf)
    pooled = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            least[e] = min(least[e], mean[i, e])
            most[e] = max(most[e], mean[i, e] if mean[i, e] < np.inf else -np.inf)
            pooled[e] += error[i, e] * max(means.replications[i, e], 1.0) / designs
    origin: Floats = least if np.isnan(limit) else np.full(episodes, limit)
    per_unit = np.empty(episodes)
    for e in range(episodes):
        span = most[e] - least[e] if most[e] > least[e] else 1.0  # the unit of a known value
        per_unit[e] = 1 / (np.sqrt(pooled[e]) if pooled[e] > 0 else span)
        out.limited[output, e] = not np.isnan(limit)
        out.tolerance[output, e] = min(tolerance * per_unit[e], LARGEST)
    for i in range(designs):
        for e in range(episodes):
            scaled = min(max((mean[i, e] - origin[e]) * per_unit[e], -LARGEST), LARGEST)
            gap[i, e] = scaled if mean[i, e] < np.inf else 0.0
        for e in range(episodes):
            variance = error[i, e] * max(means.replications[i, e], 1.0) * per_unit[e] * per_unit[e]
            std[i, e] = np.sqrt(np.float32(max(variance, _LEAST_VARIANCE))) if variance else 0.0
