"""The rule over the surfaces in an environment, where all that it knows comes from the table."""

import collections
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.beliefs.measured import Measured, nothing_measured
from ocbas_gym.beliefs.surface.findings import Findings
from ocbas_gym.beliefs.surface.space import Space
from ocbas_gym.errors import InputError
from ocbas_gym.goals.table import by_threats
from ocbas_gym.observation.encoding import encode
from ocbas_gym.observation.layout import layout_for
from ocbas_gym.observation.table import Table, as_batch, read_episode, read_table
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.surface.search import GROWTH, Search
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.question import Question
from ocbas_gym.study.study import Study
from ocbas_gym.system.arrays import Array, Floats, Floats32

_Observation = dict[str, Floats32]


def actions_for(observation: Any, state: Any, episode_start: ArrayLike | None) -> tuple[Array, Any]:
    """As `predict` does. The state has an `_Episode` for each."""
    batch, is_batch = as_batch(observation)
    size = len(batch["episode"])
    starting = np.broadcast_to(False if episode_start is None else episode_start, size)
    episodes = list(state or [None] * size)
    actions = []
    for index in range(size):
        own = {name: part[index] for name, part in batch.items()}
        if starting[index] or not (episodes[index] and episodes[index].is_followed_by(own)):
            episodes[index] = _Episode(read_table(own))
        actions.append(episodes[index].act(own))
    return (np.array(actions) if is_batch else actions[0]), episodes


class _Episode:
    """The search's steps grow, and are dealt out over the environment's."""

    def __init__(self, table: Table) -> None:
        if not np.ptp(table.factors, axis=0).any():
            raise InputError("surface learns from the designs' factors, and these have none.")
        self._question = _question_in(table)
        self._search = Search(self._question)
        is_known = table.outputs["known"][:, None] > 0
        breaks_a_limit = is_known & (table.outputs["limited"][:, None] > 0) & (table.mean > 0)
        allowed = breaks_a_limit.sum(axis=0) == 0
        self._space = Space(table.factors, allowed if allowed.any() else ~allowed, seed=0)
        self._queue: collections.deque[int] = collections.deque()
        self._plain: Learned | None = None  # once the designs go by their own runs
        self._answer: Floats32 | None = None
        self._budget_left = 1.0

    def is_followed_by(self, observation: _Observation) -> bool:
        """A caller may not say when an episode starts."""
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

    def _plan(self, table: Table, runs: int) -> None:
        """Until the queue has so many."""
        if self._plain:
            return
        search = self._search
        search.look(self._findings(table))
        if search.goes_by_own_runs:
            self._plain = Learned()
            return
        spent = search.findings.time
        left = table.episode["budget_left"]
        time_left = spent * left / (1 - left) if spent and left < 1 else math.inf
        while (lacking := runs - len(self._queue)) > 0:
            pending = np.bincount(self._queue, minlength=len(table.time)).astype(np.float64)
            step = max(GROWTH * spent, lacking)
            planned = search.next_runs(pending, time_left - pending.sum(), step, may_wait=False)
            if not planned:
                return
            self._queue += [design for design, count in planned for _ in range(count)]

    def _answer_to(self, table: Table) -> Floats32:
        self._search.look(self._findings(table))
        answer = np.zeros(len(table.time), np.float32)
        if self._search.survey and not self._search.goes_by_own_runs:
            answer[self._search.survey.final_choice()] = 1
        else:
            costs = np.where(table.count_of > 0, table.mean, np.inf)[..., None]
            answer[by_threats(self._question.goal).includes(costs)[:, 0]] = 1
        return answer

    def _findings(self, table: Table) -> Findings:
        known = np.where(table.outputs["known"][:, None] > 0, table.mean, np.nan)
        runs = table.count_of[0]
        return Findings(self._space, _measured(table), known, runs, np.zeros(len(runs)))

    def _plain_observation(self, table: Table) -> Floats32:
        """As the ordinary view would have it."""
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


def _question_in(table: Table) -> Question:
    """Every output is a cost, and a limit is at its origin."""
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


def _measured(table: Table) -> list[Measured]:
    """The table does not show how skewed the results are, nor their range."""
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
