"""A rule's inputs, read straight from a live study at full precision.

In an environment the same quantities reach a rule through the float32 observation.
"""

import numpy as np

from ocbas_gym.engine.tally import Tally, gap_above, sample_mean, scatter
from ocbas_gym.env.observation.encoding import write_threat_columns
from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.env.observation.unpack import LEAST_TIME
from ocbas_gym.inference.beliefs.one_output.codec import pool, room_for, scaled
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST, TINY, Aim, Estimates
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.compiling.jit import kernel


def inputs_of(snapshot: Snapshot) -> tuple[Estimates, Aim | ThreatColumns | None]:
    """Return the estimates, and the description of the goal unless that is the paper's."""
    question = snapshot.question
    spent, step, budget, _, single_design, _ = snapshot.progress
    progress = float(spent[0]), float(step[0]), float(budget), single_design
    estimates, per_unit = _estimates(snapshot.paper_form.tally, room_for(1), *progress)
    if question.for_the_very_best:
        return estimates, None
    if not question.goal.has_threats:
        tolerance = scaled(question.goal.tolerance, per_unit)
        confidence = question.confidence or 0.0
        aim = Aim(
            tolerance, snapshot.risk, snapshot.partner, snapshot.lead, question.top, confidence
        )
        return estimates, aim
    outputs, designs = len(question.goal.outputs), len(estimates.gap)
    shapes = [(0,), *[(designs,)] * 3, *[(outputs, designs)] * 2, *[(outputs,)] * 2]
    columns = ThreatColumns._make(np.empty((*shape, 1)) for shape in shapes)
    write_threat_columns(snapshot, columns)
    return estimates, columns


@kernel
def _estimates(
    tally: Tally, rows: Floats, spent: float, step: float, budget: float, single_design: bool
) -> tuple[Estimates, Floats]:
    """Return the estimates of one episode, and the factor by which its values were scaled."""
    designs = len(tally.replications)
    room = pool(tally, rows)
    per_unit = room.per_unit[0]
    unit = spent if spent > 0 else step
    typical = room.busy[0] / room.finished[0] if room.busy[0] > 0 else unit / designs
    relative_typical = min(max(typical / unit, TINY), LARGEST)
    cells = np.empty((5, designs, 1))
    leader = np.zeros(1, np.int64)
    for i in range(designs):
        count = tally.replications[i, 0]
        gap = gap_above(sample_mean(tally, i, 0), room.least[0], room.pooled[0])
        variance = scatter(tally, i, 0) * per_unit * per_unit / max(count - 1, 1.0)
        time = tally.busy[i, 0] / count if count > 0 else max(tally.granted[i, 0], typical)
        cells[0, i, 0] = max(min(gap * per_unit, LARGEST), TINY) if gap < np.inf else TINY
        cells[1, i, 0] = max(variance, TINY * TINY) if count > 1 else 1.0
        cells[2, i, 0] = count
        cells[3, i, 0] = min(tally.granted[i, 0] / unit, 1.0)
        cells[4, i, 0] = min(max(time / typical, LEAST_TIME), LARGEST) * relative_typical
        if gap == 0 and count > 0:
            leader[0] = i
    each = np.empty((3, 1))
    each[0, 0] = min(max(step / unit, TINY), LARGEST)
    each[1, 0] = max(np.rint(each[0, 0] / relative_typical), 1.0)
    each[2, 0] = max(1 - spent / budget, 0.0)
    estimates = Estimates(
        gap=cells[0],
        variance=cells[1],
        replications=cells[2],
        time=cells[3],
        mean_time=cells[4],
        leader=leader,
        step_time=each[0],
        step_replications=each[1],
        budget_left=each[2],
        whole_replications=False,
        single_design=single_design,
        cap=each[0][:0],
    )
    return estimates, room.per_unit
