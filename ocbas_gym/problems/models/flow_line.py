"""Three stations in series, with blocking after service. envs/flowline.md states the model.

A state is the number of jobs past station 1 but not past 2, and the number past 2 but not past 3.
Each counts a finished job that is blocked upstream.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.streams import exponential, uniform, word
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.models.base import TabulatedModel, has_every_design, table_law, tabulate
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.compiling.jit import inline

Design = tuple[int, ...]  # r1, r2, r3, b2, b3

HORIZON = 30.0
TOTAL = 20
_RATES = (6, 7, 7), (7, 7, 6), (7, 6, 7), (8, 5, 7)
_BUFFERS = (4, 16), (8, 12), (10, 10), (12, 8), (16, 4)
GRID = [(*rates, *buffers) for rates, buffers in itertools.product(_RATES, _BUFFERS)]
EVERY_DESIGN = [
    (r1, r2, TOTAL - r1 - r2, b2, TOTAL - b2)
    for r1, r2, b2 in itertools.product(range(1, TOTAL), repeat=3)
    if r1 + r2 < TOTAL
]


@inline
def _working(second: int, third: int, b2: int, b3: int) -> tuple[bool, bool, bool]:
    """Return which stations are serving. A job that is blocked at station 2 stays there."""
    return second + int(third > b3) <= b2, second > 0 and third <= b3, third > 0


def steady_state(design: Design) -> tuple[Ints, Floats]:
    """Return the Markov chain's states, by work in progress, and their stationary probabilities."""
    *rates, b2, b3 = design
    states = sorted(itertools.product(range(b2 + 2), range(b3 + 2)), key=sum)[:-1]
    index = {state: i for i, state in enumerate(states)}
    flow = np.zeros((len(states),) * 2)
    for (second, third), source in index.items():
        after = (second + 1, third), (second - 1, third + 1), (second, third - 1)
        for rate, works, target in zip(rates, _working(second, third, b2, b3), after, strict=True):
            if works:
                flow[index[target], source] += rate
                flow[source, source] -= rate
    flow[0] = 1  # replace a redundant balance equation with the sum of the probabilities
    return np.array(states), np.maximum(np.linalg.solve(flow, np.eye(len(states))[0]), 0)


@functools.cache
def exact_mean(design: Design) -> float:
    """Return the exact throughput. A line and its mirror image share it, so only one is solved."""
    r1, r2, r3, b2, b3 = design
    if (mirror := (r3, r2, r1, b3, b2)) < design:
        return exact_mean(mirror)
    states, chance = steady_state(design)
    return r3 * float(chance[states[:, 1] > 0].sum())


class FlowLineLaw(NamedTuple):
    lines: Ints  # [design] → r1, r2, r3, b2, b3
    states: Ints  # [design, state] → second, third
    cumulative_chance: Floats  # [design, state]

    def draw(
        self, design: int, episode: int, stream: np.uint64, number: int
    ) -> tuple[float, float]:
        """Count departures over a fixed horizon from the steady state, which is unbiased."""
        key = word(stream, number)
        point = uniform(word(key, 0))
        state = 0
        while point > self.cumulative_chance[design, state]:
            state += 1
        second = self.states[design, state, 0]
        third = self.states[design, state, 1]
        r1 = self.lines[design, 0]
        r2 = self.lines[design, 1]
        r3 = self.lines[design, 2]
        jobs1 = word(key, 1)  # each station has a stream of its own
        jobs2 = word(key, 2)
        jobs3 = word(key, 3)
        done1 = done2 = done3 = 0
        end1 = end2 = end3 = math.inf
        now = 0.0
        while True:
            works = _working(second, third, self.lines[design, 3], self.lines[design, 4])
            if works[0] and end1 == math.inf:
                end1 = now + exponential(word(jobs1, done1)) / r1
            if works[1] and end2 == math.inf:
                end2 = now + exponential(word(jobs2, done2)) / r2
            if works[2] and end3 == math.inf:
                end3 = now + exponential(word(jobs3, done3)) / r3
            now = min(end1, end2, end3)
            if now > HORIZON:
                return done3 / HORIZON, 1.0 + done1 + done2 + done3
            if now == end1:
                second = second + 1
                done1 = done1 + 1
                end1 = math.inf
            elif now == end2:
                second = second - 1
                third = third + 1
                done2 = done2 + 1
                end2 = math.inf
            else:
                third = third - 1
                done3 = done3 + 1
                end3 = math.inf


def live_law(designs: Sequence[Design]) -> FlowLineLaw:
    chains = [steady_state(design) for design in designs]
    most = max(len(chance) for _, chance in chains)
    states = np.zeros((len(designs), most, 2), np.int64)
    cumulative = np.ones((len(designs), most))
    for row, (own_states, chance) in enumerate(chains):
        states[row, : len(chance)] = own_states
        cumulative[row, : len(chance) - 1] = chance.cumsum()[:-1]
    return FlowLineLaw(np.array(designs), states, cumulative)


@functools.cache
def _flow_line(designs: str, simulator: str) -> Problem:
    lines = GRID if designs == "grid" else EVERY_DESIGN
    means = np.array([exact_mean(line) for line in lines])
    live = live_law(lines)
    law = live if simulator == "live" else table_law(tabulate(live, len(lines), 4_096, means))
    names = ["rates {}-{}-{}, buffers {}-{}".format(*line) for line in lines]
    factors = whole_factors(["r1", "r2", "r3", "b2"], [line[:4] for line in lines])
    return TabulatedModel(
        names, law, means, 1 + 3 * HORIZON * means, maximize=True, factors=factors
    )


def flow_line(designs: str = "grid", simulator: str | None = None) -> Problem:
    every = has_every_design(designs, simulator)
    return _flow_line(designs, simulator or ("live" if every else "table"))
