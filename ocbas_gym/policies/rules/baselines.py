"""The three policies that the paper compares, and two variations on OCBAS."""

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.rules.theorem2 import theorem2
from ocbas_gym.policies.targets import toward
from ocbas_gym.support.arrays import Floats


class EA(Policy):
    """Equal allocation: the same time for every design."""

    name = "ea"
    summary = "equal allocation"
    ignores_budget = True
    _needs_two_replications = False
    _aims = False
    _heeds_deadline = False

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        return None

    def _shares(self, estimates: Estimates) -> Floats:
        return toward(np.ones_like(estimates.time), estimates)


class OCBA(Policy):
    """Theorem 2 with unit times: it splits replications, blind to how long they take."""

    name = "ocba"
    summary = "OCBA: Theorem 2 with unit times, in whole replications"
    grant = "replications"
    _aims = False
    _pairs = False
    _heeds_deadline = False
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        unit_times = np.ones_like(estimates.time)
        replications = theorem2(estimates.gap, estimates.variance, unit_times, estimates.leader)
        return toward(replications * estimates.mean_time, estimates)


class OCBAS(Policy):
    """Jia's Algorithm 1: Theorem 2 on the sample means, variances and mean times."""

    name = "ocbas"
    summary = "Jia's OCBAS"
    _aims = False
    _pairs = False
    _heeds_deadline = False
    ignores_budget = True

    def _shares(self, estimates: Estimates) -> Floats:
        times = theorem2(estimates.gap, estimates.variance, estimates.mean_time, estimates.leader)
        return toward(times, estimates)


class CappedOCBAS(OCBAS):
    """Theorem 2 under a deadline. No design's share of a step exceeds the cap, and the others share
    the excess in the same ratios. With no deadline it is OCBAS."""

    name = "ocbas-capped"
    summary = "OCBAS, with each share capped so that the budget fits in a deadline"
    _heeds_deadline = True

    def is_meant_for(self, goal: Question) -> bool:
        return super().is_meant_for(goal) and goal.deadline is not None


class ShrunkOCBAS(OCBAS):
    """OCBAS with variances that are shrunk toward those of the designs near the lead."""

    name = "ocbas-shrunk"
    summary = "OCBAS with steadier variances"
    _aims = True
    _pairs = True
    _heeds_deadline = True

    def _shares(self, estimates: Estimates) -> Floats:
        return super()._shares(estimates._replace(variance=steady_variances(estimates).steady))
