"""The dispatcher that suits a policy."""

from dataclasses import replace

import numpy as np

from ocbas_gym.errors import InputError, one_of
from ocbas_gym.live.dispatch.base import Allocation, Dispatcher
from ocbas_gym.live.dispatch.grants import ByGrants
from ocbas_gym.live.dispatch.rounds import ByRounds
from ocbas_gym.live.dispatch.table import ByTable
from ocbas_gym.live.own_runs import OwnRuns
from ocbas_gym.live.results import Results
from ocbas_gym.observation.views import FLAT_VIEWS, VIEWS
from ocbas_gym.policies.adapters.agent import is_built_for
from ocbas_gym.policies.declarations import check_fit, check_kinds, declared_kinds
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.procedure import Procedure
from ocbas_gym.policies.surface.policy import Surface
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Ints

_AFTER_A_SURFACE = 0.01  # runs in a step, for each design. The surface's own steps are far longer


def dispatcher_for(
    results: Results, allocation: Allocation, budget: float, skips_failures: bool
) -> Dispatcher:
    """It refuses a policy that could not run."""
    policy = allocation.policy
    if isinstance(policy, Surface):
        from ocbas_gym.live.dispatch.surface import BySurface  # which loads SciPy

        if allocation.warmup is not None:
            raise InputError("With factors most designs never run, so there is no warmup to give.")

        def selection_among(designs: Ints | None) -> Dispatcher:
            size = len(results.busy) if designs is None else len(designs)
            plain = allocation._replace(policy=Learned(), least_step=_AFTER_A_SURFACE * size)
            shown = _question_to_show(results, plain, "designs")
            return ByGrants(OwnRuns(results, designs), plain, budget, shown)

        return BySurface(results, allocation, budget, selection_among)
    view = declared_kinds(policy).get("view", "designs")
    if getattr(policy, "wrap", None):
        raise InputError("A live run is no environment, so it cannot use an Agent's wrappers.")
    if one_of("view", view, VIEWS) not in FLAT_VIEWS:
        return ByTable(results, allocation, budget)
    check_kinds(policy, view, answer="means")
    shown = _question_to_show(results, allocation, view)
    designs = len(results.busy)
    check_fit(
        policy, designs, shown, FLAT_VIEWS[view](designs, "shares", shown).observation_space()
    )
    if not isinstance(policy, Procedure):
        return ByGrants(OwnRuns(results), allocation, budget, shown)
    if skips_failures or np.isnan(results.rows.cost).any():
        raise cannot_skip(policy)
    return ByRounds(results, policy, budget, allocation.batch)


def cannot_skip(procedure: Procedure) -> InputError:
    return InputError(
        f"{procedure.name} needs every replication, so it does not go with on_failure='skip'."
    )


def _question_to_show(results: Results, allocation: Allocation, view: str) -> Question:
    """Under a deadline, a policy sees the columns that an environment would add. But not one that
    was built without them, or that no environment runs under a deadline."""
    policy = allocation.policy
    question = results.question
    if allocation.time_ahead is None or isinstance(policy, Procedure):
        return question
    without = FLAT_VIEWS[view](len(results.busy), "shares", question).observation_space().shape[0]
    if is_built_for(policy, without) or declared_kinds(policy).get("grant", "time") != "time":
        return question
    return replace(question, deadline=1.0)  # its length is the driver's affair
