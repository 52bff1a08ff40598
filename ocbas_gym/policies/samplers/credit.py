"""The kernels by which `RuleSampler` picks a design, which it does before every replication."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.pace import SPENT, WARMUP_REPLICATIONS
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.compiling.jit import inline, lean_kernel

NONE = -1


class Accounts(NamedTuple):
    """Each array has an entry for each design."""

    busy: Floats  # this and the next three are the results' own arrays
    replications: Floats
    failures: Ints
    successes: Ints
    running: Floats  # how many replications are under way
    credit: Floats  # time that the policy has granted, and no replication has been started on
    mean_time: Floats  # this and the next two are written by `take_stock`
    committed: Floats  # the time taken, with a mean time for each replication under way
    excluded: Bools  # by a known value
    hidden: Bools  # excluded, or failing with too little to show. A policy would give it everything


@inline
def _mean_time_of_all(accounts: Accounts) -> float:
    time = tried = 0.0
    for i in range(len(accounts.busy)):
        time += accounts.busy[i]
        tried += max(accounts.replications[i], accounts.failures[i])
    return time / max(tried, 1.0)


@inline
def _share_of_the_workers(accounts: Accounts) -> float:
    running = 1.0
    designs = 0.0
    for i in range(len(accounts.busy)):
        running += accounts.running[i]
        designs += 0.0 if accounts.hidden[i] else 1.0
    return running / max(designs, 1.0)


@lean_kernel
def take_stock(accounts: Accounts) -> float:
    """Update the mean and committed times, and return the total time committed."""
    busy, count, failures, successes, running, _, mean_time, committed, excluded, hidden = accounts
    typical = -1.0  # not worked out unless a design has yet to be tried
    total = 0.0
    for i in range(len(busy)):
        time = busy[i]
        tried = count[i]
        if failures[i]:
            hidden[i] = excluded[i] or successes[i] == 0 or tried < 2
            tried = max(tried, failures[i])
        if not tried and typical < 0:
            typical = _mean_time_of_all(accounts)
        mean_time[i] = mean = time / tried if tried else typical
        time += running[i] * mean
        committed[i] = time
        total += time
    return total


@lean_kernel
def next_to_warm_up(accounts: Accounts, warmup: float, longest_warmup: float, rations: bool) -> int:
    """Pick designs in turn, until each has had its warm-up time and has two results.

    A design with fewer than two results may never finish a run. So with `rations`, it gets no more
    than an equal share of the workers.
    """
    share = _share_of_the_workers(accounts) if rations else np.inf
    wanting = cheapest = NONE
    fewest = np.inf
    least = (np.inf, np.inf)
    waiting = False
    for i in range(len(accounts.busy)):
        is_short = accounts.replications[i] < 2
        waiting |= is_short and not accounts.hidden[i]
        if not (accounts.hidden[i] or (is_short and accounts.running[i] >= share)):
            started = accounts.replications[i] + accounts.running[i]
            due = longest_warmup if started < WARMUP_REPLICATIONS else warmup
            if started < fewest and (started < 2 or accounts.committed[i] < due * SPENT):
                wanting = i
                fewest = started
            spent = accounts.committed[i]
            if (spent, 0.0 if spent else started) < least:
                cheapest = i
                least = (spent, 0.0 if spent else started)
    # While a second result is still under way, a free worker takes the design with least time.
    return cheapest if wanting == NONE and waiting else wanting


@lean_kernel
def next_by_credit(accounts: Accounts, batch: float, last: int) -> int:
    """Return the design whose credit is furthest above half the mean time of a run, and charge it
    that mean. The designs are interleaved: the `last` one runs again only if no other can."""
    credit = accounts.credit
    mean_time = accounts.mean_time
    design = NONE
    most = 0.0
    for i in range(len(credit)):
        surplus = credit[i] - 0.5 * batch * mean_time[i]
        if surplus > most and i != last:
            design = i
            most = surplus
    if design == NONE and last != NONE and credit[last] > 0.5 * batch * mean_time[last]:
        design = last
    if design != NONE:
        price = batch * mean_time[design]
        credit[design] -= price if price > 0 else credit[design]
    return design
