"""Validating what is to be scored, before any of it runs."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.catalogue import CUSTOM, resolve
from ocbas_gym.env.defaults import custom_problem, settings_for
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError, positive, whole
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.declarations import check_fit, check_kinds, declared_kinds
from ocbas_gym.policies.family.base import Fitted
from ocbas_gym.problems.base import Problem


class Protocol(NamedTuple):
    env_id: str
    options: dict[str, Any]  # as given, and with the budget that defaults are taken from
    budgets: list[float]  # as asked for, in any order
    episodes: int
    seed: int

    def settings(self, policy: Any = None) -> Settings:
        """Return the settings for a policy: the user's options, and otherwise those that it
        declares."""
        problem = self.options.get("problem")
        if isinstance(problem, Problem) and all(m is None for m in problem.output_means.values()):
            raise InputError(
                "Scoring a policy needs the true means, which this problem does not have. Give the "
                "Simulator its true_means, or log some runs and use Replay.from_csv."
            )
        options = self.options
        if options.get("truth"):
            raise InputError(
                "truth=True shows the true means, so a score under it would mean nothing. It is "
                "for training. Leave it out here."
            )
        preferred = declared_kinds(policy)
        if not getattr(policy, "warms_up", True):
            preferred |= {"warmup": 0, "warmup_replications": 0}
        if not getattr(policy, "shares_seeds", True):
            options = options | {"common": False}
        # Without shuffling, a rule on a family would run only the first designs of the grid.
        if isinstance(policy, Policy | Fitted):
            preferred["shuffle"] = isinstance(policy, Policy)
        settings = settings_for(self.env_id, options, **preferred)
        if getattr(policy, "needs_factors", False) and not settings.problem.factors:
            raise InputError(
                f"{policy.name} learns from the designs' factors, and {self.env_id} has none. A "
                "problem of your own takes them as factors=."
            )
        if not settings.has_truth:
            raise InputError("Scoring a policy needs true_means for every output of the goal.")
        if isinstance(policy, Fitted):
            policy.prepare_for(settings)
        dataclasses.replace(settings, budget=min(self.budgets, default=settings.budget))
        check_kinds(policy, settings.view, settings.answer)
        observations = settings.new_view(1).observation_space()
        check_fit(policy, settings.problem.size, settings.question, observations)
        return dataclasses.replace(settings, budget=max(self.budgets, default=settings.budget))


def protocol_for(
    env_id: str, budgets: Any, episodes: int, seed: int, options: dict[str, Any], policies: int = 1
) -> Protocol:
    """Return the validated protocol. Without `budgets`, it has only the environment's own."""
    (env_id, given) = resolve(env_id, options)
    if env_id == CUSTOM:  # so that a family is put together only once
        given["problem"] = custom_problem(given.get("problem"), given.get("split"))
    asked = _budgets(budgets)
    if asked:
        given.setdefault("budget", max(asked))
    episodes = whole("episodes", episodes, 1, limits.EPISODES)
    protocol = Protocol(env_id, given, asked, episodes, whole("seed", seed, 0, limits.SEED))
    if (outcomes := episodes * len(asked or [0]) * policies) > limits.OUTCOMES:
        raise InputError(
            f"Episodes × budgets × policies is {outcomes:,}; the limit is {limits.OUTCOMES:,}."
        )
    if asked:
        return protocol
    # A budget that is given may be too small for a warm-up that some policies do without.
    budget = (
        positive("budget", given["budget"]) if "budget" in given else protocol.settings().budget
    )
    return protocol._replace(budgets=[budget])


def even_budgets(env_id: str, options: dict[str, Any]) -> list[float]:
    """Return the tenths of the environment's budget that are large enough for the warm-up."""
    settings = protocol_for(env_id, None, 1, 0, options).settings()
    if settings.question.ending.early:  # the budget is only a cap
        return [settings.budget]
    least = settings.warmup_time
    times = settings.problem.mean_times
    if "grant" not in options and times is not None:  # OCBA warms up by replications
        least = max(least, settings.warmup_replications * float(times.sum()))
    tenths = [settings.budget * tenth / 10 for tenth in range(1, 10)]
    return [*(budget for budget in tenths if budget >= least), settings.budget]


def _budgets(budgets: Any) -> list[float]:
    if budgets is None:
        return []
    listed = [budgets] if np.isscalar(budgets) else budgets
    if hasattr(listed, "__len__") and not 1 <= len(listed) <= limits.BUDGETS:
        raise InputError(f"Give from 1 to {limits.BUDGETS:,} budgets, not {len(listed):,}.")
    return [positive("A budget", budget) for budget in listed]
