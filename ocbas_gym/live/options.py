"""The options that `select_best` and `Experiment` share."""

import os
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError, design_count, one_of, whole
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.question import Question
from ocbas_gym.live.journal.journal import Owner
from ocbas_gym.live.listing import logged_outputs
from ocbas_gym.live.state import Setup, State
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.policies.surface.policy import Surface
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.factors import Factors, checked_factors
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.known import known_values
from ocbas_gym.tables.claims import StudyDesigns
from ocbas_gym.tables.log import CommonSeed


def checked_batch(batch: Any) -> int | None:
    return None if batch is None else whole("batch", batch, 1, limits.BATCH)


def is_among_tried(among: Any) -> bool:
    return one_of("among", among, ("all", "tried")) == "tried"


def policy_and_factors(
    designs: Designs, question: Question, policy: Any, factors: Any
) -> tuple[str, Any, Factors | None]:
    """Return the policy's label, the policy and the factors. With factors, the default is
    `surface`."""
    is_sampler = hasattr(policy, "propose")
    if is_sampler and isinstance(policy, type):
        policy = policy()
    label, chosen = (type(policy).__name__, policy) if is_sampler else as_policy(policy)
    is_default = isinstance(policy, str) and label == "learned"
    is_surface = isinstance(chosen, Surface)
    if factors is None and not is_default:
        factors = is_surface or (isinstance(designs.items, Grid) and not question.confidence)
    found = checked_factors(designs.items, designs.names, factors)
    if is_default and found:
        return *as_policy("surface"), found
    if is_surface and not found:
        raise InputError("surface learns from factors, so it does not go with factors=False.")
    if found and not is_surface:
        design_count(len(designs.items))
        if question.confidence:
            raise InputError(
                f"{label} stops by each design's own runs, so with a confidence it does not go "
                "with factors. Leave out the policy, or the factors."
            )
    return label, chosen, found


def model_of(policy: Any) -> Model | None:
    return policy.model if isinstance(policy, Surface) else None


def setup_for(designs: Designs, question: Question, seed: int, **more: Any) -> Setup:
    known = known_values(designs.items) if question.goal.names_outputs else {}
    seed = whole("seed", seed, 0, limits.SEED)
    return Setup(designs.items, designs.names, question, known, seed, **more)


def new_state(setup: Setup, log: str | os.PathLike[str] | None) -> State:
    """Create a state that knows the log's output names, but has not loaded its results."""
    return State(setup, logged_outputs(log) if setup.question.goal.names_outputs else [])


def listed(state: State, designs: Designs) -> StudyDesigns:
    table = state.results.table
    return StudyDesigns(designs.names_in, table.known, table.known_read, bool(state.setup.factors))


def owner_of(state: State, designs: Designs, seed: CommonSeed) -> Owner:
    common_seed = seed if state.question.common else None
    return Owner(listed(state, designs), common_seed, state.results.table.wanted, state.batch)
