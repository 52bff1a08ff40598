"""Forking an episode into futures that are sampled from the posterior, given only its history."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.batch import Batch
from ocbas_gym.env.family_fork import belief_under, priors_for
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.inference.goals.table import by_threats
from ocbas_gym.problems.imagined import ForkBelief, Imagined
from ocbas_gym.support.arrays import Floats

if TYPE_CHECKING:
    from ocbas_gym.inference.surface.surrogate import Surrogate

_Drawing: TypeAlias = tuple[
    Callable[[Floats], Floats], Floats
]  # the first two fields of a `ForkBelief`
_QUICKEST = 1e-3  # of the mean run time: no design is taken to be quicker


def settings_of_a_fork(batch: Batch, prior: Any) -> Settings:
    """Return the settings for forks of a batch of one, without reading its truth or unfinished
    runs."""
    settings = batch.settings
    if settings.common:
        raise InputError(
            "fork samples each design's noise independently, so it does not go with common=True."
        )
    seated = batch.ledger.running.design[:, 0].astype(np.int64)
    signs = [output.sign for output in settings.question.goal.outputs]
    priors = priors_for(batch, prior)
    belief = belief_under(priors, batch) if priors else _guess(batch)
    return dataclasses.replace(
        settings,
        problem=Imagined(settings.problem, seated, signs, belief, batch.present[:, 0]),
        shuffle=False,
        warmup=0,
        warmup_replications=0,
        reward="dense" if settings.reward == "informed" else settings.reward,
    )


def _guess(batch: Batch) -> ForkBelief:
    count, *_, busy, granted = (sums[:, 0].copy() for sums in batch.ledger.tally)
    if np.count_nonzero(count) < 2:
        raise InputError("fork needs results of two designs or more, to draw their means from.")
    known = batch.settings.known_costs[:, batch.ledger.running.design[:, 0]]
    usual_time = busy.sum() / count.sum() or 1.0
    mean_time = np.where(count > 0, busy / np.maximum(count, 1), usual_time)
    if not count.all() and (surrogate := _surrogate(batch, known)):
        true_costs, std = _by_the_models(surrogate)
        mean_time = surrogate.data.times_of(np.arange(len(count)))
    else:
        true_costs, std = _by_own_runs(batch, known)
    mean_time = np.maximum(mean_time, _QUICKEST * usual_time)
    next_time = np.maximum(mean_time, granted - busy + mean_time / 2)
    return ForkBelief(true_costs, std, ~np.isnan(known[:, 0]), mean_time, count, next_time)


def _independent(mean: Floats, error: Floats, normals: Floats) -> Floats:
    return mean[..., None] + error[..., None] * normals


def _by_own_runs(batch: Batch, known: Floats) -> _Drawing:
    """Use each design's own results. One that has none is drawn from the spread of the others."""
    belief = batch.study.snapshot(batch.progress).belief
    count = batch.ledger.tally.replications[:, 0]
    has_run = count > 0
    mean = belief.mean[..., 0].copy()
    error = belief.variance[..., 0].copy()
    variance = error * count
    usual = np.median(variance[:, has_run], axis=1, keepdims=True)
    variance[:, ~has_run] = usual
    error[:, ~has_run] = usual + mean[:, has_run].var(axis=1, keepdims=True)
    mean[:, ~has_run] = mean[:, has_run].mean(axis=1, keepdims=True)
    is_known = ~np.isnan(known)
    mean[is_known] = known[is_known]
    error[is_known] = variance[is_known] = 0
    return functools.partial(_independent, mean, np.sqrt(error)), np.sqrt(variance)


def _surrogate(batch: Batch, known: Floats) -> "Surrogate | None":
    """Fit models, if the designs have factors and enough of them have results."""
    from ocbas_gym.inference.surface.search_data import SearchData, known_in  # these load SciPy
    from ocbas_gym.inference.surface.surrogate import Surrogate
    from ocbas_gym.space.search_space import ListedSpace

    problem = batch.settings.problem
    if not problem.factors:
        return None
    if problem.size > limits.FORK_DESIGNS:
        raise InputError(
            f"fork draws the designs that have not run all together, so its limit is then "
            f"{limits.FORK_DESIGNS:,} designs, not {problem.size:,}."
        )
    table = problem.factors.table()[batch.ledger.running.design[:, 0]]
    space = ListedSpace(table, np.ones(problem.size, bool), seed=0)
    runs = batch.ledger.tally.replications[:, 0]
    measured = [each._replace(cubes=np.zeros((problem.size, 1))) for each in batch.measured]
    data = SearchData(space, measured, known_in(known), runs, np.zeros(len(runs)))
    goal = by_threats(batch.settings.question.goal)
    return Surrogate(goal, data) if data.are_enough else None


def _by_the_models(surrogate: "Surrogate") -> _Drawing:
    belief = surrogate.belief(np.arange(surrogate.data.space.listed))
    costs = belief.costs(belief.mean)[..., 0]
    std = np.zeros(costs.shape)
    for output, model in belief.models.items():
        noise = model.noise_at(belief.mean[output, :, 0])
        std[output] = np.sqrt(noise) / model.slope_at(costs[output])
    return belief.drawn_costs, std
