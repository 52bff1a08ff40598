"""The default warm-up and step, and the check that a warm-up fits the budget."""

from typing import NamedTuple

from ocbas_gym.errors import InputError

# The paper's, for designs whose replications take 10 each: a warm-up of 50 and steps of 100.
WARMUP_REPLICATIONS = 5
STEP_REPLICATIONS = 10
# And as parts of an equal share of its budget, which is 10,000 for 10 designs.
_WARMUPS_IN_A_SHARE = 20
_STEPS_IN_A_SHARE = 10
FAMILY_STEP = 4  # runs, where the whole budget is about 160
TASK_STEPS = 50  # in a budget, on a family whose run times are very unequal

SPENT = 1 - 1e-12  # of an amount of time: the rest is only the rounding of a sum


class Pace(NamedTuple):
    warmup: float  # the time that each design gets first
    step: float  # the time that is then handed out at once


def pace_from_budget(budget: float, designs: int) -> Pace:
    """Return the default pace for run times that are not known in advance."""
    return Pace(budget / (_WARMUPS_IN_A_SHARE * designs), budget / (_STEPS_IN_A_SHARE * designs))


def pace_from_run_time(run_time: float, budget: float, designs: int) -> Pace:
    warmup = min(WARMUP_REPLICATIONS * run_time, longest_warmup(budget, designs))
    return Pace(warmup, STEP_REPLICATIONS * run_time)


def longest_warmup(budget: float, designs: int) -> float:
    """Return the longest default warm-up, which leaves half of the budget to the policy."""
    return budget / (2 * designs)


def check_warmup(budget: float, takes: float, designs: int, option: str, value: float) -> None:
    if budget < takes * SPENT:
        raise InputError(
            f"A budget of {budget:g} is below the warm-up, which takes {takes:g} ({designs} "
            f"designs, {option}={value:g}). Raise the budget or lower {option}."
        )
