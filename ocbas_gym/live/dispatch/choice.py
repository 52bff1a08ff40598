"""The dispatcher that suits a policy."""

import numpy as np

from ocbas_gym.errors import InputError
from ocbas_gym.live.dispatch.base import Allocation, Dispatcher
from ocbas_gym.live.dispatch.grants import ByGrants
from ocbas_gym.live.dispatch.rounds import ByRounds
from ocbas_gym.live.results import Results
from ocbas_gym.policies.declarations import check_fit, declared_kinds
from ocbas_gym.policies.procedure import Procedure


def dispatcher_for(
    results: Results, allocation: Allocation, budget: float, skips_failures: bool
) -> Dispatcher:
    """It refuses a policy that could not run."""
    policy = allocation.policy
    view = declared_kinds(policy).get("view", "designs")
    check_fit(policy, len(results.busy), view, results.question)
    if getattr(policy, "wrap", None):
        raise InputError("A live run is no environment, so it cannot use an Agent's wrappers.")
    if not isinstance(policy, Procedure):
        return ByGrants(results, allocation, budget)
    if skips_failures or np.isnan(results.rows.cost).any():
        raise InputError(
            f"{policy.name} needs every replication, so it does not go with on_failure='skip'."
        )
    return ByRounds(results, policy, budget)
