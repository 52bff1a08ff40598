"""KN (Kim and Nelson 2001): a fully sequential procedure with a proved confidence.

It screens and stops by itself, from the raw replications, so it is no rule over the observation.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.engine.grants import Running
from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.goal import Goal
from ocbas_gym.system.arrays import Bools, Floats, Ints

FIRST_STAGE = 10


def h_squared(designs: int, confidence: float) -> float:
    eta = (2 * (1 - confidence) / (designs - 1)) ** (-2 / (FIRST_STAGE - 1)) - 1
    return (FIRST_STAGE - 1) * eta


@kernel
def screen(first: Floats, totals: Floats, alive: Bools, r: int, h2: float, delta: float) -> int:
    """Drop i if mean_i - mean_j > max(0, h² S_ij² / (2δr) - δ/2) for any j that began the round.

    `first` [design, replication] is the first stage less its means, and `totals` the sums of `r`
    costs. Returns how many are left. Exact ties would never part, so once all the limits have
    closed, the first of them stands for the rest.
    """
    began = np.flatnonzero(alive)
    for i in began:
        for j in began:
            gap = (totals[i] - totals[j]) / r
            if gap > 0 or (gap == 0 and j < i):
                scatter = 0.0
                for number in range(FIRST_STAGE):
                    scatter += (first[i, number] - first[j, number]) ** 2
                if gap > h2 * scatter / (FIRST_STAGE - 1) / (2 * delta * r) - delta / 2:
                    alive[i] = False
                    break
    return int(alive.sum())


class Ending(NamedTuple):
    selected: Ints  # [episode], like the next two
    time: Floats
    confident: Bools


@inline
def _best_alive(totals: Floats, alive: Bools) -> int:
    return int(np.where(alive, totals, np.inf).argmin())


@kernel
def run_kn(
    law: Law, tally: Tally, running: Running, sign: float, budget: float, h2: float, delta: float
) -> Ending:
    """A batch of episodes. A round that the budget cuts off shows nothing."""
    designs, episodes = running.design.shape
    ending = Ending(np.zeros(episodes, np.int64), np.zeros(episodes), np.zeros(episodes, np.bool_))
    first, costs = np.empty((designs, FIRST_STAGE)), np.zeros(designs)
    for e in range(episodes):
        totals, alive = np.zeros(designs), np.ones(designs, np.bool_)
        clock, r, left = 0.0, 0, designs
        while left > 1:
            for i in range(designs):
                if alive[i]:
                    value, time = draw(law, running.design[i, e], e, running.stream[i, e], r)
                    costs[i], clock = sign * value, clock + time
            if clock > budget:
                break
            for i in range(designs):
                totals[i] += costs[i]
                if r < FIRST_STAGE:
                    first[i, r] = costs[i]
            r += 1
            if r == FIRST_STAGE:
                for i in range(designs):
                    first[i] -= totals[i] / r
            if r >= FIRST_STAGE:
                left = screen(first, totals, alive, r, h2, delta)
        ending.selected[e], ending.time[e] = _best_alive(totals, alive), min(clock, budget)
        ending.confident[e] = left == 1
    return ending


class KN:
    """It runs in `evaluate`, `compare` and `select_best`, and has no `predict`."""

    name = "kn"
    summary = "Kim and Nelson's procedure; it needs a tolerance and a confidence"
    grant, view = "replications", "designs"
    trained_on = ()
    most_designs = limits.KN_DESIGNS

    def refusal(self, goal: Goal) -> str | None:
        if goal.top > 1:
            return f"kn selects one design, so it does not go with top={goal.top}."
        if not (goal.confidence and goal.tolerance):
            return "kn needs a confidence, and a tolerance above 0."
        return None
