"""A rule that spends time where it most weakens the threats to the current answer."""

import numpy as np

from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.goals import threats
from ocbas_gym.inference.goals.threats import log_weight
from ocbas_gym.policies.rules.paired import Paired
from ocbas_gym.policies.targets import in_grant_units
from ocbas_gym.support.arrays import Array, Floats
from ocbas_gym.support.compiling.fast_math import exp, log
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import square

_FOCUS = 2  # chosen on OCBAS-Train-v0


@kernel
def time_shares(z: Array, part: Array, time: Floats) -> Floats:
    """Return shares of time. A design's value is its weighted part in the threats, divided by its
    time so far. As in `paired`, its time grows at a rate that rises steeply with that value. All
    arrays are [design, episode]."""
    designs, episodes = time.shape
    shares = np.empty((designs, episodes))
    most = np.full(episodes, -np.inf)
    for i in range(designs):
        for e in range(episodes):
            weight = log_weight(float(square(z[i, e])), part[i, e])
            shares[i, e] = weight - float(log(time[i, e]))  # the log of the value, for now
            most[e] = max(most[e], shares[i, e])
    for i in range(designs):
        for e in range(episodes):
            growth = float(exp(_FOCUS * (shares[i, e] - most[e])))
            shares[i, e] = max(time[i, e], NEAR_ZERO) * growth if part[i, e] > 0 else 0.0
    return shares


def shares_against(found: threats.ThreatTotals, time: Floats) -> Floats:
    """Return the `time_shares` for a goal's threats."""
    return time_shares(np.sqrt(found.separation), found.part, time)


class Threats(Paired):
    """Pursues any goal that is defined by its threats. For the single best design it is
    `paired`."""

    name = "threats"
    summary = "weakens the threats to the answer, per unit time; for limits and Pareto sets"
    _rule_without_threats = "paired"

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        return None

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        return in_grant_units(time_shares(parts.separation, parts.part, estimates.time), estimates)
