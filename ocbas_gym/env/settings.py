"""From an id and a user's options to a checked description of an episode."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any

from ocbas_gym import limits
from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM
from ocbas_gym.errors import InputError, flag, number, one_of, positive, unknown, whole
from ocbas_gym.problems.base import Problem


@dataclass(frozen=True)
class Settings:
    """Every field but `problem` is an option of every id. envs/README.md explains them."""

    problem: Problem
    budget: float
    warmup: float
    step_budget: float
    warmup_replications: int
    step_replications: int = 10
    grant: str = "time"
    action: str = "shares"
    reward: str = "correct"
    shuffle: bool = True

    def __post_init__(self) -> None:
        most = limits.REPLICATIONS_PER_GRANT
        checked = {
            "budget": positive("budget", self.budget),
            "warmup": number("warmup", self.warmup),
            "step_budget": positive("step_budget", self.step_budget),
            "warmup_replications": whole("warmup_replications", self.warmup_replications, 0, most),
            "step_replications": whole("step_replications", self.step_replications, 1, most),
            "grant": one_of("grant", self.grant, ("time", "replications")),
            "action": one_of("action", self.action, ("shares", "design")),
            "reward": one_of(
                "reward", self.reward, ("correct", "opportunity_cost", "dense", "informed")
            ),
            "shuffle": flag("shuffle", self.shuffle),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.problem.true_means is None and self.reward != "dense":
            raise InputError(
                f"reward={self.reward!r} needs the true means, which this problem does not have. "
                "Use reward='dense', or give the Simulator its true_means."
            )
        if self.reward == "informed" and not self.problem.drawn:
            raise InputError(
                "reward='informed' needs the prior that the instance was drawn from, which only "
                "OCBAS-Train-v0 and OCBAS-Random-v0 have. Use reward='dense' or 'correct'."
            )
        self._check_sizes()

    def _check_sizes(self) -> None:
        if self.budget < self.warmup_time * (1 - 1e-12):
            option = "warmup_replications" if self.whole_replications else "warmup"
            raise InputError(
                f"A budget of {self.budget:g} is below the warm-up, which takes "
                f"{self.warmup_time:g} ({self.problem.size} designs, "
                f"{option}={getattr(self, option):g}). Raise the budget or lower {option}."
            )
        if self.steps > limits.STEPS:
            option = "step_replications" if self.whole_replications else "step_budget"
            raise InputError(
                f"A budget of {self.budget:g} takes {self.steps:.3g} steps; the limit is "
                f"{limits.STEPS:,}. Raise {option} or lower the budget."
            )
        if self.replications_per_grant > limits.REPLICATIONS_PER_GRANT:
            raise InputError(
                f"One step or warm-up could hold {self.replications_per_grant:.3g} replications; "
                f"the limit is {limits.REPLICATIONS_PER_GRANT:,}. Lower the step and the warm-up, "
                "or check that the budget and the run times are in the same unit."
            )

    @property
    def whole_replications(self) -> bool:
        return self.grant == "replications"

    @property
    def warmup_time(self) -> float:
        """What the warm-up takes: on average under replication grants, and 0 if that is unknown."""
        if not self.whole_replications:
            return self.problem.size * self.warmup
        times = self.problem.mean_times
        return 0.0 if times is None else self.warmup_replications * float(times.sum())

    @property
    def steps(self) -> float:
        """Roughly how many steps an episode has."""
        step, times = self.step_budget, self.problem.mean_times
        if self.whole_replications and times is not None:
            step = self.step_replications * float(times.mean())
        return (self.budget - self.warmup_time) / step

    @property
    def replications_per_grant(self) -> float:
        """The most replications to expect of one step or of the warm-up; 1 if that is unknown."""
        if self.whole_replications:
            return max(self.step_replications, self.problem.size * self.warmup_replications)
        if self.problem.mean_times is None:
            return 1.0
        rates = 1 / self.problem.mean_times
        return float(
            max(min(self.step_budget, self.budget) * rates.max(), self.warmup * rates.sum())
        )

    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COMMON_OPTIONS}


_COMMON_OPTIONS = [field.name for field in fields(Settings) if field.name != "problem"]


def _factory(env_id: str) -> Callable[..., Problem]:
    module, name = BUILT_IN[env_id].problem.split(":")
    return getattr(import_module(f"ocbas_gym.problems.{module}"), name)


def own_options(env_id: str) -> dict[str, Any]:
    """The options that only this id has, with their defaults."""
    if env_id == CUSTOM:
        return {"problem": None}
    return {p.name: p.default for p in inspect.signature(_factory(env_id)).parameters.values()}


def settings_for(env_id: str, options: dict[str, Any]) -> Settings:
    """An option left out, or given as None, takes the id's default."""
    own = own_options(one_of("environment", env_id, [*BUILT_IN, CUSTOM]))
    for name in options:
        if name not in own and name not in _COMMON_OPTIONS:
            raise unknown(f"{env_id} option", name, [*own, *_COMMON_OPTIONS])
    given = {name: value for name, value in options.items() if value is not None}
    if env_id == CUSTOM:
        return Settings(**_custom_defaults(given.get("problem"), given.get("budget")) | given)
    entry = BUILT_IN[env_id]
    problem = _factory(env_id)(**{name: given.pop(name) for name in own if name in given})
    defaults: dict[str, Any] = {
        "budget": entry.budget_per_design * problem.size * problem.budget_scale,
        "warmup": entry.warmup,
        "step_budget": entry.step_budget,
        "step_replications": entry.step_replications,
        "warmup_replications": entry.warmup_replications,
    }
    return Settings(problem, **defaults | given)


def pace_from_budget(budget: float, designs: int) -> tuple[float, float]:
    """A warm-up and step in the paper's proportions: 50 and 100, of 10,000 for 10 designs."""
    return budget / (20 * designs), budget / (10 * designs)


def _custom_defaults(problem: Any, budget: Any) -> dict[str, Any]:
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
    return {"warmup": warmup, "step_budget": step, "warmup_replications": replications}
