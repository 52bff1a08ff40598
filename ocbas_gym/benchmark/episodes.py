"""Playing episodes to the end under one policy."""

import dataclasses
import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.starving import starved
from ocbas_gym.env.batch import Batch
from ocbas_gym.env.settings import Settings
from ocbas_gym.env.single import AllocationEnv
from ocbas_gym.errors import InputError
from ocbas_gym.policies.adapters.agent import Agent
from ocbas_gym.policies.adapters.sampled import seeded_draws
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.support.arrays import Array, Bools, Floats
from ocbas_gym.support.compiling import thresholds

_CELLS = 32_000  # designs × episodes: enough to hide Python's overhead, and still fit the cache
_REPLICATIONS = 20_000_000  # per step of a batch, so that Ctrl-C takes effect soon
_ONE_AGENT = threading.RLock()  # threads would share its memory, and gain no speed


class Outcomes(NamedTuple):
    """Results as [budget, episode]. `time` and `capped` are used only under a confidence."""

    correct: Bools
    opportunity_cost: Floats
    time: Floats
    capped: Bools
    starved: Bools


def batch_size(settings: Settings) -> int:
    if not settings.problem.compiled:
        return 16
    cells = max(_CELLS // settings.problem.size, 16 if settings.problem.size <= 10_000 else 1)
    return max(1, min(cells, int(_REPLICATIONS / max(settings.replications_per_grant, 1))))


@functools.cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps freed memory for reuse.

    Otherwise it would return each step's arrays to the system, and fault them in again.
    """
    np.empty(1 << 24, np.uint8)


def begin(settings: Settings, seed: int, episodes: range) -> Batch:
    """Return a batch of these episodes of the seed, just after their warm-up."""
    _keep_freed_memory()
    size = len(episodes)
    batch = Batch(settings, size)
    batch.reset(np.arange(size), np.full(size, seed, np.uint64), np.array(episodes))
    return batch


class Player:
    """Feeds a policy the observations of one batch, and keeps its recurrent state."""

    def __init__(self, policy: Any, batch: Batch) -> None:
        self._policy = policy
        self._batch = batch
        self._state = None
        self._starting = np.ones(batch.size, bool)

    @thresholds.stepping()
    def spend_budget(self, stop: threading.Event | None = None) -> None:
        batch = self._batch
        is_rule = isinstance(self._policy, Policy)
        running = np.zeros(batch.size, bool)
        columns = batch.observe()
        over = int(np.count_nonzero(batch.finished()))
        while over < batch.size and not (stop and stop.is_set()):
            actions, self._state = self._policy.predict(
                columns.T
                if is_rule
                else batch.view.rows(columns),  # built-in policies read columns
                state=self._state,
                episode_start=self._starting,
                deterministic=True,
            )
            actions = _blanked(actions, batch) if over and not is_rule else actions
            columns, over = batch.step(actions, (batch.size,))
            self._starting = running


def _blanked(actions: Any, batch: Batch) -> Any:
    """Zero the actions of finished episodes. A single environment would not have asked for them."""
    if np.ndim(actions) and len(actions) == batch.size:
        actions = np.array(actions)
        actions[batch.finished()] = 0
    return actions


def play(
    settings: Settings,
    policy: Any,
    seed: int,
    budgets: Sequence[float],
    episodes: range,
    stop: threading.Event | None = None,
) -> Outcomes:
    """Play the episodes up to each of the increasing `budgets` in turn."""
    with seeded_draws(policy, seed, episodes.start):
        return _play(settings, policy, seed, budgets, episodes, stop)


def _play(
    settings: Settings,
    policy: Any,
    seed: int,
    budgets: Sequence[float],
    episodes: range,
    stop: threading.Event | None,
) -> Outcomes:
    settings = dataclasses.replace(settings, budget=budgets[0])
    if isinstance(policy, Procedure):
        unwarmed = dataclasses.replace(settings, warmup=0, warmup_replications=0)
        return _play_procedure(begin(unwarmed, seed, episodes), policy)
    if not isinstance(policy, Agent):
        return _play_batch(begin(settings, seed, episodes), policy, budgets, stop)
    with _ONE_AGENT:
        if len(budgets) == 1:
            each = [outcomes_of(batch) for batch in own_loop(settings, policy, seed, episodes)]
        else:
            view = settings.new_view(1)
            policy.fit_to(view.observation_space(), view.action_space())
            batches = (begin(settings, seed, range(number, number + 1)) for number in episodes)
            each = [_play_batch(batch, policy, budgets, stop) for batch in batches]
    return Outcomes(*map(np.hstack, zip(*each, strict=True)))


def outcomes_of(batch: Batch) -> Outcomes:
    """Return the outcomes of a finished batch, for one budget."""
    return _one_budget(batch, batch.outcome(), batch.ledger.grant.spent.copy(), ~batch.confident())


def _one_budget(batch: Batch, outcome: dict[str, Array], time: Floats, capped: Bools) -> Outcomes:
    return Outcomes(
        correct=outcome["is_success"][None],
        opportunity_cost=outcome["opportunity_cost"][None],
        time=time[None],
        capped=capped[None],
        starved=starved(batch, outcome)[None],
    )


def _play_batch(
    batch: Batch, policy: Any, budgets: Sequence[float], stop: threading.Event | None
) -> Outcomes:
    player = Player(policy, batch)
    each = []
    for budget in budgets:
        batch.extend(budget)
        player.spend_budget(stop)
        each.append(outcomes_of(batch))
    return Outcomes(*map(np.vstack, zip(*each, strict=True)))


def own_loop(settings: Settings, agent: Agent, seed: int, episodes: range) -> Iterator[Batch]:
    """Play an agent in an ordinary Gymnasium loop, and yield each episode as it ends."""
    bare = AllocationEnv(settings)
    env = agent.put_inside(bare)
    series = bare._series
    for number in episodes:
        if number:  # where the seed's earlier episodes would have left it
            if not series.started:
                env.reset(seed=seed)
            series.seed(series.everywhere, [seed], number)
        observation, _ = env.reset(seed=None if number else seed)
        agent.begin_episode()
        terminated = truncated = False
        while not (terminated or truncated):
            observation, _, terminated, truncated, _ = env.step(agent.act_on(observation))
        if not series.batch.finished().all() or series.episodes_begun(0) != number + 1:
            raise InputError(
                f"{agent.name}'s wrappers end or reset episodes by themselves, so it would not "
                "meet the episodes that other policies do. Leave out TimeLimit and the like."
            )
        yield series.batch


def _play_procedure(batch: Batch, procedure: Procedure) -> Outcomes:
    played = procedure.play(batch.settings.question, batch.ledger)
    outcome = batch.outcome(played.selected[None])
    return _one_budget(batch, outcome, played.time, ~played.confident)
