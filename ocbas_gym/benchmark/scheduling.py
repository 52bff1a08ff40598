"""Splitting a policy's episodes into batches, and running them on threads, processes or a
cluster."""

import contextlib
import dataclasses
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.episodes import Outcomes, batch_size, outcomes_of, own_loop, play
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.policies.adapters.agent import Agent
from ocbas_gym.policies.adapters.sampled import seeded_draws
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.lookup import is_built_in
from ocbas_gym.policies.surface.policy import Surface
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.parallel import pools
from ocbas_gym.support.parallel.capacity import cores
from ocbas_gym.support.parallel.pools import Pool
from ocbas_gym.support.parallel.portable import Portable
from ocbas_gym.support.parallel.workers import processes

# Python code gains nothing from threads. Below this many steps, processes cost more to start than
# they save. A user's simulator takes about a hundred times as long a step as a user's policy.
_WORTH_PROCESSES = 2_000_000
_SURFACE_STEP = 2_000  # a step of the search takes as long as this many of a user's policy
_AGENTS_EPISODES = 50  # in one task


class _Task(NamedTuple):
    rows: slice  # of the budgets
    episodes: range


def run_episodes(
    settings: Settings,
    policy: Any,
    budgets: Sequence[float],
    episodes: int,
    seed: int,
    workers: int | None = None,
    executor: Any = None,
    report: Callable[[float], None] = lambda _: None,
) -> Outcomes:
    """Play the episodes at each of the increasing `budgets`. Times are kept only under a
    confidence."""
    agent = isinstance(policy, Agent)
    wrapped = agent and policy.wrap is not None
    blind = bool(getattr(policy, "ignores_budget", False)) or settings.view == "contenders"
    blind |= isinstance(policy, Policy) and policy.ignores_budget_under(settings.question)
    early = settings.question.ending.early
    has_own_steps = settings.steps_in_budget and not settings.whole_replications
    one_pass = blind and not (early or wrapped or settings.question.deadline or has_own_steps)
    passes = [slice(None)] if one_pass else [slice(i, i + 1) for i in reversed(range(len(budgets)))]
    work = sum(budgets[rows][-1] for rows in passes) * episodes
    shape = len(budgets), episodes
    timed = shape if early else (len(budgets), 0)
    kept = Outcomes(
        correct=np.empty(shape, bool),
        opportunity_cost=np.empty(shape),
        time=np.empty(timed),
        capped=np.empty(timed, bool),
        starved=np.empty((len(budgets), 0) if is_built_in(policy) else shape, bool),
    )
    if wrapped:
        with seeded_draws(policy, seed, 0):
            _run_wrapped(settings, policy, budgets, seed, kept, report)
        return kept
    if agent and executor is None:  # its memory may reach from one episode to the next
        workers = workers or 1
    compiled = is_built_in(policy) and settings.problem.compiled
    steps = settings.steps * work / settings.budget
    thresholds.expect(steps * settings.problem.size)
    steps *= 1 if settings.problem.compiled else 100
    steps *= _SURFACE_STEP if isinstance(policy, Surface) else 1
    job = functools.partial(play, settings, policy, seed)
    with _pool(job, compiled, steps, workers, executor) as (pool, work_on):
        width = pool.width()
        batches = math.ceil(episodes / (_AGENTS_EPISODES if agent else batch_size(settings)))
        if compiled or isinstance(policy, Surface):  # others may round differently by batch
            even = math.ceil(batches / width) * width
            batches = max(batches, min(even, math.ceil(episodes / 16)))
        tasks = (
            _Task(rows, range(episodes * i // batches, episodes * (i + 1) // batches))
            for rows in passes
            for i in range(batches)
        )
        done = 0.0
        for (rows, played), outcome in _completed(tasks, budgets, pool, work_on):
            _store(kept, (rows, slice(played.start, played.stop)), outcome)
            done += budgets[rows][-1] * len(played)
            report(done / work)
    return kept


def _store(kept: Outcomes, where: tuple[slice, slice], outcomes: Outcomes) -> None:
    for whole, part in zip(kept, outcomes, strict=True):
        if whole.size:
            whole[where] = part


def _run_wrapped(
    settings: Settings,
    agent: Agent,
    budgets: Sequence[float],
    seed: int,
    kept: Outcomes,
    report: Callable[[float], None],
) -> None:
    """Play all episodes in order inside one set of wrappers, since a wrapper may keep state."""
    episodes = kept.correct.shape[1]
    for row, budget in enumerate(budgets):
        played = own_loop(
            dataclasses.replace(settings, budget=budget), agent, seed, range(episodes)
        )
        for number, batch in enumerate(played):
            _store(kept, (slice(row, row + 1), slice(number, number + 1)), outcomes_of(batch))
            report((sum(budgets[:row]) + budget * (number + 1) / episodes) / sum(budgets))


def _completed(
    tasks: Iterable[_Task], budgets: Sequence[float], pool: Pool, job: Callable[..., Any]
) -> Iterator[tuple[_Task, Any]]:
    """Yield results as they finish, keeping two tasks submitted for each worker."""
    pending: dict[Future[Any], _Task] = {}
    try:
        while True:
            for task in itertools.islice(tasks, max(2 * pool.width() - len(pending), 0)):
                pending[pool.submit(job, budgets[task.rows], task.episodes)] = task
            if not pending:
                return
            for future in pools.finished(pending):
                yield pending.pop(future), pool.result(future)
    finally:
        pool.abandon(pending)


@contextlib.contextmanager
def _pool(
    job: Callable[..., Any], compiled: bool, steps: float, workers: int | None, executor: Any
) -> Iterator[tuple[Pool, Callable[..., Any]]]:
    """Yield the pool to run on, and the job in a form that can be sent to it."""
    if executor is not None:
        pool = Pool(executor, workers)
        portable = Portable(job, with_modules=pool.remote)
        if pool.remote:
            portable.pickled()
        yield pool, portable
        return
    width = workers or cores()
    portable = Portable(job)
    if (
        not compiled
        and workers is None
        and not (steps >= _WORTH_PROCESSES and _can_be_pickled(portable))
    ):
        width = 1
    if width == 1:
        yield Pool(_Here(), 1), job
    elif compiled:
        stop = threading.Event()
        with ThreadPoolExecutor(width) as threads:
            try:
                yield Pool(threads, width), functools.partial(job, stop=stop)
            finally:
                stop.set()
    else:
        portable.pickled()
        with processes(width, OMP_NUM_THREADS="1") as local:
            yield Pool(local, width), portable


def _can_be_pickled(portable: Portable) -> bool:
    try:
        portable.pickled()
    except InputError:
        return False
    return True


class _Here:
    """An executor that runs each job in the calling thread."""

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(job(*arguments))
        return future
