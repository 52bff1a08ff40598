"""The table of goals, and the one that a user's options ask for."""

from typing import Any

from ocbas_gym.errors import InputError, unknown
from ocbas_gym.goals.base import Goal
from ocbas_gym.goals.best import Best
from ocbas_gym.goals.constrained import Constrained
from ocbas_gym.goals.pareto import Pareto
from ocbas_gym.goals.top import Top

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
    """`options` holds only those that are not at their defaults."""
    kind = next(goal for goal in GOALS if goal.is_asked_for(options))
    for name, value in options.items():
        if name not in goal_options():
            raise unknown("option", name, goal_options())
        if name not in kind.options():
            others = [f"{o}={options[o]!r}" for o in options if o in kind.options() and options[o]]
            raise InputError(f"{name}={value!r} does not go with {' and '.join(others)}.")
    return kind(maximize=maximize, **options)
