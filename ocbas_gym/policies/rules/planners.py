"""The rules by which `plan` splits one large step."""

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.observation.encoding import encode
from ocbas_gym.observation.layout import layout_for
from ocbas_gym.observation.unpack import unpack
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.rules.baselines import OCBAS, ShrunkOCBAS
from ocbas_gym.policies.rules.ocba_m import OCBAm
from ocbas_gym.policies.rules.threats import shares_against
from ocbas_gym.study.snapshot import Snapshot
from ocbas_gym.system.arrays import Floats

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
    """[design]: how the goal's planner splits a step, after the designs have `held` these times.

    The shares sum to 1. Unless `shrink`, it takes the sample variances as they are.
    """
    goal = snapshot.question.goal
    if isinstance(goal, ThreatGoal):
        shares = _step_by_step(goal, snapshot, held, step)
    else:
        shrunk, unshrunk = _AT_ONCE[goal.planner]
        shares = _at_once(shrunk() if shrink else unshrunk(), snapshot, held, step)
    shares = shares * snapshot.usable
    return shares / shares.sum() if shares.any() else snapshot.usable / snapshot.usable.sum()


def _at_once(rule: Policy, snapshot: Snapshot, held: Floats, step: float) -> Floats:
    layout = layout_for(snapshot.question, len(held))
    columns = encode(snapshot, layout)
    estimates = unpack(columns[: layout.plain_width])
    # The observation has these two only as float32.
    estimates.time[:, 0] = held / held.sum()
    estimates.step_time[0] = step / held.sum()
    return rule._respond(layout, columns, estimates, None, None)[0][:, 0]


def _step_by_step(goal: ThreatGoal, snapshot: Snapshot, held: Floats, step: float) -> Floats:
    """The rule over threats, in small steps, as if the means stayed as they are."""
    means = snapshot.belief.means
    busy = snapshot.busy
    time = held[:, None].copy()
    # Each step adds the same part to a typical design's time, so the first are the smallest.
    typical = float(np.median(held[snapshot.usable]))
    ends = typical * (1 + step / typical) ** np.linspace(0, 1, _SMALL_STEPS + 1)
    for amount in np.diff(ends):
        growth = np.divide(time, busy, out=np.ones_like(time), where=busy > 0)
        later = means.grown(growth)
        later = later._replace(known=later.freedom >= ENOUGH)
        shares = shares_against(goal.threats(later, snapshot.belief.chosen), time)
        time += amount * shares / (shares.sum() or 1.0)
    extra = time[:, 0] - held
    return np.where(extra > _NEGLIGIBLE * step, extra, 0.0)
