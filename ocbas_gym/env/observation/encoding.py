"""Encoding a snapshot as the flat observation. Released trajectories depend on its exact
numbers."""

import numpy as np

from ocbas_gym.env.observation.columns import write_plain
from ocbas_gym.env.observation.layout import DEADLINE_MARK, THREAT_MARK, Layout, ThreatColumns
from ocbas_gym.inference.beliefs.base import Means
from ocbas_gym.inference.beliefs.one_output.codec import Room, room_for, scaled
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST, NEAR_ZERO
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.threats import ThreatTotals
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.support.arrays import Bools, Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel

_LEAST_VARIANCE = 1e-36  # that float32 can hold


def encode(snapshot: Snapshot, layout: Layout) -> Floats32:
    """Return a new array of observations, as [column, episode]."""
    spent, step, budget, whole_replications, single_design, _ = snapshot.progress
    columns = np.empty((layout.width, len(spent)), np.float32)
    rows = room_for(len(spent))
    tally = snapshot.paper_form.tally
    plain = columns[: layout.plain_width]
    write_plain(tally, spent, budget, step, whole_replications, single_design, rows, plain)
    if layout.has_goal:
        _encode_goal(snapshot, rows[Room._fields.index("per_unit")], layout, columns)
    if layout.outputs:
        _encode_threats(snapshot, layout, columns)
    if layout.has_deadline:
        _encode_deadline(snapshot.progress, layout, columns)
    return columns


def _encode_goal(snapshot: Snapshot, per_unit: Floats, layout: Layout, columns: Floats32) -> None:
    question = snapshot.question
    at = layout.at
    columns[at["lead"]] = snapshot.lead
    columns[at["tolerance"]] = question.goal.tolerance and scaled(question.goal.tolerance, per_unit)
    columns[at["top"]] = question.top
    columns[at["confidence"]] = question.confidence or 0
    columns[at["risk"]] = snapshot.risk
    columns[at["partner"]] = snapshot.partner + 1
    columns[at["designs"]] = layout.designs


def write_threat_columns(snapshot: Snapshot, parts: ThreatColumns) -> None:
    means = snapshot.belief.means
    _write_threats(parts, snapshot.belief.chosen, snapshot.threats)
    for index, output in enumerate(snapshot.question.goal.outputs):
        _write_output(parts, means, index, output.highest_cost, output.tolerance)


def _encode_threats(snapshot: Snapshot, layout: Layout, columns: Floats32) -> None:
    write_threat_columns(snapshot, layout.threat_columns(columns))
    at = layout.at
    columns[at["outputs"]] = layout.outputs
    columns[at["paired"]] = layout.paired
    columns[at["designs_again"]] = layout.designs
    columns[at["threat_mark"]] = THREAT_MARK


def _encode_deadline(progress: Progress, layout: Layout, columns: Floats32) -> None:
    left = progress.deadline_left
    assert left is not None
    unit = np.where(progress.spent > 0, progress.spent, progress.step + NEAR_ZERO)
    budget_left = np.maximum(progress.budget - progress.spent, NEAR_ZERO)
    columns[layout.at["deadline_left"]] = np.minimum(left, LARGEST * unit) / unit
    cap = np.divide(left, budget_left, out=np.ones(len(left)), where=left < budget_left)
    columns[layout.at["cap"]] = cap
    columns[layout.at["deadline_mark"]] = DEADLINE_MARK


@kernel
def _write_threats(out: ThreatColumns, chosen: Bools, threats: ThreatTotals) -> None:
    for i in range(len(chosen)):
        for e in range(chosen.shape[1]):
            out.chosen[i, e] = chosen[i, e]
            out.separation[i, e] = min(np.sqrt(threats.separation[i, e]), LARGEST)
            out.part[i, e] = threats.part[i, e]


@kernel
def _write_output(
    out: ThreatColumns, means: Means, output: int, limit: float, tolerance: float
) -> None:
    """Write one output's columns. `limit` is NaN for an objective."""
    mean = means.mean[output]
    error = means.variance[output]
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
            pooled[e] += error[i, e] * means.dof[i, e] / designs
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
            variance = error[i, e] * means.dof[i, e] * per_unit[e] * per_unit[e]
            std[i, e] = np.sqrt(np.float32(max(variance, _LEAST_VARIANCE))) if variance else 0.0
