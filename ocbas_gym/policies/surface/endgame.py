"""The end of a budget, which goes to the designs that the models predict to be best.

Only a design that has run can be chosen. If the budget is large enough, the choice and its closest
rivals become finalists, with enough runs for intervals of their own.
"""

import math

import numpy as np

from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.surface.surrogate import FINALIST_RUNS, Surrogate
from ocbas_gym.policies.surface.acquisition import Runs
from ocbas_gym.support.arrays import Ints

_FRONT_PART = 0.04  # of a budget, for the designs of a predicted Pareto set that have not run
_LARGEST_PART = 0.2  # of a budget, for the predicted best
_FINAL_RIVALS = 2
_TURNS = 30  # of all the finalists, in a step


def time_of_last_runs(surrogate: Surrogate, budget: float, least: int) -> float:
    """Return the time that a budget with no finalists keeps for the `last_runs`."""
    if budget == math.inf:
        return 0.0
    if surrogate.is_a_pareto_set:
        return _FRONT_PART * budget
    each = float(surrogate.data.times_of(surrogate.leaders).sum())
    times = max(least, ENOUGH) * each, least * each
    return next((time for time in times if time <= _LARGEST_PART * budget), 0.0)


def last_runs(surrogate: Surrogate, pending: Pending, least: int) -> Runs:
    """Return what the predicted best lack of two runs. A Pareto set is large, so its members get
    one, starting with those that fill the widest gaps."""
    data = surrogate.data
    designs = surrogate.refined_leaders()
    if surrogate.is_a_pareto_set:
        rivals = surrogate.rivals_among(np.setdiff1d(designs, data.begun(pending)))
        return [(design, least) for design in rivals.designs[rivals.evidence.argsort()].tolist()]
    lacking = (ENOUGH - data.runs_of(designs) - pending.of(designs)).astype(np.int64)
    each = zip(designs.tolist(), lacking.tolist(), strict=True)
    return [(design, max(count, least)) for design, count in each if count > 0]


def finalists_runs(
    surrogate: Surrogate, chosen: Ints, pending: Pending, time: float, least: int
) -> Runs:
    """Return runs for the `chosen` designs until they are finalists, and then for their closest
    rivals too. Each run goes to the design that has had the fewest, a rival's counting double."""
    data = surrogate.data
    rivals = surrogate.rivals
    is_eligible = (data.successes_of(rivals.designs) > 0) & ~np.isin(rivals.designs, chosen)
    rivals = rivals.only(np.flatnonzero(is_eligible))
    designs = np.append(chosen, rivals.designs[np.argsort(-rivals.log_weight)[:_FINAL_RIVALS]])
    before = data.successes_of(designs) + pending.of(designs)
    counts = before.copy()
    times = data.times_of(designs)
    is_rival = np.arange(len(designs)) >= len(chosen)
    each = max(round(time / times.sum() / _TURNS), 1) if len(designs) else 0
    while time > 0 and each:
        turn = int(np.where(is_rival, 2 * counts + FINALIST_RUNS, counts).argmin())
        more = each if counts[turn] > before[turn] or least <= ENOUGH else max(each, least)
        counts[turn] += more
        time -= more * times[turn]
    added = (counts - before).astype(np.int64)
    return [run for run in zip(designs.tolist(), added.tolist(), strict=True) if run[1]]
