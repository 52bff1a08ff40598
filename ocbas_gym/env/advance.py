"""A step and its observation in one compiled call, so that Python's overhead is paid once."""

from ocbas_gym.engine import grants
from ocbas_gym.engine.jit import kernel
from ocbas_gym.engine.law import Law
from ocbas_gym.engine.tally import Tally
from ocbas_gym.env.actions import all_finite
from ocbas_gym.env.observation import observe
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
    step: float,
    whole_replications: bool,
    single_design: bool,
    shares: Floats32,
) -> tuple[Floats32, int]:
    """The observations and how many episodes are over; or REFUSED, if a share is not finite."""
    if not all_finite(shares):
        return shares, REFUSED
    if whole_replications:
        grants.plan_replications(tally, grant, shares, step, budget)
        grants.spend_replications(law, tally, running, grant, sign, budget)
    else:
        grants.plan_time(tally, grant, shares, step, budget)
        grants.spend_time(law, tally, running, grant, sign, budget)
    over = 0
    for spent in grant.spent:
        over += spent >= budget
    return observe(tally, grant.spent, budget, step, whole_replications, single_design), over
