"""The rules by which `plan` splits one large step."""

import numpy as np

from ocbas_gym.goals.base import Goal
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.baselines import OCBAS
from ocbas_gym.policies.lookup import POLICIES
from ocbas_gym.policies.ocba_m import OCBAm
from ocbas_gym.study.unpack import estimates_in
from ocbas_gym.system.arrays import Floats, Floats32


class _UnshrunkOCBAS(OCBAS):
    _aims = True
    _pairs = True


class _UnshrunkOCBAm(OCBAm):
    def _variances(self, estimates: Estimates) -> Floats:
        return estimates.variance


_UNSHRUNK: dict[str, type[Policy]] = {"ocbas-shrunk": _UnshrunkOCBAS, "ocba-m": _UnshrunkOCBAm}


def planned_shares(
    goal: Goal, columns: Floats32, held: Floats, step: float, shrink: bool
) -> Floats:
    """[design]: how the goal's planner splits a step, after the designs have `held` these times.

    The shares sum to 1. Unless `shrink`, it takes the sample variances as they are.
    """
    planner = (POLICIES if shrink else POLICIES | _UNSHRUNK)[goal.planner]()
    estimates = estimates_in(columns)
    # The observation has these two only as float32.
    estimates.time[:, 0] = held / held.sum()
    estimates.step_time[0] = step / held.sum()
    shares = planner._respond(columns, estimates, None, None)[0][:, 0]
    return shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
