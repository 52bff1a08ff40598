"""Turning an id and a user's options into the settings of an episode."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM
from ocbas_gym.env.settings import OPTIONS, Settings
from ocbas_gym.errors import InputError, OptionError, one_of, positive, unknown
from ocbas_gym.inference.endings import Ending
from ocbas_gym.inference.pace import (
    TASK_STEPS,
    WARMUP_REPLICATIONS,
    pace_from_budget,
    pace_from_run_time,
)
from ocbas_gym.inference.question import Question, question_options
from ocbas_gym.problems.base import Problem
from ocbas_gym.problems.families.own import Family, Listed
from ocbas_gym.support.arrays import Floats

_UNEQUAL_TIMES = 10  # the ratio of the slowest design's mean time to the quickest's
_STEPS_OF_A_THIN_BUDGET = 40


def _factory(env_id: str) -> Callable[..., Problem]:
    module, name = BUILT_IN[env_id].problem.split(":")
    return getattr(import_module(f"ocbas_gym.problems.{module}"), name)


def own_options(env_id: str) -> dict[str, Any]:
    """Return the options that only this id has, with their defaults."""
    if env_id == CUSTOM:
        return {"problem": None, "split": None}
    return {p.name: p.default for p in inspect.signature(_factory(env_id)).parameters.values()}


def settings_for(env_id: str, options: dict[str, Any], **preferred: Any) -> Settings:
    """Return the settings. A missing or None option takes the `preferred` value or the default."""
    own = own_options(one_of("environment", env_id, [*BUILT_IN, CUSTOM]))
    known = list(dict.fromkeys([*own, *OPTIONS, *question_options()]))
    for name in options:
        if name not in known:
            error = unknown(f"{env_id} option", name, known)
            raise OptionError(f"{error} (It got an unexpected keyword argument {name!r}.)")
    given = {name: value for name, value in options.items() if value is not None}
    ending = Question.of({"confidence": given.get("confidence")}).ending
    if env_id != CUSTOM:
        given = _own_defaults(BUILT_IN[env_id].options, given) | given
    further = {name: given.pop(name) for name in list(given) if name not in (*own, *OPTIONS)}
    if env_id == CUSTOM:
        given["problem"] = problem = custom_problem(given.get("problem"), given.pop("split", None))
        if isinstance(problem, Family):
            given = _own_defaults(problem.defaults, further) | given
        usual = _custom_defaults(given, ending, timed="deadline" in further)
        needed = {name: usual[name] for name in ("grant", "clocks") if name in usual}
        return Settings(**usual | preferred | needed | given, further=further)
    entry = BUILT_IN[env_id]
    problem = _factory(env_id)(**{name: given.pop(name) for name in own if name in given})
    usual_budget = entry.budget_per_design * problem.size * problem.budget_scale
    defaults: dict[str, Any] = {
        "budget": usual_budget * ending.budget_multiple,
        "warmup": entry.warmup,
        "step_budget": entry.step_budget,
        "step_replications": entry.step_replications,
        "warmup_replications": entry.warmup_replications,
        "shuffle": entry.shuffle,
    }
    defaults["steps_in_budget"] = 0 if "step_budget" in given else entry.steps
    return Settings(problem, **defaults | preferred | given, further=further, env_id=env_id)


def _own_defaults(options: Mapping[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return an id's default options, without its tolerances if the user names other objectives."""
    dropped = ["tolerance"] if "objective" in given else []
    return {name: value for name, value in options.items() if name not in dropped}


def custom_problem(given: Any, split: str | None = None) -> Problem:
    """Return the problem of the custom id. A list of problems becomes a family."""
    if given is None:
        raise InputError(f"{CUSTOM} needs problem=, such as a Normal from ocbas_gym.problems.")
    problem = given if isinstance(given, Problem) else Listed(given)
    if split is None:
        return problem
    if isinstance(problem, Listed) or not isinstance(problem, Family):
        raise InputError("split needs the problem to be an ocbas_gym.problems.Family.")
    return problem.on_split(split)


def _custom_defaults(given: dict[str, Any], ending: Ending, timed: bool) -> dict[str, Any]:
    problem = given["problem"]
    if "budget" not in given:
        raise InputError(f"{CUSTOM} needs budget=, the total time, in the unit of the run times.")
    budget = positive("budget", given["budget"])
    if problem.mean_times is None:
        warmup, step = pace_from_budget(budget, problem.size)
        replications = WARMUP_REPLICATIONS
    else:
        run_time = float(problem.mean_times.mean())
        warmup, step = pace_from_run_time(run_time, budget, problem.size)
        replications = round(warmup / run_time)
    defaults = {"warmup": warmup, "step_budget": step, "warmup_replications": replications}
    if has_splits := isinstance(problem, Family) and not isinstance(problem, Listed):
        defaults |= {"shuffle": False, "clocks": True}
    is_open = has_splits or not given.keys() & {"warmup", "warmup_replications"}
    if problem.mean_times is not None and warmup < run_time and is_open:
        return defaults | _without_warmup(problem, problem.mean_times, given, timed)
    paced = "warmup" in given and "step_budget" in given
    if ending.early and problem.mean_times is None and not paced:
        if given.get("grant") == "time" or timed:
            raise InputError(
                "Under a confidence the budget is only a cap, so it cannot set the step size. With "
                "grant='time' and unknown run times, give warmup and step_budget."
            )
        return defaults | {"grant": "replications"}
    return defaults


def _without_warmup(
    problem: Problem, times: Floats, given: dict[str, Any], timed: bool
) -> dict[str, Any]:
    """Return the defaults for a budget so small that a warm-up would give most designs no result.

    They are those of the built-in families: whole runs, unless a long run may need to be paused.
    """
    runs = given["budget"] / times.mean()
    defaults = {
        "warmup": 0,
        "warmup_replications": 0,
        "step_replications": max(round(runs / _STEPS_OF_A_THIN_BUDGET), 1),
        "steps_in_budget": 0 if "step_budget" in given else TASK_STEPS,
        "shuffle": not problem.drawn,
    }
    hands_out_time = timed or "step_budget" in given or times.max() > _UNEQUAL_TIMES * times.min()
    return defaults if hands_out_time else defaults | {"grant": "replications"}
