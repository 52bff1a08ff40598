"""One large step, to be run before any of its results is seen. It is what `plan` asks for."""

import itertools
from typing import NamedTuple

import numpy as np

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.display.text import amount
from ocbas_gym.errors import InputError
from ocbas_gym.live.results import Results
from ocbas_gym.live.state import State
from ocbas_gym.logs.log import Log, check_times
from ocbas_gym.logs.notes import CUT_OFF
from ocbas_gym.policies.rules.planners import planned_shares
from ocbas_gym.simulators.replication import Task
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.pace import SPENT, WARMUP_REPLICATIONS
from ocbas_gym.system.arrays import Bools, Floats, Ints

_FURTHER_PART = 0.25  # of the time so far, that is planned if no budget is given
_MOST_RUNS = 1e18  # that fit an integer


class Wishes(NamedTuple):
    budget: float | None
    shrink: bool
    min_runs: int


def step_ahead(state: State, wishes: Wishes, is_ours: bool) -> tuple[Floats, Ints]:
    """Each design's time, and about how many replications that is.

    Some runs are *needed*: those that were cut off, and enough for each design to have two results.
    They come first, and the goal's planner splits the rest.
    """
    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    wanted = results.usable if results.successes.any() else ~results.excluded
    mean_times = _mean_times(results, wanted, at_least_some=is_ours)
    check_times(state.names, mean_times)
    pending = _replications(state, list(state.under_way))
    again = _replications(state, list(state.cut_off))
    has = results.replications + pending
    budget = wishes.budget
    if budget is None:
        first_runs = np.where(has > 0, 1, WARMUP_REPLICATIONS)
        first_runs = np.where(has < ENOUGH, np.maximum(first_runs, wishes.min_runs), first_runs)
        budget = max(_FURTHER_PART * results.spent, (first_runs * mean_times)[wanted].sum())
        budget = max(budget, wishes.min_runs * mean_times[wanted].max(initial=0))
    if not (budget and wanted.any()):
        return np.zeros(len(has)), np.zeros(len(has), np.int64)

    an_equal_share = np.floor(budget / mean_times[wanted].sum())
    enough = np.where(has > 0, ENOUGH, np.clip(an_equal_share, ENOUGH, WARMUP_REPLICATIONS))
    needed = np.where(wanted, np.maximum(enough - has, again), 0)
    run_time = np.where(wanted, mean_times, 0.0)
    time = _as_far_as(budget, needed * run_time)
    measured = wanted & (results.replications > 0)
    if (left := budget - time.sum()) > 0 and measured.any():
        held = results.busy + pending * run_time + time
        time += left * _shares(results, measured, held, left, wishes.shrink)
    runs = np.minimum(time / mean_times, _MOST_RUNS)
    if wishes.min_runs > 1 and time.any():
        runs = _in_jobs(
            runs, run_time, needed > 0, budget, wishes.min_runs, fill=bool(measured.any())
        )
        time = runs * run_time
    return time, np.rint(runs).astype(np.int64)


def _mean_times(results: Results, wanted: Bools, at_least_some: bool) -> Floats:
    """A design that has not run is taken to be like the others. Infinite if it is not `wanted`."""
    count = results.replications
    typical = (results.busy[count > 0].sum() / count.sum() if count.any() else 0.0) or 1.0
    own = np.where(count > 0, results.busy / np.maximum(count, 1), typical)
    return np.where(wanted, np.where(at_least_some & (own == 0), typical, own), np.inf)


def _replications(state: State, tasks: list[Task]) -> Ints:
    designs = np.array([task.design for task in tasks], np.int64)
    return state.batch * np.bincount(designs, minlength=len(state.names))


def _as_far_as(budget: float, times: Floats) -> Floats:
    """In the order of the designs."""
    return np.clip(budget - (times.cumsum() - times), 0, times)


def _shares(results: Results, among: Bools, held: Floats, step: float, shrink: bool) -> Floats:
    """By the goal's planner, as if the designs had `held` these times."""
    progress = Progress(np.array([held.sum()]), np.array([step]), held.sum() + step)
    return planned_shares(results.study(held).snapshot(progress, among), held, step, shrink)


def _in_jobs(
    runs: Floats, run_time: Floats, is_needed: Bools, budget: float, least: int, fill: bool
) -> Floats:
    """The nearest plan in which a design has no run or at least `least`.

    A design gets a job if it needs a run or was to have half a job's, as far as the budget goes.
    If it is to `fill` the budget, the jobs share what is left in the planned ratios.
    """
    order = np.lexsort((-runs, ~is_needed))
    order = order[runs[order] > 0]
    order = order[least * run_time[order] * SPENT <= budget]
    if not order.size:
        raise InputError(
            f"A budget of {amount(budget)} does not cover min_runs={least:,} runs of any design "
            "that needs more. Raise the budget, or lower min_runs (--min-runs)."
        )
    is_worth_a_job = is_needed[order] | (2 * runs[order] >= least)
    order = order[is_worth_a_job] if is_worth_a_job.any() else order
    jobs = order[least * run_time[order].cumsum() * SPENT <= budget]
    is_least = np.zeros(len(jobs), bool)
    planned = runs[jobs]
    cost = run_time[jobs]
    while not is_least.all():
        scale = (budget - least * cost[is_least].sum()) / (planned @ (cost * ~is_least))
        planned = planned * (scale if fill else min(scale, 1))
        if not (too_small := ~is_least & (planned < least)).any():
            break
        is_least |= too_small
    in_jobs = np.zeros(len(runs))
    in_jobs[jobs] = np.where(is_least, least, planned)
    return in_jobs


def next_numbers(log: Log, state: State, runs: Ints) -> list[list[range]]:
    """Those that were cut off. Then numbers that others have run and the design has not, the
    partner's first, and then new ones.

    Of several common seeds, it carries on with the first.
    """
    log = log.only(log.stream == 0)
    numbers = log.numbers()
    done: list[set[int]] = [set() for _ in runs]
    for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
        done[design].add(number)
    again: list[list[int]] = [[] for _ in runs]
    for design, stream, note, _ in log.unfinished:
        own = range(note.number, note.number + log.batch) if not stream else range(0)
        done[design].update(own)
        again[design] += own if note.kind == CUT_OFF else ()
    partners = np.unique(numbers[log.design == state.results.copy().partner()]).tolist()
    preferred = [*partners, *sorted(set().union(*done).difference(partners))]
    first_new = max(preferred, default=0) + 1
    plans = []
    for has, cut_off, wanted in zip(done, again, runs.tolist(), strict=True):
        missing = itertools.chain(cut_off, itertools.filterfalse(has.__contains__, preferred))
        old = sorted(itertools.islice(missing, wanted))
        new = range(first_new, first_new + wanted - len(old))
        plans.append(_joined([*(range(number, number + 1) for number in old), new]))
    return plans


def _joined(spans: list[range]) -> list[range]:
    """Spans that follow each other, as one."""
    joined: list[range] = []
    for span in filter(None, spans):
        follows = joined and joined[-1].stop == span.start
        joined.append(range(joined.pop().start if follows else span.start, span.stop))
    return joined
