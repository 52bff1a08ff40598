"""KN (Kim and Nelson 2001): a fully sequential procedure with a proved confidence."""

from typing import NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.engine.grants import Running
from ocbas_gym.engine.law import Law, draw
from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.procedure import Procedure, ProcedureOutcome
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.compiling.jit import inline, kernel, work
from ocbas_gym.support.compiling.same_math import square

FIRST_STAGE = 10


def h_squared(designs: int, confidence: float) -> float:
    eta = (2 * (1 - confidence) / (designs - 1)) ** (-2 / (FIRST_STAGE - 1)) - 1
    return (FIRST_STAGE - 1) * eta


class Screening(NamedTuple):
    first: Floats  # [design, replication]: the first stage, less its means once it is whole
    totals: Floats  # [design]: of the costs
    alive: Bools
    h2: float
    delta: float


@inline
def new_screening(designs: int, h2: float, delta: float) -> Screening:
    alive = np.ones(designs, np.bool_)
    return Screening(np.empty((designs, FIRST_STAGE)), np.zeros(designs), alive, h2, delta)


@kernel
@work(lambda state, costs, r: len(costs) + state.alive.sum() ** 2)
def add_round(state: Screening, costs: Floats, r: int) -> int:
    """Add the r-th round, counting from 1. Return how many designs survive."""
    for i in range(len(costs)):
        if state.alive[i]:
            state.totals[i] += costs[i]
        if r <= FIRST_STAGE:
            state.first[i, r - 1] = costs[i]
        if r == FIRST_STAGE:
            for number in range(FIRST_STAGE):
                state.first[i, number] -= state.totals[i] / r
    if r >= FIRST_STAGE:
        _screen(state, r)
    return int(state.alive.sum())


@inline
def _screen(state: Screening, r: int) -> None:
    """Drop i if mean_i - mean_j > max(0, h² S_ij² / (2δr) - δ/2) for any j that began the round.

    Exact ties would never separate. So once the continuation region has closed, the first of them
    is kept.
    """
    first, totals, alive, h2, delta = state
    began = np.flatnonzero(alive)
    for i in began:
        for j in began:
            gap = (totals[i] - totals[j]) / r
            if gap > 0 or (gap == 0 and j < i):
                scatter = 0.0
                for number in range(FIRST_STAGE):
                    scatter += square(first[i, number] - first[j, number])
                if gap > h2 * scatter / (FIRST_STAGE - 1) / (2 * delta * r) - delta / 2:
                    alive[i] = False
                    break


@inline
def _best_alive(state: Screening) -> int:
    best = -1
    for i in range(len(state.alive)):
        if state.alive[i] and (best < 0 or state.totals[i] < state.totals[best]):
            best = i
    return best


@kernel
@work(lambda *_: np.inf)  # since nothing says how long a screening will take
def _play(
    law: Law, tally: Tally, running: Running, sign: float, budget: float, h2: float, delta: float
) -> ProcedureOutcome:
    """Play every episode. A round that the budget cuts off gives no results."""
    designs, episodes = running.design.shape
    played = ProcedureOutcome(
        np.zeros(episodes, np.int64), np.zeros(episodes), np.zeros(episodes, np.bool_)
    )
    costs = np.zeros(designs)
    for e in range(episodes):
        state = new_screening(designs, h2, delta)
        clock = 0.0
        rounds = 0
        left = designs
        while left > 1:
            for i in range(designs):
                if state.alive[i]:
                    value, time = draw(law, running.design[i, e], e, running.stream[i, e], rounds)
                    costs[i] = sign * value
                    clock += time
            if clock > budget:
                break
            rounds += 1
            left = add_round(state, costs, rounds)
        played.selected[e] = _best_alive(state)
        played.time[e] = min(clock, budget)
        played.confident[e] = left == 1
    return played


class _Rounds:
    def __init__(self, state: Screening) -> None:
        self._state = state
        self._rounds = 0
        self.alive = state.alive

    @property
    def choice(self) -> int:
        return _best_alive(self._state)

    def add(self, costs: Floats) -> None:
        self._rounds += 1
        add_round(self._state, costs, self._rounds)


class KN(Procedure):
    name = "kn"
    summary = "Kim and Nelson's procedure; it needs a tolerance and a confidence"
    first_stage = FIRST_STAGE
    most_designs = limits.KN_DESIGNS

    def refusal(self, goal: Question) -> str | None:
        if goal.goal.has_threats:
            return "kn finds the best mean of one output, so it does not go with this goal."
        if goal.top > 1:
            return f"kn selects one design, so it does not go with top={goal.top}."
        if not (goal.confidence and goal.goal.tolerance):
            return "kn needs a confidence, and a tolerance above 0."
        return None

    def begin(self, question: Question, designs: int) -> _Rounds:
        return _Rounds(new_screening(designs, *_constants(question, designs)))

    def play(self, question: Question, ledger: Ledger) -> ProcedureOutcome:
        constants = _constants(question, len(ledger.tally.anchor))
        return ledger.with_law(_play, ledger.sign, ledger.budget, *constants)


def _constants(question: Question, designs: int) -> tuple[float, float]:
    """Return h² and δ."""
    assert question.confidence
    return h_squared(designs, question.confidence), question.goal.tolerance
