"""The search as a policy in an environment, where it knows only what the table view shows."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.encoding import encode
from ocbas_gym.env.observation.layout import layout_for
from ocbas_gym.env.observation.table import TableObservation, as_batch, read_episode, read_table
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

_Observation = dict[str, Floats32]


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
        if starting[index] or not (episodes[index] and episodes[index].is_followed_by(own)):
            episodes[index] = _Episode(read_table(own), model)
        actions.append(episodes[index].act(own))
    return (np.array(actions) if is_batch else actions[0]), episodes


class _Episode:
    """One episode's search. Its steps grow, and are dealt out over the environment's steps."""

    def __init__(self, table: TableObservation, model: Model | None) -> None:
        if not np.ptp(table.factors, axis=0).any():
            raise InputError("surface learns from the designs' factors, and these have none.")
        self._question = _question_in(table)
        self._search = Search(self._question, model=model)
        is_known = table.outputs["known"][:, None] > 0
        breaks_a_limit = is_known & (table.outputs["limited"][:, None] > 0) & (table.mean > 0)
        allowed = breaks_a_limit.sum(axis=0) == 0
        self._space = ListedSpace(table.factors, allowed if allowed.any() else ~allowed, seed=0)
        self._queue: collections.deque[int] = collections.deque()
        self._plain: Learned | None = None  # once the designs go by their own runs
        self._answer: Floats32 | None = None
        self._budget_left = 1.0

    def is_followed_by(self, observation: _Observation) -> bool:
        """Return whether an observation continues this episode. A caller may not mark episode
        starts."""
        episode, _, is_asked = read_episode(observation["episode"])
        return (is_asked or self._answer is None) and episode["budget_left"] <= self._budget_left

    def act(self, observation: _Observation) -> Array:
        episode, _, is_asked = read_episode(observation["episode"])
        self._budget_left = episode["budget_left"]
        if is_asked and self._answer is None:
            self._answer = self._answer_to(read_table(observation))
        shares = self._shares(observation, episode) if self._answer is None else self._answer
        return np.asarray(shares.argmax()) if episode["single_design"] else shares

    def _shares(self, observation: _Observation, episode: dict[str, float]) -> Floats32:
        counts, *_, times = observation["designs"].T
        runs = _runs_in_a_step(episode, float(counts.sum()))
        if len(self._queue) < runs:
            table = read_table(observation)
            self._plan(table, runs)
            if self._plain:
                return self._plain.predict(self._plain_observation(table))[0]
        designs = [self._queue.popleft() for _ in range(min(runs, len(self._queue)))]
        shares = np.bincount(
            designs[:1] if episode["single_design"] else designs, minlength=len(counts)
        )
        if not episode["whole_replications"]:
            shares = shares * np.where(times > 0, times, 1)
        return (shares / max(shares.max(), 1)).astype(np.float32)

    def _plan(self, table: TableObservation, runs: int) -> None:
        """Extend the queue until it has so many runs."""
        if self._plain:
            return
        search = self._search
        search.update(self._data(table))
        if search.goes_by_own_runs:
            self._plain = Learned()
            return
        spent = search.data.time
        left = table.episode["budget_left"]
        time_left = spent * left / (1 - left) if spent and left < 1 else math.inf
        while (lacking := runs - len(self._queue)) > 0:
            pending = Pending(collections.Counter(self._queue).items())
            step = max(GROWTH * spent, lacking)
            planned = search.next_runs(pending, time_left - pending.total, step, may_wait=False)
            if not planned:
                return
            self._queue += [design for design, count in planned for _ in range(count)]

    def _answer_to(self, table: TableObservation) -> Floats32:
        self._search.update(self._data(table))
        answer = np.zeros(len(table.time), np.float32)
        if self._search.surrogate and not self._search.goes_by_own_runs:
            answer[self._search.surrogate.final_choice()] = 1
        else:
            costs = np.where(table.count_of > 0, table.mean, np.inf)[..., None]
            answer[by_threats(self._question.goal).includes(costs)[:, 0]] = 1
        return answer

    def _data(self, table: TableObservation) -> SearchData:
        known = np.where(table.outputs["known"][:, None] > 0, table.mean, np.nan)
        runs = table.count_of[0]
        return SearchData(self._space, _measured(table), known_in(known), runs, np.zeros(len(runs)))

    def _plain_observation(self, table: TableObservation) -> Floats32:
        """Rebuild the observation that the ordinary view would show."""
        episode = table.episode
        spent: Floats = table.count_of[:1] @ table.time
        budget = spent.item() / (1 - episode["budget_left"])
        is_whole = bool(episode["whole_replications"])
        step = episode["step"] * (1 if is_whole else budget)
        progress = Progress(spent, np.array([step]), budget, is_whole)
        snapshot = Study(self._question, _measured(table)).snapshot(progress)
        return encode(snapshot, layout_for(self._question, len(table.time)))[:, 0]


def _runs_in_a_step(episode: dict[str, float], runs_so_far: float) -> int:
    if episode["whole_replications"]:
        return max(round(episode["step"]), 1)
    spent = 1 - episode["budget_left"]
    return max(round(episode["step"] * runs_so_far / spent) if spent else 0, 1)


def _question_in(table: TableObservation) -> Question:
    """Rebuild the question. In the table every output is a cost, and every limit is at 0."""
    names = [f"output{index}" for index in range(len(table.mean))]
    is_limited = dict(zip(names, table.outputs["limited"], strict=True))
    return Question.of(
        {
            "objective": [name for name in names if not is_limited[name]],
            "constraints": [f"{name} <= 0" for name in names if is_limited[name]],
            "tolerance": dict(zip(names, table.outputs["tolerance"].tolist(), strict=True)),
            "top": round(table.episode["top"]),
        }
    )


def _measured(table: TableObservation) -> list[Measured]:
    """Rebuild the tallies. The table does not show the results' skewness or range."""
    every = []
    for count, mean, spread, known in zip(*table[:3], table.outputs["known"], strict=True):
        measured = nothing_measured(len(count), 1)
        tally = measured.tally
        tally.replications[:, 0] = count
        tally.anchor[:, 0] = mean
        tally.squares[:, 0] = spread**2 * np.maximum(count - 1, 0)
        tally.granted[:, 0] = tally.busy[:, 0] = count * table.time
        measured.low[0] = (mean - spread)[count > 0].min(initial=np.inf)
        measured.high[0] = (mean + spread)[count > 0].max(initial=-np.inf)
        measured.exact[0] = known
        every.append(measured)
    return every
