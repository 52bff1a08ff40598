"""One large step, to be run before any of its results is seen. It is what `plan` asks for."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.pace import SPENT, WARMUP_REPLICATIONS
from ocbas_gym.inference.pending import Pending
from ocbas_gym.live.state import State
from ocbas_gym.policies.rules.planners import planned_shares
from ocbas_gym.simulators.replication import Task
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.display.text import amount
from ocbas_gym.tables.log import Log, check_times
from ocbas_gym.tables.notes import CUT_OFF

_FURTHER_PART = 0.25  # of the time so far, that is planned if no budget is given
_MOST_RUNS = 1e18  # that fit an integer


class PlanOptions(NamedTuple):
    budget: float | None
    shrink: bool
    min_runs: int


class PlannedStep(NamedTuple):
    time: Floats  # [design], like the next
    replications: Ints  # about how many that is
    shares_seeds: bool = True  # on common random numbers. If not, each run is to have new ones


def next_step(state: State, options: PlanOptions, is_ours: bool) -> PlannedStep:
    """Plan the runs of the start designs and the baseline, and then the others."""
    results = state.results
    budget = options.budget
    runs = state.marked.planned(
        _pending(state),
        _FURTHER_PART * results.spent if budget is None else budget,
        options.min_runs,
    )
    run_times = _mean_times(results, np.ones(len(runs), bool), at_least_some=True)
    if budget is not None:
        runs = np.floor(_as_far_as(budget, runs * run_times) / run_times / SPENT)
        options = options._replace(budget=max(budget - float(runs @ run_times), 0.0))
    step = _step_by_factors(state, options) if results.factors else None
    step = step or _step_by_own_runs(state, options, is_ours)
    step.time[: len(runs)] += runs * run_times
    step.replications[: len(runs)] += runs.astype(np.int64)
    return step


def _pending(state: State) -> Pending:
    return Pending((task.design, state.batch) for task in [*state.under_way, *state.cut_off])


def _step_by_factors(state: State, options: PlanOptions) -> PlannedStep | None:
    """Plan the runs that were cut off, and then the search's. Return None if the designs are to be
    judged by their own runs instead."""
    from ocbas_gym.policies.surface.search import Search  # which loads SciPy

    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    data = results.search_data()
    search = Search(state.question, results.among_tried)
    search.update(data)
    if search.goes_by_own_runs:
        return None
    if search.is_over(results.rows.design):
        return _step_by_own_runs(state, options, is_ours=True, among=~results.untried)
    least = search.least_runs(options.min_runs)
    budget = options.budget
    if budget is None:
        budget = max(_FURTHER_PART * results.spent, search.first_designs * least * data.run_time)
    left = budget - state.batch * len(state.cut_off) * data.run_time
    pending = results.by_keys(_pending(state))
    in_the_end = math.inf if options.budget is None else left
    if search.runs_every_design(pending, in_the_end) or (
        not search.surrogate and search.can_run_all(pending, left)
    ):
        return None
    if 0 < budget < least * data.run_time * SPENT and options.min_runs > 1:
        raise _too_little(budget, least)
    searched = state.results.registered(search.one_round(pending, left, least) if left > 0 else [])
    runs = _replications(state, list(state.cut_off))
    for design, count in searched:
        runs[design] += count
    time = np.zeros(len(runs))
    planned = np.flatnonzero(runs)
    time[planned] = runs[planned] * data.times_of(results.registry.keys(planned))
    return PlannedStep(time, runs, shares_seeds=False)


def _step_by_own_runs(
    state: State, options: PlanOptions, is_ours: bool, among: Bools | bool = True
) -> PlannedStep:
    """Plan a step for the designs marked in `among`.

    Runs that were cut off come first, with enough others for each design to have two results. The
    goal's planning rule splits the rest.
    """
    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    wanted = among & (results.usable if results.successes.any() else ~results.excluded)
    mean_times = _mean_times(results, wanted, at_least_some=is_ours)
    check_times(state.names, mean_times)
    pending = _replications(state, list(state.under_way))
    again = _replications(state, list(state.cut_off))
    has = results.replications + pending
    budget = options.budget
    if budget is None:
        first_runs = np.where(has > 0, 1, WARMUP_REPLICATIONS)
        first_runs = np.where(has < ENOUGH, np.maximum(first_runs, options.min_runs), first_runs)
        budget = max(_FURTHER_PART * results.spent, (first_runs * mean_times)[wanted].sum())
        budget = max(budget, options.min_runs * mean_times[wanted].max(initial=0))
    if not (budget and wanted.any()):
        return PlannedStep(np.zeros(len(has)), np.zeros(len(has), np.int64))

    an_equal_share = np.floor(budget / mean_times[wanted].sum())
    enough = np.where(has > 0, ENOUGH, np.clip(an_equal_share, ENOUGH, WARMUP_REPLICATIONS))
    needed = np.where(wanted, np.maximum(enough - has, again), 0)
    run_time = np.where(wanted, mean_times, 0.0)
    time = _as_far_as(budget, needed * run_time)
    measured = wanted & (results.replications > 0)
    if (left := budget - time.sum()) > 0 and measured.any():
        held = results.busy + pending * run_time + time
        time += left * _shares(results, measured, held, left, options.shrink)
    runs = np.minimum(time / mean_times, _MOST_RUNS)
    if options.min_runs > 1 and time.any():
        runs = _in_jobs(
            runs, run_time, needed > 0, budget, options.min_runs, fill=bool(measured.any())
        )
        time = runs * run_time
    return PlannedStep(time, np.rint(runs).astype(np.int64))


def _mean_times(results: Results, wanted: Bools, at_least_some: bool) -> Floats:
    """Return each design's mean time, or the overall mean if it has not run. It is infinite for a
    design that is not `wanted`."""
    count = results.replications
    typical = (results.busy[count > 0].sum() / count.sum() if count.any() else 0.0) or 1.0
    own = np.where(count > 0, results.busy / np.maximum(count, 1), typical)
    return np.where(wanted, np.where(at_least_some & (own == 0), typical, own), np.inf)


def _replications(state: State, tasks: list[Task]) -> Ints:
    designs = np.array([task.design for task in tasks], np.int64)
    return state.batch * np.bincount(designs, minlength=len(state.names))


def _as_far_as(budget: float, times: Floats) -> Floats:
    """Grant the times in the order of the designs, until the budget is used up."""
    return np.clip(budget - (times.cumsum() - times), 0, times)


def _shares(results: Results, among: Bools, held: Floats, step: float, shrink: bool) -> Floats:
    """Split a step by the goal's planning rule, as if the designs had `held` these times."""
    progress = Progress(np.array([held.sum()]), np.array([step]), held.sum() + step)
    own = _own_runs(results)
    snapshot = own.study(own.of(held)).snapshot(progress, own.of(among))
    shares = np.zeros(len(held))
    shares[own.of(np.arange(len(held)))] = planned_shares(snapshot, own.of(held), step, shrink)
    return shares


def _own_runs(results: Results) -> OwnRuns:
    """Return the analysis that a plan goes by. With factors, it covers only the tried designs."""
    tried = results.tried
    is_a_search = results.factors and len(tried) > results.question.top
    return OwnRuns(results, tried if is_a_search else None)


def _in_jobs(
    runs: Floats, run_time: Floats, is_needed: Bools, budget: float, least: int, fill: bool
) -> Floats:
    """Return the nearest plan in which each design has either no runs or at least `least`.

    A design gets a job if it needs a run or was planned half a job, as far as the budget goes. With
    `fill`, the jobs share the rest of the budget in the planned ratios.
    """
    order = np.lexsort((-runs, ~is_needed))
    order = order[runs[order] > 0]
    order = order[least * run_time[order] * SPENT <= budget]
    if not order.size:
        raise _too_little(budget, least)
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


def _too_little(budget: float, least: int) -> InputError:
    return InputError(
        f"A budget of {amount(budget)} does not cover min_runs={least:,} runs of any design that "
        "needs more. Raise the budget, or lower min_runs (--min-runs)."
    )


def next_numbers(log: Log, state: State, step: PlannedStep) -> list[list[range]]:
    """Choose the replication numbers of a plan under common random numbers.

    Those that were cut off come first. Then come numbers that other designs have run, starting with
    the partner's, and then new ones. Unless they are to be `shared`, no two runs get the same
    number. If the log has several common seeds, the plan continues with the first.
    """
    _, runs, shared = step
    log = log.only(log.stream == 0)
    numbers = log.numbers()
    done: defaultdict[int, set[int]] = defaultdict(set)
    for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
        done[design].add(number)
    again: defaultdict[int, list[int]] = defaultdict(list)
    for design, stream, note, _ in log.unfinished:
        span = range(note.number, note.number + log.batch) if not stream else range(0)
        done[design].update(span)
        again[design] += span if note.kind == CUT_OFF else ()
    used = set().union(*done.values())
    first_new = max(used, default=0) + 1
    preferred = []
    if shared:
        judged = _own_runs(state.results.copy())
        is_partner = np.arange(judged.size) == judged.snapshot().partner[0]
        partner = judged.of(np.arange(len(runs)))[is_partner]
        partners = np.unique(numbers[np.isin(log.design, partner)]).tolist()
        preferred = [*partners, *sorted(used.difference(partners))]
    plans: list[list[range]] = [[] for _ in runs]
    for design in np.flatnonzero(runs).tolist():
        leader = state.marked.leader if design == state.marked.baseline else None
        own = preferred if leader is None or shared else sorted(done[leader])
        others = itertools.filterfalse(done[design].__contains__, own)
        old = sorted(itertools.islice(itertools.chain(again[design], others), runs[design]))
        new = range(first_new, first_new + runs[design] - len(old))
        plans[design] = _joined([*(range(number, number + 1) for number in old), new])
        first_new = first_new if shared else new.stop
    return plans


def _joined(spans: list[range]) -> list[range]:
    """Merge adjacent ranges."""
    joined: list[range] = []
    for span in filter(None, spans):
        follows = joined and joined[-1].stop == span.start
        joined.append(range(joined.pop().start if follows else span.start, span.stop))
    return joined
