"""The dynamics: how a step's grant is split among the designs, and which replications finish.

A grant is first planned, and then spent as far as the budget allows. Spending it again under a
larger budget continues exactly where it stopped, so one pass gives the results for many budgets.
"""

from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.streams import REPLICATIONS, SHUFFLE, below, word
from ocbas_gym.engine.tally import Tally, record
from ocbas_gym.support.arrays import Floats, Floats32, Indices, Ints, Words
from ocbas_gym.support.compiling.jit import inline, lean_kernel, work
from ocbas_gym.support.compiling.same_math import index

# A replication that ends exactly on a grant must count, although shares are float32.
_COVERS = 1 + 2e-7
# The budget counts as spent when only the rounding of a long sum is left of it.
_ROUNDING = 1e-10
_FEW_LEFT = 128  # up to this many remainders, a linear search for each beats bisection
_TIE_BREAK = 1e-14  # per replication so far, which is too small to outweigh a real remainder
_BISECTIONS = 128
_BLOCK = 32  # episodes, whose flags are packed into the bits of one integer
_ITERATIONS_PER_DRAW = 5  # a replication takes about as long as this many loop iterations

REFUSED = -1


class Running(NamedTuple):
    """The unfinished replication in each slot. Policies never see it."""

    design: Indices  # which of the problem's designs was shuffled into this slot
    stream: Words
    value: Floats
    time: Floats
    due: Indices  # [episode]: scratch list of the episodes whose replication is about to finish
    scratch: Floats  # scratch space, as long as the larger of the slots and the episodes


class Grant(NamedTuple):
    """The plan and the progress of the current step."""

    portion: Floats  # [slot, episode]: its share of the time, or its replications still to run
    base: Floats  # [slot, episode]: the time it had been granted before
    start: Floats  # [episode]: the clock before the step, or after its last whole replication
    end: Floats  # [episode]: the clock after a full step of time
    spent: Floats  # [episode]: the clock now
    size: Floats  # [episode]: the next step's time or replications, or 0 after an early stop


@inline
def _begin(law: Law, tally: Tally, running: Running, slot: int, episode: int) -> None:
    running.value[slot, episode], running.time[slot, episode] = draw(
        law,
        running.design[slot, episode],
        episode,
        running.stream[slot, episode],
        int(tally.replications[slot, episode]),
    )


@inline
def _finish(tally: Tally, running: Running, sign: float, slot: int, episode: int) -> None:
    record(tally, slot, episode, sign * running.value[slot, episode], running.time[slot, episode])


@inline
def _is_covered(tally: Tally, running: Running, slot: int, episode: int) -> int:
    ends = tally.busy[slot, episode] + running.time[slot, episode]
    return int(ends <= tally.granted[slot, episode] * _COVERS)


@inline
def is_running(grant: Grant, budget: float, episode: int) -> bool:
    return (grant.spent[episode] < budget) & (grant.size[episode] > 0)


@inline
def _capped(clock: float, budget: float) -> float:
    return budget if clock >= budget * (1 - _ROUNDING) else clock


@lean_kernel
def seat(running: Running, keys: Words, shuffle: bool, common: bool, episodes: Ints) -> None:
    """Assign designs to slots, by a Fisher–Yates shuffle, and give each slot its random stream."""
    slots = len(running.design)
    for episode in episodes:
        for slot in range(slots):
            other = below(word(word(keys[episode], SHUFFLE), slot), slot + 1) if shuffle else slot
            running.design[slot, episode] = running.design[other, episode]
            running.design[other, episode] = slot
        streams = word(keys[episode], REPLICATIONS)
        for slot in range(slots):
            own = word(streams, running.design[slot, episode])
            running.stream[slot, episode] = streams if common else own


@lean_kernel
def begin_first(law: Law, tally: Tally, running: Running, episodes: Ints) -> None:
    for slot in range(len(running.design)):
        for episode in episodes:
            _begin(law, tally, running, slot, episode)


@inline
def _plan_time(tally: Tally, grant: Grant, action: Floats32, budget: float, total: Floats) -> None:
    """Split the step's time in proportion to the action's positive part."""
    slots, episodes = action.shape
    for episode in range(episodes):
        total[episode] = 0.0
        grant.start[episode] = min(grant.end[episode], budget)
        grant.end[episode] += grant.size[episode] if is_running(grant, budget, episode) else 0.0
    for slot in range(slots):
        for episode in range(episodes):
            total[episode] += max(np.float64(action[slot, episode]), 0.0)
    for slot in range(slots):
        for episode in range(episodes):
            weight = max(np.float64(action[slot, episode]), 0.0)
            share = weight / total[episode] if total[episode] > 0 else 1 / slots
            grant.portion[slot, episode] = share
            grant.base[slot, episode] = tally.granted[slot, episode]


@inline
def _list_covered(tally: Tally, running: Running, slot: int) -> int:
    """List the episodes in which the granted time covers the slot's replication, and count them.

    A branch for each episode would be mispredicted, and a count that waited for each comparison
    would stall. So a block's comparisons are first gathered as bits.
    """
    listed = 0
    for start in range(0, len(running.due), _BLOCK):
        size = min(_BLOCK, len(running.due) - start)
        covered = 0
        for k in range(size):
            covered |= _is_covered(tally, running, slot, index(start + k)) << k
        for k in range(size if covered else 0):
            running.due[index(listed)] = start + k
            listed += covered >> k & 1
    return listed


@inline
def _next_round(
    law: Law, tally: Tally, running: Running, sign: float, slot: int, listed: int
) -> int:
    """Finish one replication in each listed episode, and list those that cover the next too."""
    still = 0
    for start in range(0, listed, _BLOCK):
        size = min(_BLOCK, listed - start)
        covered = 0
        for k in range(size):  # two short loops overlap better than one long one
            _finish(tally, running, sign, slot, running.due[index(start + k)])
        for k in range(size):
            episode = running.due[index(start + k)]
            _begin(law, tally, running, slot, episode)
            covered |= _is_covered(tally, running, slot, episode) << k
        for k in range(size):
            running.due[index(still)] = running.due[index(start + k)]
            still += covered >> k & 1
    return still


@inline
def _spend_time(
    law: Law, tally: Tally, running: Running, grant: Grant, sign: float, budget: float
) -> None:
    """Section II: a replication counts once the time granted to its design covers it."""
    slots, episodes = grant.portion.shape
    for slot in range(slots):
        for episode in range(episodes):
            amount = min(grant.end[episode], budget) - grant.start[episode]
            extra = grant.portion[slot, episode] * amount
            tally.granted[slot, episode] = grant.base[slot, episode] + extra
        listed = _list_covered(tally, running, slot)
        while listed:
            listed = _next_round(law, tally, running, sign, slot, listed)
    for episode in range(episodes):
        grant.spent[episode] = _capped(grant.end[episode], budget)


@inline
def _round_up_most(remainder: Floats, left: float, portion: Floats, episode: int) -> float:
    """Give one more replication to each of the `left` largest remainders, and return how many are
    still to be given.

    The threshold is found by bisection. Taking the largest one at a time would be quadratic.
    """
    low = -1.0  # more than `left` remainders are above this
    high = 1.0  # and no more than that above this
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = 0
        for slot in range(len(portion)):
            above += remainder[slot] > middle
        low, high = (middle, high) if above > left else (low, middle)
    for bound in (high, low):  # those between the two are ties
        for slot in range(len(portion)):
            if left > 0 and remainder[slot] > bound:
                portion[slot, episode] += 1
                remainder[slot] = -1.0
                left -= 1
    return left


@inline
def _plan_replications(
    tally: Tally, grant: Grant, action: Floats32, budget: float, remainder: Floats
) -> None:
    """Split the step's replications by largest remainder. The least run design wins a tie."""
    slots, episodes = action.shape
    for episode in range(episodes):
        if not is_running(grant, budget, episode):
            continue
        total = 0.0
        for slot in range(slots):
            total += max(np.float64(action[slot, episode]), 0.0)
        left = step = grant.size[episode]
        for slot in range(slots):
            weight = max(np.float64(action[slot, episode]), 0.0)
            quota = weight * (step / total) if total > 0 else step / slots
            grant.portion[slot, episode] = np.floor(quota)
            left -= np.floor(quota)
            remainder[slot] = (
                quota - np.floor(quota) - _TIE_BREAK * tally.replications[slot, episode]
            )
        if left > _FEW_LEFT:
            left = _round_up_most(remainder, left, grant.portion, episode)
        for _ in range(int(left)):
            largest = 0
            for slot in range(slots):
                largest = slot if remainder[slot] > remainder[largest] else largest
            grant.portion[largest, episode] += 1
            remainder[largest] = -1.0


@inline
def _spend_replications(
    law: Law, tally: Tally, running: Running, grant: Grant, sign: float, budget: float
) -> None:
    """Run whole replications, slot by slot. One that outlasts the budget gives no result."""
    slots, episodes = grant.portion.shape
    for episode in range(episodes):
        grant.spent[episode] = _capped(grant.start[episode], budget)
    for slot in range(slots):
        for episode in range(episodes):
            while grant.portion[slot, episode] > 0 and grant.spent[episode] < budget:
                clock = grant.start[episode] + running.time[slot, episode]
                cut_off = 0.0
                if clock <= budget * (1 + _ROUNDING):
                    _finish(tally, running, sign, slot, episode)
                    _begin(law, tally, running, slot, episode)
                    grant.portion[slot, episode] -= 1
                    grant.start[episode] = clock
                else:
                    cut_off = budget - grant.start[episode]
                tally.granted[slot, episode] = tally.busy[slot, episode] + cut_off
                grant.spent[episode] = _capped(clock, budget)


@inline
def _all_finite(shares: Floats32) -> bool:
    finite = True
    for slot in range(len(shares)):
        for episode in range(shares.shape[1]):
            finite &= abs(shares[slot, episode]) < np.inf
    return finite


@inline
def _count_over(grant: Grant, budget: float) -> int:
    over = 0
    for episode in range(len(grant.spent)):
        over += not is_running(grant, budget, episode)
    return over


def _work_of_time(law: Law, tally: Tally, running: Running, grant: Grant, *_: Any) -> float:
    amounts = np.maximum(grant.size, grant.end - grant.spent)
    return running.time.size + _ITERATIONS_PER_DRAW * float((amounts / running.time).sum()) / len(
        grant.base
    )


def _work_of_replications(law: Law, tally: Tally, running: Running, grant: Grant, *_: Any) -> float:
    return running.time.size + _ITERATIONS_PER_DRAW * float(grant.size.sum() + grant.portion.sum())


@lean_kernel
@work(_work_of_time)
def grant_time(
    law: Law,
    tally: Tally,
    running: Running,
    grant: Grant,
    sign: float,
    budget: float,
    shares: Floats32,
) -> int:
    """Plan a step from `shares` [slot, episode] and spend it. Empty shares continue the last step.

    Return the number of episodes that are over, or REFUSED if a share is not finite.
    """
    if not _all_finite(shares):
        return REFUSED
    if len(shares):
        _plan_time(tally, grant, shares, budget, running.scratch)
    _spend_time(law, tally, running, grant, sign, budget)
    return _count_over(grant, budget)


@lean_kernel
@work(_work_of_replications)
def grant_replications(
    law: Law,
    tally: Tally,
    running: Running,
    grant: Grant,
    sign: float,
    budget: float,
    shares: Floats32,
) -> int:
    """Do as `grant_time`, in replications. They are apart so that only one need be compiled."""
    if not _all_finite(shares):
        return REFUSED
    if len(shares):
        _plan_replications(tally, grant, shares, budget, running.scratch)
    _spend_replications(law, tally, running, grant, sign, budget)
    return _count_over(grant, budget)
