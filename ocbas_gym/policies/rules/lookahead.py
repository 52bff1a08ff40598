"""What the one-step lookahead rules share."""

from abc import abstractmethod

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.support.arrays import Floats


class Lookahead(Policy):
    """Scores each design by the gain from the whole step, and gives the step to the highest."""

    ignores_budget = True

    @staticmethod
    @abstractmethod
    def _scores(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
        """Return the value of `extra` more replications of each design, per unit time."""

    def _shares(self, estimates: Estimates) -> Floats:
        if estimates.whole_replications:
            extra = np.tile(estimates.step_replications, (len(estimates.gap), 1))
        else:
            extra = np.maximum(estimates.step_time / estimates.mean_time, 1.0)
        scores = self._scores(estimates, steady_variances(estimates).steady, extra)
        return (scores == scores.max(axis=0)).astype(np.float64)
