"""The rules by which `plan` splits one large step."""

from collections.abc import Callable

import numpy as np

from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.baselines import OCBAS, ShrunkOCBAS
from ocbas_gym.policies.ocba_m import OCBAm
from ocbas_gym.policies.threats import time_shares
from ocbas_gym.study.summary import StudySummary
from ocbas_gym.study.unpack import estimates_in
from ocbas_gym.system.arrays import Floats, Floats32

_SMALL_STEPS = 100
_NEGLIGIBLE = 1e-4  # of the time to plan


class _UnshrunkOCBAS(OCBAS):
    _aims = True
    _pairs = True


class _UnshrunkOCBAm(OCBAm):
    def _variances(self, estimates: Estimates) -> Floats:
        return estimates.variance


Planner = Callable[[StudySummary, Floats32, Floats, float, bool], Floats]


def _at_once(shrunk: type[Policy], unshrunk: type[Policy]) -> Planner:
    """For a rule that has a target, which it can move toward in a step of any size."""

    def plan(_: StudySummary, columns: Floats32, held: Floats, step: float, shrink: bool) -> Floats:
        estimates = estimates_in(columns)
        # The observation has these two only as float32.
        estimates.time[:, 0] = held / held.sum()
        estimates.step_time[0] = step / held.sum()
        return (shrunk if shrink else unshrunk)()._respond(columns, estimates, None, None)[0][:, 0]

    return plan


def _step_by_step(
    summary: StudySummary, _: Floats32, held: Floats, step: float, shrink: bool
) -> Floats:
    """The rule over threats, in small steps, as if the means stayed as they are."""
    assert isinstance(summary.goal, ThreatGoal)
    means = summary.means
    busy = summary.tally.busy
    time = held[:, None].copy()
    # Each step adds the same part to a typical design's time, so the first are the smallest.
    typical = float(np.median(held[summary.usable]))
    ends = typical * (1 + step / typical) ** np.linspace(0, 1, _SMALL_STEPS + 1)
    for amount in np.diff(ends):
        growth = np.divide(time, busy, out=np.ones_like(time), where=busy > 0)
        later = means._replace(error=means.error / growth, replications=means.replications * growth)
        threats = summary.goal.threats(later, summary.chosen)
        shares = time_shares(np.sqrt(threats.separation), threats.part, time)
        time += amount * shares / (shares.sum() or 1.0)
    extra = time[:, 0] - held
    return np.where(extra > _NEGLIGIBLE * step, extra, 0.0)


_PLANNERS: dict[str, Planner] = {
    "ocbas-shrunk": _at_once(ShrunkOCBAS, _UnshrunkOCBAS),
    "ocba-m": _at_once(OCBAm, _UnshrunkOCBAm),
    "threats": _step_by_step,
}


def planned_shares(
    summary: StudySummary, columns: Floats32, held: Floats, step: float, shrink: bool
) -> Floats:
    """[design]: how the goal's planner splits a step, after the designs have `held` these times.

    The shares sum to 1. Unless `shrink`, it takes the sample variances as they are.
    """
    shares = _PLANNERS[summary.goal.planner](summary, columns, held, step, shrink)
    return shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))
