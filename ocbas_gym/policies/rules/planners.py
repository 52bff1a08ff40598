"""The rules by which `plan` splits one large step."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.from_study import inputs_of
from ocbas_gym.policies.rules.baselines import OCBAS, ShrunkOCBAS
from ocbas_gym.policies.rules.ocba_m import OCBAm
from ocbas_gym.policies.rules.threats import shares_against
from ocbas_gym.support.arrays import Floats

_SMALL_STEPS = 100
_NEGLIGIBLE = 1e-4  # of the time to plan


class _UnshrunkOCBAS(OCBAS):
    _aims = True
    _pairs = True


class _UnshrunkOCBAm(OCBAm):
    def _variances(self, estimates: Estimates) -> Floats:
        return estimates.variance


# The rules that have a target, which they can move toward in a step of any size: shrunk, and not.
_AT_ONCE: dict[str, tuple[type[Policy], type[Policy]]] = {
    "ocbas-shrunk": (ShrunkOCBAS, _UnshrunkOCBAS),
    "ocba-m": (OCBAm, _UnshrunkOCBAm),
}


def planned_shares(snapshot: Snapshot, held: Floats, step: float, shrink: bool) -> Floats:
    """Return the shares [design] of a step, after the designs have `held` these times.

    They sum to 1. Without `shrink`, the sample variances are used as they are.
    """
    goal = snapshot.question.goal
    if isinstance(goal, ThreatGoal):
        shares = _step_by_step(goal, snapshot, held, step)
    else:
        shrunk, unshrunk = _AT_ONCE[goal.planner]
        rule = shrunk() if shrink else unshrunk()
        shares = rule._respond(*inputs_of(snapshot), None, None)[0][:, 0]
    shares = shares * snapshot.usable
    return shares / shares.sum() if shares.any() else snapshot.usable / snapshot.usable.sum()


def _step_by_step(goal: ThreatGoal, snapshot: Snapshot, held: Floats, step: float) -> Floats:
    """Apply the rule for threats in small steps, assuming that the means stay as they are."""
    means = snapshot.belief.means
    busy = snapshot.busy
    time = held[:, None].copy()
    # Each step adds the same part to a typical design's time, so the first are the smallest.
    typical = float(np.median(held[snapshot.usable]))
    ends = typical * (1 + step / typical) ** np.linspace(0, 1, _SMALL_STEPS + 1)
    for amount in np.diff(ends):
        growth = np.divide(time, busy, out=np.ones_like(time), where=busy > 0)
        later = means.grown(growth)
        later = later._replace(known=later.dof >= ENOUGH)
        shares = shares_against(goal.threats(later, snapshot.belief.chosen), time)
        time += amount * shares / (shares.sum() or 1.0)
    extra = time[:, 0] - held
    return np.where(extra > _NEGLIGIBLE * step, extra, 0.0)
