"""The flat layouts of an observation. One table of fields defines their spaces and their decoding.

Each layout extends an earlier one: first the paper's, then a goal's, then that of the threats. A
deadline's fields may follow any of them. envs/observation.md describes the fields.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from ocbas_gym import limits
from ocbas_gym.env.observation.columns import PER_DESIGN, PER_EPISODE
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST
from ocbas_gym.inference.question import Question
from ocbas_gym.support.arrays import Floats32

# A policy is given nothing but the observation, so that says which layout it has, in its last
# number. It is 0 or 1 in the paper's, the number of designs in a goal's, or one of these.
THREAT_MARK = -1
DEADLINE_MARK = -2
_PER_DEADLINE = 3

# These alternate, design by design. Each is at least 0, and has this as its highest value.
_PER_DESIGN = {"gap": LARGEST, "std": LARGEST, "novelty": 1, "time_share": 1, "mean_time": LARGEST}


class Field(NamedTuple):
    name: str
    shape: tuple[int, ...]
    high: float
    low: float = 0


def _further_fields(layout: "Layout") -> Iterator[Field]:
    """Yield the fields that follow the per-design ones, in order. Each is contiguous."""
    designs = layout.designs
    outputs = layout.outputs
    yield Field("budget_left", (), 1)
    yield Field("step", (), LARGEST)
    yield Field("replication_time", (), LARGEST)
    yield Field("whole_replications", (), 1)
    yield Field("single_design", (), 1)
    if layout.has_goal:
        yield Field("lead", (designs if layout.paired else 0,), LARGEST)
        yield Field("tolerance", (), LARGEST)
        yield Field("top", (), limits.DESIGNS)
        yield Field("confidence", (), 1)
        yield Field("risk", (), 1)
        yield Field("partner", (), designs)
        yield Field("designs", (), designs)
    if outputs:
        yield Field("chosen", (designs,), 1)
        yield Field("separation", (designs,), LARGEST)
        yield Field("part", (designs,), LARGEST)
        yield Field("output_gap", (outputs, designs), LARGEST, low=-LARGEST)
        yield Field("output_std", (outputs, designs), LARGEST)
        yield Field("output_limited", (outputs,), 1)
        yield Field("output_tolerance", (outputs,), LARGEST)
        yield Field("outputs", (), outputs)
        yield Field("paired", (), 1)
        yield Field("designs_again", (), designs)
        yield Field("threat_mark", (), 0, low=THREAT_MARK)
    if layout.has_deadline:
        yield Field("deadline_left", (), LARGEST)
        yield Field("cap", (), 1)
        yield Field("deadline_mark", (), 0, low=DEADLINE_MARK)


class ThreatColumns(NamedTuple):
    """Views into observations. An output is in units of its pooled standard deviation."""

    goal: Floats32  # [column, episode]: the goal's layout
    chosen: Floats32  # [design, episode], like the next two
    separation: Floats32  # the z of the closest threat that the design has a part in
    part: Floats32
    gap: Floats32  # [output, design, episode]: past the limit, or else behind the best mean
    std: Floats32  # like that. It is 0 only for a known value
    limited: Floats32  # [output, episode], like the next
    tolerance: Floats32


class Layout:
    """The positions of an observation's fields. Its methods take observations as [column,
    episode]."""

    def __init__(
        self,
        designs: int,
        has_goal: bool = False,
        paired: bool = False,
        outputs: int = 0,
        has_deadline: bool = False,
    ) -> None:
        self.designs = designs
        self.has_goal = has_goal
        self.paired = paired
        self.outputs = outputs  # 0 unless it shows threats
        self.has_deadline = has_deadline
        self.fields: dict[str, Field] = {}
        self.at: dict[str, slice] = {}  # each field's columns
        end = designs * PER_DESIGN
        for first, (name, high) in enumerate(_PER_DESIGN.items()):
            self.fields[name] = Field(name, (designs,), high)
            self.at[name] = slice(first, end, PER_DESIGN)
        for field in _further_fields(self):
            start = end
            end += math.prod(field.shape)
            self.fields[field.name] = field
            self.at[field.name] = slice(start, end)
        self.width = end
        self.plain_width: int = self.at["single_design"].stop
        self.goal_width: int = self.at["designs"].stop if has_goal else self.plain_width

    def space(self) -> "spaces.Box[np.float32]":  # Gymnasium 1.1 has no such type
        low, high = np.empty((2, self.width), np.float32)
        for name, field in self.fields.items():
            low[self.at[name]] = field.low
            high[self.at[name]] = field.high
        return spaces.Box(low, high)

    def read(self, columns: Floats32, name: str) -> Floats32:
        """Return a view of one field, whose last axis is the episode."""
        return columns[self.at[name]].reshape(*self.fields[name].shape, columns.shape[1])

    def threat_columns(self, columns: Floats32) -> ThreatColumns:
        at = self.at
        return ThreatColumns(
            goal=columns[: self.goal_width],
            chosen=columns[at["chosen"]],
            separation=columns[at["separation"]],
            part=columns[at["part"]],
            gap=self.read(columns, "output_gap"),
            std=self.read(columns, "output_std"),
            limited=columns[at["output_limited"]],
            tolerance=columns[at["output_tolerance"]],
        )


_layout = functools.lru_cache(maxsize=256)(Layout)


def layout_for(question: Question, designs: int) -> Layout:
    goal = question.goal
    outputs = len(goal.outputs) if goal.has_threats else 0
    has_goal = not question.for_the_very_best
    return _layout(designs, has_goal, question.common, outputs, question.deadline is not None)


def layout_of(observation: Floats32) -> Layout:
    """Infer the layout of one observation, or of a batch with one in each row."""
    width: int = observation.shape[-1] if observation.ndim else 0
    has_deadline = bool(observation.size and width and observation.flat[width - 1] == DEADLINE_MARK)
    rest = max(width - _PER_DEADLINE * has_deadline, 0)
    outputs, paired, count, last = [0, 0, 0, 0, *observation.flat[max(rest - 4, 0) : rest]][-4:]
    if last == THREAT_MARK and 0 < outputs <= width and 0 < count <= width:
        layout = _layout(int(count), True, bool(paired > 0), int(outputs), has_deadline)
    elif 1 < last <= width:
        layout = _layout(int(last), True, False, 0, has_deadline)
        if layout.width != width:
            layout = _layout(int(last), True, True, 0, has_deadline)
    else:
        layout = _layout(max(rest // PER_DESIGN - 1, 0), False, False, 0, has_deadline)
    if layout.width != width or layout.designs < 2:
        raise InputError(
            f"An observation has {PER_DESIGN} numbers per design and {PER_EPISODE} more, but this "
            f"one has shape {observation.shape}."
        )
    return layout
