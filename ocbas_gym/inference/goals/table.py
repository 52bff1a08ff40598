"""The table of goals, and the one that a user's options ask for."""

from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError, design_count, unknown
from ocbas_gym.inference.goals.base import Goal
from ocbas_gym.inference.goals.best import Best
from ocbas_gym.inference.goals.constrained import Constrained
from ocbas_gym.inference.goals.pareto import Pareto
from ocbas_gym.inference.goals.ranking import Ranking
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.top import Top

# The first that is asked for is taken. `Best` needs no option, so it comes last.
GOALS: list[type[Goal]] = [
    Pareto,
    Constrained,
    Top,
    Best,
]


def goal_options() -> list[str]:
    return list(dict.fromkeys(option for goal in reversed(GOALS) for option in goal.options()))


def goal_for(options: dict[str, Any], maximize: bool) -> Goal:
    """Return the goal that these options ask for. They must not include any at their defaults."""
    kind = next(goal for goal in GOALS if goal.is_asked_for(options))
    for name, value in options.items():
        if name not in goal_options():
            raise unknown("option", name, goal_options())
        if name not in kind.options():
            others = [f"{o}={options[o]!r}" for o in options if o in kind.options() and options[o]]
            raise InputError(f"{name}={value!r} does not go with {' and '.join(others)}.")
    return kind(maximize=maximize, **options)


def by_threats(goal: Goal) -> ThreatGoal:
    """Return the goal in terms of threats. The best designs are the best under no constraints."""
    if isinstance(goal, Ranking):
        return Constrained(
            objective=goal.objective, tolerance=goal.tolerance, maximize=goal.maximize, top=goal.top
        )
    if not isinstance(goal, ThreatGoal):
        raise InputError(f"factors needs a goal that has threats, and {goal!r} has none.")
    return goal


def check_all_can_run(goal: Goal, designs: int) -> None:
    """Refuse a confidence about more designs than could all be run and compared."""
    most = limits.PARETO_DESIGNS if isinstance(goal, Pareto) else limits.DESIGNS
    if designs > most:
        raise InputError(
            f"A confidence covers every design, so each must run. For that the limit is "
            f"{most:,} designs, not {designs:,}. Give among='tried' (--among tried) to search "
            "first, and then select with that confidence among the designs that ran."
        )


def check_size(goal: Goal, designs: int, by_factors: bool) -> None:
    """Refuse too many designs. With factors the limits are higher, since fewer pairs are
    compared."""
    if not by_factors:
        design_count(designs)
        goal.check(designs)
        return
    goal.check(min(designs, limits.PARETO_DESIGNS))
    if (top := goal.most_chosen(1)) > limits.FACTORS_TOP:
        raise InputError(f"With factors, top may be at most {limits.FACTORS_TOP}, not {top:,}.")
    if isinstance(goal, Pareto) and designs > limits.DESIGNS:
        raise InputError(
            f"With factors, a Pareto set may be of at most {limits.DESIGNS:,} designs, not "
            f"{designs:,}. Take coarser levels."
        )
