"""A goal in one file: every design whose mean is under a threshold."""

from dataclasses import dataclass

import numpy as np

from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.threats import one_for_each_design


@dataclass(frozen=True, kw_only=True)
class BelowThreshold(ThreatGoal):
    threshold: float

    title = "Designs under the threshold"

    def includes(self, costs):
        return costs[0] < self.threshold

    def mistakes(self, costs, chosen):
        far_enough = np.abs(costs[0] - self.threshold) >= self.tolerance
        return far_enough & (self.includes(costs) != chosen)

    def threats(self, means, chosen):
        return one_for_each_design(means, np.abs(means.mean[0] - self.threshold), self.tolerance)
