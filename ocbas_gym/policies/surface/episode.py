"""The search as a policy in an environment, where it knows only what the table view shows."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.env.observation.layout import layout_for
from ocbas_gym.env.observation.named_table import TableObservation
from ocbas_gym.env.observation.table import as_batch
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.measured import Measured, nothing_measured
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.table import by_threats
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.study import Study
from ocbas_gym.inference.surface.search_data import SearchData, known_in
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.surface.search import GROWTH, Search
from ocbas_gym.space.search_space import ListedSpace
from ocbas_gym.support.arrays import Array, Floats, Floats32

_Tables = list[TableObservation]  # of each output


def actions_for(
    observation: Any, state: Any, episode_start: ArrayLike | None, model: Model | None
) -> tuple[Array, Any]:
    """Implement `Surface.predict`. The state is a list with an `_Episode` for each episode."""
    batch, is_batch = as_batch(observation)
    size = len(batch["episode"])
    starting = np.broadcast_to(False if episode_start is None else episode_start, size)
    episodes = list(state or [None] * size)
    actions = []
    for index in range(size):
        own = {name: part[index] for name, part in batch.items()}
        first = TableObservation(own)
        tables = [first, *(TableObservation(own, output) for output in range(1, first.outputs))]
        if starting[index] or not (episodes[index] and episodes[index].is_followed_by(first)):
            episodes[index] = _Episode(tables, model)
        actions.append(episodes[index].act(tables))
    return (np.array(actions) if is_batch else actions[0]), episodes


class _Episode:
    """One episode's search. Its steps grow, and are dealt out over the environment's steps."""

    def __init__(self, tables: _Tables, model: Model | None) -> None:
        table = tables[0]
        if not np.ptp(table.factors, axis=0).any():
            raise InputError("surface learns from the designs' factors, and these have none.")
        self._question = _question_in(tables)
        self._search = Search(self._question, model=model)
        allowed = table.present
        for own in tables:
            allowed &= (own.gaps <= 0) | (not (own.entry("known") and own.entry("limited")))
        self._space = ListedSpace(table.factors, allowed if allowed.any() else ~allowed, seed=0)
        self._queue: collections.deque[int] = collections.deque()
        self._plain: Learned | None = None  # once the designs go by their own runs
        self._answer: Floats32 | None = None
        self._budget_left = 1.0

    def is_followed_by(self, table: TableObservation) -> bool:
        """Return whether an observation continues this episode. A caller may not mark episode
        starts."""
        is_in_order = table.is_asked or self._answer is None
        return bool(is_in_order and table.budget_left <= self._budget_left)

    def act(self, tables: _Tables) -> Array:
        self._budget_left = float(tables[0].budget_left)
        if tables[0].is_asked and self._answer is None:
            self._answer = self._answer_to(tables)
        shares = self._shares(tables) if self._answer is None else self._answer
        return np.asarray(shares.argmax()) if tables[0].entry("single_design") else shares

    def _shares(self, tables: _Tables) -> Floats32:
        table = tables[0]
        runs = _runs_in_a_step(table)
        if len(self._queue) < runs:
            self._plan(tables, runs)
            if self._plain:
                return self._plain.predict(self._plain_observation(tables))[0]
        designs = [self._queue.popleft() for _ in range(min(runs, len(self._queue)))]
        times = table.relative_times
        shares = np.bincount(
            designs[:1] if table.entry("single_design") else designs, minlength=len(times)
        )
        if not table.whole_replications:
            shares = shares * np.where(times > 0, times, 1)
        return (shares / max(shares.max(), 1)).astype(np.float32)

    def _plan(self, tables: _Tables, runs: int) -> None:
        """Extend the queue until it has so many runs."""
        if self._plain:
            return
        search = self._search
        search.update(self._data(tables))
        if search.goes_by_own_runs:
            self._plain = Learned()
            return
        spent = search.data.time
        left = self._budget_left
        time_left = spent * left / (1 - left) if spent and left < 1 else math.inf
        while (lacking := runs - len(self._queue)) > 0:
            pending = Pending(collections.Counter(self._queue).items())
            step = max(GROWTH * spent, lacking)
            planned = search.next_runs(pending, time_left - pending.total, step, may_wait=False)
            if not planned:
                return
            self._queue += [design for design, count in planned for _ in range(count)]

    def _answer_to(self, tables: _Tables) -> Floats32:
        self._search.update(self._data(tables))
        answer = np.zeros(len(tables[0].counts), np.float32)
        if self._search.surrogate and not self._search.goes_by_own_runs:
            answer[self._search.surrogate.final_choice()] = 1
        else:
            costs = np.array([np.where(own.counts > 0, own.gaps, np.inf) for own in tables])
            answer[by_threats(self._question.goal).includes(costs[..., None])[:, 0]] = 1
        return answer

    def _data(self, tables: _Tables) -> SearchData:
        known = np.array([np.where(own.entry("known"), own.gaps, np.nan) for own in tables])
        runs = tables[0].counts
        measured = list(map(_measured, tables))
        return SearchData(self._space, measured, known_in(known), runs, np.zeros(len(runs)))

    def _plain_observation(self, tables: _Tables) -> Floats32:
        """Rebuild the observation that the ordinary view would show."""
        table = tables[0]
        spent: Floats = table.counts[None] @ table.relative_times
        budget = spent.item() / (1 - self._budget_left)
        step = table.step * (1 if table.whole_replications else budget)
        progress = Progress(spent, np.array([step]), budget, table.whole_replications)
        study = Study(self._question, list(map(_measured, tables)))
        snapshot = study.snapshot(progress, table.present)
        return encode(snapshot, layout_for(self._question, len(table.counts)))[:, 0]


def _runs_in_a_step(table: TableObservation) -> int:
    if table.whole_replications:
        return max(round(float(table.step)), 1)
    spent = 1 - float(table.budget_left)
    return max(round(float(table.step) * float(table.counts.sum()) / spent) if spent else 0, 1)


def _question_in(tables: _Tables) -> Question:
    """Rebuild the question. In the table every output is a cost, and every limit is at 0."""
    named = {f"output{index}": table for index, table in enumerate(tables)}
    return Question.of(
        {
            "objective": [name for name, own in named.items() if not own.entry("limited")],
            "constraints": [f"{name} <= 0" for name, own in named.items() if own.entry("limited")],
            "tolerance": {name: float(own.tolerance) for name, own in named.items()},
            "top": round(float(tables[0].entry("top"))),
        }
    )


def _measured(table: TableObservation) -> Measured:
    """Rebuild one output's tally. The table does not show the results' skewness or range."""
    counts, means, stds = table.counts, table.gaps, table.stds
    measured = nothing_measured(len(counts), 1)
    tally = measured.tally
    tally.replications[:, 0] = counts
    tally.anchor[:, 0] = means
    tally.squares[:, 0] = stds**2 * np.maximum(counts - 1, 0)
    tally.granted[:, 0] = tally.busy[:, 0] = counts * table.relative_times
    measured.low[0] = (means - stds)[counts > 0].min(initial=np.inf)
    measured.high[0] = (means + stds)[counts > 0].max(initial=-np.inf)
    measured.exact[0] = table.entry("known")
    return measured
