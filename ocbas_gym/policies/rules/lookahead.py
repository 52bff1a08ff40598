"""What the one-step lookahead rules share."""

from abc import abstractmethod

import numpy as np

from ocbas_gym.beliefs.one_output.estimates import Estimates
from ocbas_gym.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.system.arrays import Floats


class Lookahead(Policy):
    """Asks what each design would gain from the whole step, and gives it to the highest."""

    ignores_budget = True

    @staticmethod
    @abstractmethod
    def _scores(estimates: Estimates, variance: Floats, extra: Floats) -> Floats:
        """What `extra` more replications of each design are worth, per unit time."""

    def _shares(self, estimates: Estimates) -> Floats:
        if estimates.whole_replications:
            extra = np.tile(estimates.step_replications, (len(estimates.gap), 1))
        else:
            extra = np.maximum(estimates.step_time / estimates.mean_time, 1.0)
        scores = self._scores(estimates, steady_variances(estimates).steady, extra)
        return (scores == scores.max(axis=0)).astype(np.float64)
