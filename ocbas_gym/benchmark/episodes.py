"""Playing a batch of episodes to the end under one policy."""

import dataclasses
import functools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.env.settings import Settings
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.kn import KN, h_squared, run_kn
from ocbas_gym.system.arrays import Bools, Floats

_CELLS = 32_000  # designs × episodes: large beside Python's cost per step, yet near the cache
_REPLICATIONS = 20_000_000  # per step of a batch, so that Ctrl-C is soon heard


class Outcomes(NamedTuple):
    """Each is [budget, episode]. The last two matter only under a confidence."""

    correct: Bools
    opportunity_cost: Floats
    time: Floats
    capped: Bools


def batch_size(settings: Settings) -> int:
    if not settings.problem.compiled:
        return 16
    cells = max(_CELLS // settings.problem.size, 16 if settings.problem.size <= 10_000 else 1)
    return max(1, min(cells, int(_REPLICATIONS / max(settings.replications_per_grant, 1))))


@functools.cache
def _keep_freed_memory() -> None:
    """Once glibc has freed one large block, it keeps freed memory for reuse. Otherwise it would
    return each step's arrays to the system and fault them in again."""
    np.empty(1 << 24, np.uint8)


def begin(settings: Settings, seed: int, episodes: range) -> Batch:
    """These episodes of the seed, just after their warm-up."""
    _keep_freed_memory()
    batch, size = Batch(settings, len(episodes)), len(episodes)
    batch.reset(np.arange(size), np.full(size, seed, np.uint64), np.array(episodes))
    return batch


class Player:
    """Feeds a policy the observations of one batch, and keeps its recurrent state."""

    def __init__(self, policy: Any, batch: Batch) -> None:
        self._policy, self._batch = policy, batch
        self._state, self._starting = None, np.ones(batch.size, bool)

    def spend_budget(self, stop: threading.Event | None = None) -> None:
        batch, ours = self._batch, isinstance(self._policy, Policy)
        running = np.zeros(batch.size, bool)
        columns, over = batch.observe(), int(np.count_nonzero(batch.finished()))
        while over < batch.size and not (stop and stop.is_set()):
            actions, self._state = self._policy.predict(
                columns.T if ours else batch.view.rows(columns),  # ours would only turn it back
                state=self._state,
                episode_start=self._starting,
                deterministic=True,
            )
            actions = _blanked(actions, batch) if over and not ours else actions
            columns, over = batch.step(actions, (batch.size,))
            self._starting = running


def _blanked(actions: Any, batch: Batch) -> Any:
    """A single environment never asks for an action after the end, so any is accepted there."""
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
    """The budgets rise, and the same episodes carry on from each to the next."""
    settings = dataclasses.replace(settings, budget=budgets[0])
    if isinstance(policy, KN):
        return _play_kn(
            begin(dataclasses.replace(settings, warmup=0, warmup_replications=0), seed, episodes)
        )
    batch = begin(settings, seed, episodes)
    player, rows = Player(policy, batch), []
    for budget in budgets:
        batch.extend(budget)
        player.spend_budget(stop)
        outcome, grant = batch.outcome(), batch.ledger.grant
        rows.append(
            (outcome["is_success"], outcome["opportunity_cost"], grant.spent.copy(), grant.size > 0)
        )
    return Outcomes(*map(np.array, zip(*rows, strict=True)))


def _play_kn(batch: Batch) -> Outcomes:
    ledger, goal = batch.ledger, batch.settings.goal
    assert goal.confidence
    h2 = h_squared(batch.settings.problem.size, goal.confidence)
    ending = ledger.with_law(run_kn, ledger.sign, ledger.budget, h2, goal.tolerance)
    outcome = batch.outcome(ending.selected[None])
    rows = outcome["is_success"], outcome["opportunity_cost"], ending.time, ~ending.confident
    return Outcomes(*(row[None] for row in rows))
