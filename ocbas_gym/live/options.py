"""The options that `select_best`, `Experiment` and `plan` share."""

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
from ocbas_gym.space.grid import Grid
from ocbas_gym.space.space import Space
from ocbas_gym.space.space_designs import SpaceDesigns, designs_of
from ocbas_gym.tables.log import CommonSeed

_TOO_MANY = f"this Space has a continuous range, or more than {limits.DESIGNS:,} designs"


def checked_batch(batch: Any) -> int | None:
    return None if batch is None else whole("batch", batch, 1, limits.BATCH)


def checked_seed(seed: Any) -> int:
    return whole("seed", seed, 0, limits.SEED)


def is_among_tried(among: Any) -> bool:
    return one_of("among", among, ("all", "tried")) == "tried"


def checked_designs(
    designs: Any, names: Any, factors: Any, confidence: Any, among: Any, policy: Any = "learned"
) -> Designs:
    """Return the designs. Those of a `Space` are listed if these options need them all."""
    if not isinstance(designs, Space):
        return Designs(designs, names)
    if names is not None:
        raise InputError("The designs of a Space are named by their settings, so leave names out.")
    is_search = type(policy) is Surface or (
        isinstance(policy, str) and policy in ("learned", "surface")
    )
    why_listed = ""
    if factors is not None and not factors:
        why_listed = f"With factors=False (--no-factors) every design must run, and {_TOO_MANY}."
    elif not is_search:
        why_listed = (
            f"This policy needs a list of every design, and {_TOO_MANY}. Leave the policy out, or "
            "give fewer levels."
        )
    elif confidence is not None and not is_among_tried(among):
        why_listed = (
            f"A confidence covers every design, so each must run, and {_TOO_MANY}. Give "
            "among='tried' (--among tried) to search first, and then select with that confidence "
            "among the designs that ran."
        )
    return designs_of(designs, why_listed)


def complete(designs: Designs, question: Question, start: Any, baseline: Any) -> None:
    """Finish setting up designs that have found their factors."""
    if question.goal.names_outputs:
        designs.find_known_values()
    designs.mark(start, baseline)


def policy_for(designs: Designs, question: Question, policy: Any, factors: Any) -> tuple[str, Any]:
    """Have the designs find their factors, and return the policy with its label. With factors, the
    default is `surface`."""
    is_sampler = hasattr(policy, "propose")
    if is_sampler and isinstance(policy, type):
        policy = policy()
    label, chosen = (type(policy).__name__, policy) if is_sampler else as_policy(policy)
    is_default = isinstance(policy, str) and label == "learned"
    is_surface = isinstance(chosen, Surface)
    if factors is None and not is_default:
        is_a_grid = isinstance(designs.items, Grid) or isinstance(designs, SpaceDesigns)
        factors = is_surface or (is_a_grid and not question.confidence)
    designs.find_factors(factors)
    if is_default and designs.factors:
        return as_policy("surface")
    if is_surface and not designs.factors:
        raise InputError("surface learns from factors, so it does not go with factors=False.")
    if designs.factors and not is_surface:
        design_count(len(designs))
        if question.confidence:
            raise InputError(
                f"{label} stops by each design's own runs, so with a confidence it does not go "
                "with factors. Leave out the policy, or the factors."
            )
    return label, chosen


def model_of(policy: Any) -> Model | None:
    return policy.model if isinstance(policy, Surface) else None


def new_state(setup: Setup, log: str | os.PathLike[str] | None) -> State:
    """Create a state that knows the log's output names, but has not loaded its results."""
    return State(setup, logged_outputs(log) if setup.question.goal.names_outputs else [])


def owner_of(state: State, seed: CommonSeed) -> Owner:
    table = state.results.table
    common_seed = seed if state.question.common else None
    return Owner(state.designs, common_seed, table.wanted, state.batch, known_read=table.known_read)
