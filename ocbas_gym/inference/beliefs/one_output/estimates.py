"""One output of a batch of episodes, as the allocation rules take it."""

from typing import NamedTuple

from ocbas_gym.support.arrays import Floats, Ints

# Stands in for a gap or a standard deviation of zero, so that every ratio is finite.
TINY = 1e-15
NEAR_ZERO = 1e-300  # keeps a divisor or the argument of a log above zero
LARGEST = 1e9  # that an observation shows


class Estimates(NamedTuple):
    """Times are fractions of the time spent, and values are in pooled standard deviations."""

    gap: Floats  # [design, episode], like the next four
    variance: Floats
    replications: Floats
    time: Floats  # granted so far
    mean_time: Floats
    leader: Ints  # [episode], like the next three: the last design with the best sample mean
    step_time: Floats
    step_replications: Floats
    budget_left: Floats
    whole_replications: bool  # of the whole batch, like the next
    single_design: bool
    cap: Floats  # [episode]: on any one share of the step. Empty unless a deadline is heeded


class Aim(NamedTuple):
    """The goal, as an observation shows it."""

    tolerance: Floats  # [episode], in the unit of the gaps
    risk: Floats  # [episode]: the stopping rule's bound on the chance of a wrong choice
    partner: Ints  # [episode]: the design that the others are paired with, or -1
    lead: Floats  # [design, episode], or no rows without pairing: see `pairing.Gap`
    top: int
    confidence: float  # 0 if the run ends with its budget
