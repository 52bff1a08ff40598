"""Scoring one policy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ocbas_gym.benchmark.protocol import Protocol, protocol_for
from ocbas_gym.benchmark.scheduling import run_episodes
from ocbas_gym.benchmark.starving import warn_if_starving
from ocbas_gym.env.held_out import is_held_out
from ocbas_gym.env.settings import Settings
from ocbas_gym.inference.beliefs.proportions import mean_margin, wilson
from ocbas_gym.policies.adapters.sampled import is_sampled
from ocbas_gym.policies.lookup import as_played, as_policy
from ocbas_gym.support.arrays import Bools, Floats
from ocbas_gym.support.display.progress import progress_bar
from ocbas_gym.support.parallel.pools import checked_workers


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One policy's scores. Each array has an entry for each budget, and the intervals are 95%.

    Attributes:
        budgets: The budgets.
        pcs: The fraction of correct selections, between `pcs_low` and `pcs_high`.
        opportunity_cost: The mean true difference between the selected design and the best.
        correct: Whether each selection was correct, as [budget, episode].
        held_out: False if the policy was trained on these instances, and None if it does not say.
        time: Under a confidence, the mean stopping time, between `time_low` and `time_high`.
        capped: Under a confidence, the fraction of episodes that reached the budget first.
        mistakes: Under constraints or several objectives, the mean number of designs that are
            wrongly included or left out. That is then the opportunity cost too.
    """

    policy: str
    budgets: Floats
    pcs: Floats
    pcs_low: Floats
    pcs_high: Floats
    opportunity_cost: Floats
    correct: Bools = field(repr=False)
    grant: str
    action: str
    held_out: bool | None
    view: str = "designs"
    time: Floats | None = None
    time_low: Floats | None = None
    time_high: Floats | None = None
    capped: Floats | None = None
    times: Floats | None = field(default=None, repr=False)  # [budget, episode]
    mistakes: Floats | None = None

    def budget_to_reach(self, pcs: float) -> float | None:
        """Return the budget from which the interpolated curve stays at `pcs` or above.

        The result is None if the curve ends below `pcs`. If it is never below, the result is the
        smallest budget, which is an upper bound.
        """
        order = np.argsort(self.budgets)
        return _reached_at(self.budgets[order], self.pcs[order], pcs)


def _reached_at(budgets: Floats, curve: Floats, pcs: float) -> float | None:
    below = np.flatnonzero(curve < pcs)
    if not below.size:
        return float(budgets[0])
    if below[-1] == len(curve) - 1:
        return None
    crossing = slice(below[-1], below[-1] + 2)
    return float(np.interp(pcs, curve[crossing], budgets[crossing]))


def part_needed(curve: Floats, pcs: float) -> float | None:
    """Return `budget_to_reach` as a fraction of the budget, for a curve at evenly spaced
    budgets."""
    return _reached_at(np.arange(1, len(curve) + 1) / len(curve), curve, pcs)


def evaluate(
    env_id: str,
    policy: Any,
    *,
    budgets: Iterable[float] | float | None = None,
    episodes: int = 10_000,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    deterministic: bool = True,
    **env_options: Any,
) -> Evaluation:
    """Estimate a policy's probability of correct selection (PCS) at each budget.

    Args:
        env_id: An environment id, such as "OCBAS-Smoke-v0".
        policy: A name from `ocbas list`, a weights file, a Stable-Baselines3 model or its .zip, an
            object with `predict`, an `Agent`, or a function of one observation.
        budgets: The budgets to score at. By default it is the environment's own.
        episodes: The number of episodes at each budget.
        seed: The episodes are those that `gym.make(env_id)` plays after `reset(seed=seed)`.
        workers: How many cores to use. The default is all. No result depends on it.
        executor: A `concurrent.futures` executor or a Dask client to run on.
        progress: Whether to show a progress bar.
        deterministic: If False, a model draws its actions as it did in training. The draws are
            seeded. The built-in policies make none.
        **env_options: Any options of `gym.make`, such as `common=True`.

    Returns:
        An `Evaluation`, whose `pcs`, `pcs_low` and `pcs_high` have an entry for each budget.

    Raises:
        InputError: If an option cannot be used, or the policy cannot run under the options.

    Example:
        >>> result = evaluate("OCBAS-Uniform-v0", "ocbas", budgets=[1_000, 8_000], episodes=500)
        >>> result.pcs.round(1).tolist()
        [0.6, 1.0]
    """
    protocol = protocol_for(env_id, budgets, episodes, seed, env_options)
    label, policy = as_policy(policy)
    policy = as_played(policy, deterministic)
    settings = protocol.settings(policy)
    workers = checked_workers(workers)
    with progress_bar(label, progress) as report:
        return evaluation_of(label, policy, settings, protocol, workers, executor, report)


def evaluation_of(
    label: str,
    policy: Any,
    settings: Settings,
    protocol: Protocol,
    workers: int | None,
    executor: Any,
    report: Callable[[float], None],
) -> Evaluation:
    rising, rows = np.unique(protocol.budgets, return_inverse=True)
    outcomes = run_episodes(
        settings,
        policy,
        rising.tolist(),
        protocol.episodes,
        protocol.seed,
        workers,
        executor,
        report,
    )
    warn_if_starving(label, outcomes.starved[-1], is_sampled(policy))
    correct = outcomes.correct[rows]
    mean_cost = outcomes.opportunity_cost.mean(axis=1)[rows]
    stopping: dict[str, Any] = {}
    if outcomes.time.size:
        times = outcomes.time[rows]
        mean = times.mean(axis=1)
        half = mean_margin(times)
        stopping = {"time": mean, "time_low": mean - half, "time_high": mean + half, "times": times}
        stopping["capped"] = outcomes.capped.mean(axis=1)[rows]
    return Evaluation(
        label,
        rising[rows],
        correct.mean(axis=1),
        *wilson(correct),
        opportunity_cost=mean_cost,
        correct=correct,
        grant=settings.grant,
        action=settings.action,
        held_out=is_held_out(settings, getattr(policy, "trained_on", None)),
        view=settings.view,
        mistakes=settings.question.goal.mistakes_behind(mean_cost),
        **stopping,
    )
