"""Cutting a policy's episodes into batches, and running them on threads, processes or a cluster."""

import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.benchmark.episodes import batch_size, play
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.policies.lookup import is_built_in
from ocbas_gym.system import pools
from ocbas_gym.system.arrays import Bools, Floats

# Python code gains nothing from threads. Below this many steps, processes cost more to start than
# they save. A user's simulator takes about a hundred times as long a step as a user's policy.
_WORTH_PROCESSES = 2_000_000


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
) -> tuple[Bools, Floats]:
    """Each episode's success and opportunity cost, as [budget, episode]. `budgets` rise."""
    one_pass = getattr(policy, "ignores_budget", False)
    passes = [slice(None)] if one_pass else [slice(i, i + 1) for i in reversed(range(len(budgets)))]
    work = sum(budgets[rows][-1] for rows in passes) * episodes
    correct = np.empty((len(budgets), episodes), bool)
    cost = np.empty((len(budgets), episodes))
    job = functools.partial(play, settings, policy, seed)
    compiled = is_built_in(policy) and settings.problem.compiled
    steps = settings.steps * work / settings.budget * (1 if settings.problem.compiled else 100)
    with _pool(job, compiled, steps, workers, executor) as (submit, width):
        batches = math.ceil(episodes / batch_size(settings))
        if compiled:  # other policies may round differently in batches of another size
            even = math.ceil(batches / width) * width
            batches = max(batches, min(even, math.ceil(episodes / 16)))
        tasks = (
            _Task(rows, range(episodes * i // batches, episodes * (i + 1) // batches))
            for rows in passes
            for i in range(batches)
        )
        done = 0.0
        for (rows, played), outcome in _completed(tasks, budgets, submit, 2 * width):
            place = rows, slice(played.start, played.stop)
            correct[place], cost[place] = outcome
            done += budgets[rows][-1] * len(played)
            report(done / work)
    return correct, cost


_Submit = Callable[[Sequence[float], range], Future[Any]]


def _completed(
    tasks: Iterable[_Task], budgets: Sequence[float], submit: _Submit, window: int
) -> Iterator[tuple[_Task, Any]]:
    """Results as they come, with at most `window` tasks in hand."""
    pending: dict[Future[Any], _Task] = {}
    try:
        while True:
            for task in itertools.islice(tasks, window - len(pending)):
                pending[submit(budgets[task.rows], task.episodes)] = task
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


@contextlib.contextmanager
def _pool(
    job: Callable[..., Any], compiled: bool, steps: float, workers: int | None, executor: Any
) -> Iterator[tuple[_Submit, int]]:
    portable = pools.Portable(job)
    pool: Executor
    if executor is not None:
        pool, width = pools.adopt(executor)
        yield functools.partial(pool.submit, portable), workers or width
        return
    width = workers or pools.cores()
    if not compiled and workers is None and not (steps >= _WORTH_PROCESSES and _travels(portable)):
        width = 1
    if width == 1:
        yield functools.partial(_run_here, job), 1
    elif compiled:
        stop = threading.Event()
        with ThreadPoolExecutor(width) as pool:
            try:
                yield functools.partial(pool.submit, job, stop=stop), width
            finally:
                stop.set()
    else:
        portable.pickled()
        with pools.processes(width) as pool:
            yield functools.partial(pool.submit, portable), width


def _travels(portable: pools.Portable) -> bool:
    try:
        portable.pickled()
    except InputError:
        return False
    return True


def _run_here(job: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(job(*arguments))
    return future
