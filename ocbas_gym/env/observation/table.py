"""The table view: each design's raw results, beside its factors.

envs/observation.md describes the fields.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ocbas_gym import limits
from ocbas_gym.engine.tally import Tally
from ocbas_gym.env.observation.actions import action_space, shares_of
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.one_output.estimates import LARGEST, NEAR_ZERO
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.support.arrays import Bools, Floats, Floats32
from ocbas_gym.support.compiling.jit import inline, kernel

_PARTS = "designs", "last", "factors", "episode"
_EXTRAS = "clocks", "present"
PER_OUTPUT = "count", "mean", "spread"  # columns of `designs` and `last`. The time follows them all
# The entries of `episode`, with their upper bounds. Those of each output follow the episode's own.
OF_THE_EPISODE = {
    "budget_left": 1,
    "step": LARGEST,
    "whole_replications": 1,
    "single_design": 1,
    "top": limits.DESIGNS,
    "common": 1,
    "confidence": 1,
    "risk": 1,
    "cap": 1,
}
OF_AN_OUTPUT = {"limited": 1, "known": 1, "tolerance": LARGEST, "origin": LARGEST, "unit": LARGEST}


class Shown(NamedTuple):
    """What the table view needs besides a snapshot."""

    tallies: Sequence[Tally]  # of each output
    before: Sequence[Tally]  # the same, before the last step
    known_costs: Sequence[Floats | None]  # [design, episode], of each output
    factors: Floats32  # [episode, design, factor]
    present: Bools | None = None  # [design, episode]


class TableView:
    """Encodes the parts one after another, with `episode` last.

    A problem without factors is given one, which is 0 for every design.
    """

    def __init__(
        self,
        designs: int,
        action: str,
        question: Question,
        factors: int,
        asks: bool,
        clocks: bool = False,
        present: bool = False,
    ) -> None:
        self._designs = designs
        self._action = action
        self._question = question
        outputs = len(question.goal.outputs)
        columns = len(PER_OUTPUT) * outputs + 1
        self._highest = [*OF_THE_EPISODE.values(), *[*OF_AN_OUTPUT.values()] * outputs, *[1] * asks]
        self._shapes = {
            "designs": (designs, columns),
            "last": (designs, columns),
            "factors": (designs, max(factors, 1)),
            **({"clocks": (designs, 2)} if clocks else {}),
            **({"present": (designs,)} if present else {}),
            "episode": (len(self._highest),),
        }
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()]).tolist()

    def observation_space(self) -> spaces.Dict:
        table = spaces.Box(-LARGEST, LARGEST, self._shapes["designs"])
        highest = np.array(self._highest, np.float32)
        parts: dict[str, spaces.Space[Any]] = {
            "designs": table,
            "last": table,
            "factors": spaces.Box(-limits.CATEGORIES, 1, self._shapes["factors"]),
            "episode": spaces.Box(np.where(highest == LARGEST, -highest, 0 * highest), highest),
        }
        extras = (name for name in _EXTRAS if name in self._shapes)
        parts |= {name: spaces.Box(0, 1, self._shapes[name]) for name in extras}
        return spaces.Dict(list(parts.items()))

    def action_space(self) -> spaces.Space[Any]:
        return action_space(self._action, self._designs)

    def shares(self, actions: Any, batch_shape: tuple[int, ...], checked: bool = True) -> Floats32:
        return shares_of(actions, self._action, self._designs, batch_shape, checked)

    def rows(self, columns: Floats32) -> dict[str, Floats32]:
        parts = np.split(columns.T, self._ends[:-1], axis=1)
        each = zip(self._shapes.items(), parts, strict=True)
        return {name: part.reshape(-1, *shape) for (name, shape), part in each}

    def row(self, columns: Floats32) -> dict[str, Floats32]:
        return {name: part[0] for name, part in self.rows(columns).items()}

    def encode(self, snapshot: Snapshot, shown: Shown) -> Floats32:
        """Return a new array, [column, episode]. The caller marks a request for the answer."""
        progress = snapshot.progress
        columns = np.zeros((len(progress.spent), self._ends[-1]), np.float32).T
        parts = self.rows(columns)
        parts["factors"][:] = shown.factors
        budget_left = np.maximum(progress.budget - progress.spent, 0.0)
        deadline_left = np.inf if progress.deadline_left is None else progress.deadline_left
        entries: list[Any] = [
            budget_left / progress.budget,
            progress.step / (1 if progress.whole_replications else progress.budget),
            progress.whole_replications,
            progress.single_design,
            self._question.top,
            self._question.common,
            self._question.confidence or 0,
            snapshot.risk,
            np.clip(deadline_left, 0, budget_left) / np.maximum(budget_left, NEAR_ZERO),
        ]
        for index, output in enumerate(self._question.goal.outputs):
            tally = shown.tallies[index]
            known = shown.known_costs[index]
            origin, unit = _scale(tally, _NONE if known is None else known, output.highest_cost)
            first = len(PER_OUTPUT) * index
            tables = parts["designs"], parts["last"]
            _write_output(tally, shown.before[index], origin, unit, first, *tables)
            if known is not None:
                parts["designs"][..., first + 1] = np.clip(
                    (known - origin) / unit, -LARGEST, LARGEST
                ).T
            tolerance = np.minimum(output.tolerance / unit, LARGEST)
            entries += output.limit is not None, known is not None, tolerance
            entries += np.arcsinh(origin), np.log(unit)
        _write_times(shown.tallies[0], shown.before[0], parts["designs"], parts["last"])
        if "clocks" in parts:
            _write_clocks(shown.tallies[0], progress.budget, parts["clocks"])
        if shown.present is not None:
            parts["present"][:] = shown.present.T
            parts["last"][~shown.present.T] = 0
        for place, entry in enumerate(entries):
            parts["episode"][:, place] = entry
        return columns


_NONE = np.zeros((0, 0))


@kernel
def _scale(tally: Tally, known: Floats, limit: float) -> tuple[Floats, Floats]:
    """Return each episode's origin and unit.

    The origin is the limit, or else the least mean. The unit is the mean distance of the means from
    it. `known` is empty for a simulated output.
    """
    designs, episodes = tally.replications.shape
    least = np.full(episodes, np.inf)
    seen = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            if len(known) or tally.replications[i, e]:
                least[e] = min(least[e], _mean(tally, known, i, e))
                seen[e] += 1
    origin = np.empty(episodes)
    for e in range(episodes):
        origin[e] = limit if not np.isnan(limit) else least[e] if seen[e] else 0.0
    unit = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            if len(known) or tally.replications[i, e]:
                unit[e] += abs(_mean(tally, known, i, e) - origin[e]) / seen[e]
    for e in range(episodes):
        unit[e] = unit[e] if unit[e] > NEAR_ZERO else 1.0
    return origin, unit


@inline
def _mean(tally: Tally, known: Floats, i: int, e: int) -> float:
    if len(known):
        return known[i, e]
    return tally.anchor[i, e] + tally.total[i, e] / tally.replications[i, e]


@inline
def _moments(
    count: float, total: float, squares: float, offset: float, unit: float
) -> tuple[float, float]:
    """Return the mean and standard deviation, from sums about an anchor `offset` above the
    origin."""
    if count == 0:
        return 0.0, 0.0
    variance = max(squares - total * (total / count), 0.0) / max(count - 1, 1.0)
    spread = math.sqrt(variance) / unit if count > 1 else 0.0
    return min(max((offset + total / count) / unit, -LARGEST), LARGEST), min(spread, LARGEST)


@kernel
def _write_output(
    now: Tally,
    before: Tally,
    origin: Floats,
    unit: Floats,
    first: int,
    so_far: Floats32,
    last: Floats32,
) -> None:
    """Write one output's columns. The tables start at 0, which is right for an unrun design."""
    designs, episodes = now.replications.shape
    for i in range(designs):
        for e in range(episodes):
            count = now.replications[i, e]
            if count == 0:
                continue
            offset = now.anchor[i, e] - origin[e]
            mean, spread = _moments(count, now.total[i, e], now.squares[i, e], offset, unit[e])
            so_far[e, i, first] = count
            so_far[e, i, first + 1] = mean
            so_far[e, i, first + 2] = spread
            count -= before.replications[i, e]
            if count == 0:
                continue
            total = now.total[i, e] - before.total[i, e]
            squares = now.squares[i, e] - before.squares[i, e]
            mean, spread = _moments(count, total, squares, offset, unit[e])
            last[e, i, first] = count
            last[e, i, first + 1] = mean
            last[e, i, first + 2] = spread


@kernel
def _write_times(now: Tally, before: Tally, so_far: Floats32, last: Floats32) -> None:
    """Write each design's mean run time, relative to the mean of all runs."""
    designs, episodes = now.replications.shape
    column = so_far.shape[2] - 1
    time = np.zeros(episodes)
    per_time = np.zeros(episodes)
    for i in range(designs):
        for e in range(episodes):
            time[e] += now.busy[i, e]
            per_time[e] += now.replications[i, e]
    for e in range(episodes):
        per_time[e] = per_time[e] / time[e] if time[e] > NEAR_ZERO else 0.0
    for i in range(designs):
        for e in range(episodes):
            busy = now.busy[i, e]
            if busy == 0:
                continue
            count = now.replications[i, e]
            so_far[e, i, column] = per_time[e] * busy / max(count, 1.0)
            if busy > before.busy[i, e]:
                count -= before.replications[i, e]
                last[e, i, column] = per_time[e] * (busy - before.busy[i, e]) / max(count, 1.0)


@kernel
def _write_clocks(tally: Tally, budget: float, clocks: Floats32) -> None:
    """Write the time of each design's finished runs, and of the one under way."""
    designs, episodes = tally.replications.shape
    for i in range(designs):
        for e in range(episodes):
            clocks[e, i, 0] = min(tally.busy[i, e] / budget, 1.0)
            clocks[e, i, 1] = min(max(tally.granted[i, e] - tally.busy[i, e], 0.0) / budget, 1.0)


def as_batch(observation: Any) -> tuple[dict[str, Floats32], bool]:
    """Return the observation with an axis for the episodes, and whether it already had one."""
    if not isinstance(observation, Mapping) or set(observation) - set(_EXTRAS) != set(_PARTS):
        raise InputError(f"Expected an observation of view='table', not {observation!r:.80}.")
    is_batch = np.ndim(observation["episode"]) == 2
    each = observation.items()
    return {name: np.asarray(part if is_batch else [part]) for name, part in each}, is_batch


def is_its_space(space: Any) -> bool:
    """Return whether this is the view's own space, unchanged by a stacking or rescaling wrapper."""
    if not (isinstance(space, spaces.Dict) and set(space.spaces) - set(_EXTRAS) == set(_PARTS)):
        return False
    episode: Any = space["episode"]
    highest = np.array([*OF_THE_EPISODE.values()], np.float32)
    return np.array_equal(episode.high[: len(highest)], highest)


def asks_for_an_answer(space: spaces.Dict) -> bool:
    entries = math.prod(space["episode"].shape or ())
    return (entries - len(OF_THE_EPISODE)) % len(OF_AN_OUTPUT) == 1
