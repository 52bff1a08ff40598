"""One large step, to be run before any of its results is seen. It is what `plan` asks for."""

import itertools
from collections.abc import Sequence

import numpy as np

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.live.results import Results
from ocbas_gym.logs.log import Log, check_times
from ocbas_gym.policies.rules.planners import planned_shares
from ocbas_gym.system.arrays import Floats, Ints

_FURTHER_PART = 0.25  # of the time so far, that is planned if no budget is given
_MOST_RUNS = 1e18  # that fit an integer


def step_ahead(
    results: Results, names: Sequence[str], budget: float | None, shrink: bool
) -> tuple[Floats, Ints]:
    """Each design's time, and about how many replications that is."""
    usable = results.usable
    mean_times = np.where(usable, results.statistics().mean_times, np.inf)
    check_times(names, mean_times)
    if budget is None:
        budget = max(_FURTHER_PART * results.spent, mean_times[usable].sum())
    time = np.zeros(len(names))
    if budget and usable.any():
        time = _split(results, mean_times, budget, shrink)
    return time, np.rint(np.minimum(time / mean_times, _MOST_RUNS)).astype(np.int64)


def _split(results: Results, mean_times: Floats, budget: float, shrink: bool) -> Floats:
    """By the goal's planner, after a second replication for each design that has only one."""
    reserved = np.where((results.replications < ENOUGH) & results.usable, mean_times, 0.0)
    reserved *= budget / max(reserved.sum(), budget)
    left = max(budget - reserved.sum(), 0.0)
    held = results.busy + reserved
    step = left or budget
    snapshot = results.snapshot(held, results.spent + budget, step)
    return reserved + left * planned_shares(snapshot, held, step, shrink)


def next_numbers(log: Log, partner: int, runs: Ints) -> list[list[range]]:
    """Numbers that others have run and the design has not, the partner's first. Then new ones.

    Of several common seeds, it carries on with the first.
    """
    log = log.only(log.stream == 0)
    numbers = log.numbers()
    partners = np.unique(numbers[log.design == partner])
    preferred = [*partners.tolist(), *np.setdiff1d(numbers, partners).tolist()]
    first_new = max(preferred) + 1
    done: list[set[int]] = [set() for _ in runs]
    for design, number in zip(log.design.tolist(), numbers.tolist(), strict=True):
        done[design].add(number)
    plans = []
    for has, wanted in zip(done, runs.tolist(), strict=True):
        missing = itertools.filterfalse(has.__contains__, preferred)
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
