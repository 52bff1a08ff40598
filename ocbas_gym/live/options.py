"""The options that `select_best` and `Experiment` share."""

import os
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import whole
from ocbas_gym.live.listing import logged_outputs
from ocbas_gym.live.state import Setup, State
from ocbas_gym.logs.claims import Listed
from ocbas_gym.logs.journal import Owner
from ocbas_gym.logs.log import CommonSeed
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.known import known_values
from ocbas_gym.study.question import Question


def checked_batch(batch: Any) -> int | None:
    return None if batch is None else whole("batch", batch, 1, limits.BATCH)


def setup_for(designs: Designs, question: Question, seed: int, **more: Any) -> Setup:
    known = known_values(designs.items) if question.goal.names_outputs else {}
    seed = whole("seed", seed, 0, limits.SEED)
    return Setup(designs.items, designs.names, question, known, seed, **more)


def new_state(setup: Setup, log: str | os.PathLike[str] | None) -> State:
    """It has read the goal's names as the log has them, but has not been told the log."""
    return State(setup, logged_outputs(log) if setup.question.goal.names_outputs else [])


def listed(state: State, designs: Designs) -> Listed:
    table = state.results.table
    return Listed(designs.names_in, table.known, table.known_read)


def owner_of(state: State, designs: Designs, seed: CommonSeed) -> Owner:
    common_seed = seed if state.question.common else None
    return Owner(listed(state, designs), common_seed, state.results.table.wanted, state.batch)
