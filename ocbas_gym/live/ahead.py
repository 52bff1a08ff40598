"""One large step, to be run before any of its results is seen. It is what `plan` asks for."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.display.text import amount
from ocbas_gym.errors import InputError
from ocbas_gym.live.own_runs import OwnRuns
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


class Step(NamedTuple):
    time: Floats  # [design], like the next
    replications: Ints  # about how many that is
    shares_seeds: bool = True  # on common random numbers. If not, each run is to have new ones


def step_by_factors(state: State, wishes: Wishes) -> Step | None:
    """The runs that were cut off, and then the search's. None if all the designs go by their own
    runs, or should be run."""
    from ocbas_gym.policies.surface.search import Search  # which loads SciPy

    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    findings = results.findings()
    search = Search(state.question, results.among_tried)
    search.look(findings)
    if search.goes_by_own_runs:
        return None
    if search.is_over(results.rows.design):
        return step_ahead(state, wishes, is_ours=True, among=~results.untried)
    least = max(wishes.min_runs, ENOUGH)
    budget = wishes.budget
    if budget is None:
        budget = max(
            _FURTHER_PART * results.spent, search.first_designs * least * findings.run_time
        )
    pending = _replications(state, list(state.under_way)).astype(np.float64)
    runs = _replications(state, list(state.cut_off))
    left = budget - runs.sum() * findings.run_time
    pending += runs
    in_the_end = math.inf if wishes.budget is None else left
    if search.runs_every_design(pending, in_the_end) or (
        not search.survey and search.covers_all(pending, left)
    ):
        return None
    if 0 < budget < least * findings.run_time * SPENT and wishes.min_runs > 1:
        raise _too_little(budget, least)
    for design, count in search.one_round(pending, left, least) if left > 0 else ():
        runs[design] += count
    time = np.zeros(len(runs))
    planned = np.flatnonzero(runs)
    time[planned] = runs[planned] * findings.times_of(planned)
    return Step(time, runs, shares_seeds=False)


def step_ahead(state: State, wishes: Wishes, is_ours: bool, among: Bools | bool = True) -> Step:
    """Some runs are *needed*: those that were cut off, and enough for each design to have two
    results. They come first, and the goal's planner splits the rest. Only the designs that are
    marked in `among` get any."""
    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    wanted = among & (results.usable if results.successes.any() else ~results.excluded)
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
        return Step(np.zeros(len(has)), np.zeros(len(has), np.int64))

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
    return Step(time, np.rint(runs).astype(np.int64))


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
    """The nearest plan in which a design has no run or at least `least`.

    A design gets a job if it needs a run or was to have half a job's, as far as the budget goes.
    If it is to `fill` the budget, the jobs share what is left in the planned ratios.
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


def next_numbers(log: Log, state: State, runs: Ints, shared: bool) -> list[list[range]]:
    """Those that were cut off. Then numbers that others have run and the design has not, the
    partner's first, and then new ones. Unless they are to be `shared`, no two runs get the same.

    Of several common seeds, it carries on with the first.
    """
    log = log.only(log.stream == 0)
    numbers = log.numbers()
    done: defaultdict[int, set[int]] = defaultdict(set)
    for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
        done[design].add(number)
    again: defaultdict[int, list[int]] = defaultdict(list)
    for design, stream, note, _ in log.unfinished:
        own = range(note.number, note.number + log.batch) if not stream else range(0)
        done[design].update(own)
        again[design] += own if note.kind == CUT_OFF else ()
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
        others = itertools.filterfalse(done[design].__contains__, preferred)
        old = sorted(itertools.islice(itertools.chain(again[design], others), runs[design]))
        new = range(first_new, first_new + runs[design] - len(old))
        plans[design] = _joined([*(range(number, number + 1) for number in old), new])
        first_new = first_new if shared else new.stop
    return plans


def _joined(spans: list[range]) -> list[range]:
    """Spans that follow each other, as one."""
    joined: list[range] = []
    for span in filter(None, spans):
        follows = joined and joined[-1].stop == span.start
        joined.append(range(joined.pop().start if follows else span.start, span.stop))
    return joined
