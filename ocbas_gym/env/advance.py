"""A step and its observation in one compiled call, so that Python's overhead is paid once."""

from ocbas_gym.engine import grants
from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.law import Law
from ocbas_gym.engine.tally import Tally
from ocbas_gym.study.actions import all_finite
from ocbas_gym.study.columns import observe
from ocbas_gym.system.arrays import Floats32

REFUSED = -1


@kernel
def advance(
    law: Law,
    tally: Tally,
    running: grants.Running,
    grant: grants.Grant,
    sign: float,
    budget: float,
    whole_replications: bool,
    single_design: bool,
    observed: bool,
    shares: Floats32,
) -> tuple[Floats32, int]:
    """The observations and how many episodes are over; or REFUSED, if a share is not finite.

    Under a goal the observation needs more work, and is left to the caller.
    """
    if not all_finite(shares):
        return shares, REFUSED
    if whole_replications:
        grants.plan_replications(tally, grant, shares, budget)
        grants.spend_replications(law, tally, running, grant, sign, budget)
    else:
        grants.plan_time(tally, grant, shares, budget)
        grants.spend_time(law, tally, running, grant, sign, budget)
    over = 0
    for episode in range(len(grant.spent)):
        over += not grants.is_running(grant, budget, episode)
    if not observed:
        return shares, over
    columns, _ = observe(tally, grant.spent, budget, grant.size, whole_replications, single_design)
    return columns, over
