"""From an id and a user's options to the settings of an episode."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM
from ocbas_gym.env.settings import OPTIONS, Settings
from ocbas_gym.errors import InputError, one_of, positive, unknown
from ocbas_gym.problems.base import Problem

_CAP = 10  # under a confidence, an id's default budget is this many times its usual one


def _factory(env_id: str) -> Callable[..., Problem]:
    module, name = BUILT_IN[env_id].problem.split(":")
    return getattr(import_module(f"ocbas_gym.problems.{module}"), name)


def own_options(env_id: str) -> dict[str, Any]:
    """The options that only this id has, with their defaults."""
    if env_id == CUSTOM:
        return {"problem": None}
    return {p.name: p.default for p in inspect.signature(_factory(env_id)).parameters.values()}


def settings_for(env_id: str, options: dict[str, Any], **preferred: Any) -> Settings:
    """An option left out, or given as None, takes what is `preferred` or else the id's default."""
    own = own_options(one_of("environment", env_id, [*BUILT_IN, CUSTOM]))
    for name in options:
        if name not in own and name not in OPTIONS:
            raise unknown(f"{env_id} option", name, [*own, *OPTIONS])
    given = {name: value for name, value in options.items() if value is not None}
    if env_id == CUSTOM:
        return Settings(**preferred | _custom_defaults(given) | given)
    entry = BUILT_IN[env_id]
    problem = _factory(env_id)(**{name: given.pop(name) for name in own if name in given})
    cap = 1 if given.get("confidence") is None else _CAP
    defaults: dict[str, Any] = {
        "budget": entry.budget_per_design * problem.size * problem.budget_scale * cap,
        "warmup": entry.warmup,
        "step_budget": entry.step_budget,
        "step_replications": entry.step_replications,
        "warmup_replications": entry.warmup_replications,
    }
    return Settings(problem, **defaults | preferred | given)


def pace_from_budget(budget: float, designs: int) -> tuple[float, float]:
    """A warm-up and step in the paper's proportions: 50 and 100, of 10,000 for 10 designs."""
    return budget / (20 * designs), budget / (10 * designs)


def _custom_defaults(given: dict[str, Any]) -> dict[str, Any]:
    problem, budget = given.get("problem"), given.get("budget")
    if not isinstance(problem, Problem):
        raise InputError(
            f"{CUSTOM} needs problem= to be a Normal, Simulator or Replay from "
            f"ocbas_gym.problems, not {problem!r}."
        )
    if budget is None:
        raise InputError(f"{CUSTOM} needs budget=, the total time, in the unit of the run times.")
    budget = positive("budget", budget)
    warmup, step = pace_from_budget(budget, problem.size)
    replications = 5
    if problem.mean_times is not None:  # the paper's 5 and 10 replications, as far as they fit
        time = float(problem.mean_times.mean())
        warmup, step = min(5 * time, budget / (2 * problem.size)), 10 * time
        replications = round(warmup / time)
    defaults = {"warmup": warmup, "step_budget": step, "warmup_replications": replications}
    paced = "warmup" in given and "step_budget" in given
    if "confidence" in given and problem.mean_times is None and not paced:
        if given.get("grant") == "time":
            raise InputError(
                "Under a confidence the budget is only a cap, so it cannot set the pace. With "
                "grant='time' and unknown run times, give warmup and step_budget."
            )
        return defaults | {"grant": "replications"}
    return defaults
