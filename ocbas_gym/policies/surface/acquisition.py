"""The acquisition function: which runs do most, per unit of time, to settle the threats."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import blas

from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.surface.belief import SurfaceBelief
from ocbas_gym.inference.surface.surrogate import Rivals, Surrogate, log_weights
from ocbas_gym.space.search_space import distances
from ocbas_gym.support.arrays import Floats, Ints

Runs: TypeAlias = list[tuple[int, int]]  # designs, each with its number of replications, in order

_SHORTLIST = 150  # rivals
_QUICK = 50  # designs that are offered beside those
_LEADERS = 1 / 3  # of the picks, at most
_SLOW = 2.0  # times the mean time of a run
_MOST_PICKS = 4  # times as many as were planned, if the picks turn out to be quick
# See `Step`. The model is fitted mostly to the choice's branch, and is too sure of the others.
_GREED_ELSEWHERE = 0.3
# A pick has no more runs than bring the variance of their mean to this share of the posterior's.
_PRECISE = 0.1
_LEAST_NOISE = 1e-7  # of a model's variance


class Step(NamedTuple):
    time: float
    picks: int  # how many times a design is picked, unless that would give it too few replications
    least: int  # replications for each pick
    pending: Pending
    greed: float = 1.0  # the factor on each threat's z²: above 1, remote threats count for less
    thrift: float = 1.0  # the factor on an untried design's value: below 1, fewer are tried


def best_runs(surrogate: Surrogate, step: Step) -> Runs:
    """Fill a step greedily. Each pick assumes that the earlier ones have ended and changed no mean.

    A design that the models would choose comes first, if it has not run and is not too slow.
    """
    data = surrogate.data
    rivals = _shortlist(surrogate, step.greed)
    designs = np.append(surrogate.chosen, rivals.designs)
    designs = np.append(designs, _quick_designs(surrogate, designs))
    if not (offered := len(designs)):
        return []
    awaited = step.pending.designs
    awaited = awaited[np.argsort(-step.pending.of(awaited), kind="stable")[:_SHORTLIST]]
    designs = np.append(designs, np.setdiff1d(awaited, designs))
    pending = step.pending.of(designs)
    belief = surrogate.belief(designs)

    weight = _weights(surrogate, belief, rivals, step.greed)
    weight = np.append(weight, np.zeros(len(designs) - len(weight)))
    outputs = []
    for output, model in belief.models.items():
        noise = model.noise_at(belief.mean[output, :, 0]) / model.scale**2 + _LEAST_NOISE
        as_gaps = len(surrogate.chosen) == 1 and surrogate.goal.outputs[output].limit is None
        covariance = model.relative_covariance(belief.points)
        outputs.append(VarianceReduction(covariance, noise, weight, as_gaps))
    for place in np.flatnonzero(pending).tolist():
        for each in outputs:
            each.assume(place, pending[place])

    time = data.times_of(designs)
    success_rate = data.success_rates(designs)
    counts = np.round(step.time / step.picks / time)
    useful = np.max([each.runs_to_be_precise() for each in outputs], axis=0)
    counts = np.maximum(np.minimum(counts, 0 if data.seems_noise_free else useful), step.least)
    counts[(success_rate < 1) & (data.successes_of(designs) == 0)] = step.least  # it may only fail
    is_new = data.runs_of(designs) + pending < min(step.least, ENOUGH)
    is_affordable = counts * time <= max(_LEADERS * step.time, _SLOW * step.least * data.run_time)
    leaders = np.flatnonzero(surrogate.goal.includes(belief.mean)[:, 0] & is_new & is_affordable)
    first = leaders[np.argsort(-weight[leaders])][: int(_LEADERS * step.picks)].tolist()
    runs: Runs = []
    left = step.time
    while left > 0 and len(runs) < _MOST_PICKS * step.picks:
        value = success_rate * sum(each.value(counts) for each in outputs) / (counts * time)
        value[is_new] *= step.thrift
        if data.seems_noise_free and is_new[:offered].any():
            value[~is_new] = -1
        pick = first.pop(0) if first else int(value[:offered].argmax())
        for each in outputs:
            each.assume(pick, counts[pick])
        runs.append((int(designs[pick]), int(counts[pick])))
        is_new[pick] = False
        left -= counts[pick] * time[pick]
    return runs


def _shortlist(surrogate: Surrogate, greed: float) -> Rivals:
    rivals, chosen = surrogate.rivals, surrogate.chosen
    groups = surrogate.data.space.branches(rivals.designs)
    is_elsewhere = ~np.isin(groups, surrogate.data.space.branches(chosen)) & bool(chosen.size)
    greeds = np.where(is_elsewhere, _GREED_ELSEWHERE, greed)
    rivals = rivals._replace(log_weight=rivals.log_weight - (greeds - 1) * rivals.evidence)
    if surrogate.is_a_pareto_set and chosen.size:
        groups = np.unique(groups, return_inverse=True)[1] * len(chosen)
        groups += _nearest_members(surrogate, rivals.designs)
    return surrogate.shortlist(_by_group(rivals, groups), _SHORTLIST)


def _quick_designs(surrogate: Surrogate, listed: Ints) -> Ints:
    """Return further designs that are no threat, but may say something of those that are, and in
    far less time."""
    rivals = surrogate.rivals
    if not surrogate.data.times_differ:
        return listed[:0]
    rivals = rivals.only(np.flatnonzero(~np.isin(rivals.designs, listed)))
    priority = np.log(surrogate.data.times_of(rivals.designs)) + np.log1p(rivals.evidence)
    return rivals.designs[priority.argsort()[:_QUICK]]


def _nearest_members(surrogate: Surrogate, designs: Ints) -> Ints:
    """Return the place of the Pareto set's member whose predictions are nearest each design's."""
    belief = surrogate.belief(np.append(surrogate.chosen, designs))
    costs = belief.mean[: len(surrogate.goal.objectives), :, 0].T
    members, others = np.split(costs, [len(surrogate.chosen)])
    span = np.ptp(members, axis=0)
    span[span == 0] = 1
    return distances(others / span, members / span).argmin(axis=1)


def _by_group(rivals: Rivals, groups: Ints) -> Rivals:
    """Weigh each branch of the space, and each part of a Pareto front, by its most threatening
    design and not by how many designs it has."""
    if len(labels := np.unique(groups)) < 2:
        return rivals
    log_weight = rivals.log_weight.copy()
    for label in labels:
        own = log_weight[groups == label]
        log_weight[groups == label] = own - np.logaddexp.reduce(own) + own.max()
    return rivals._replace(log_weight=log_weight + rivals.log_weight.max() - log_weight.max())


def _weights(surrogate: Surrogate, belief: SurfaceBelief, rivals: Rivals, greed: float) -> Floats:
    """Return the weights of the chosen designs, followed by those of the rivals.

    Close rivals rise and fall together, so all their threats together count as much as the worst.
    A chosen design's weight is its share in those threats, plus that of its own.
    """
    size = len(surrogate.chosen)
    threats = surrogate.threats(belief)
    with np.errstate(divide="ignore"):
        log_part = np.log(threats.part[:, 0])
        in_theirs = (log_weights(belief, greed * threats.separation) + log_part)[:size]
    own = log_weights(belief, greed * 2 * threats.evidence)[:size]
    together = np.logaddexp.reduce(rivals.log_weight - rivals.log_weight.max(initial=-np.inf))
    together = max(together, 0.0)
    chosen = np.logaddexp(in_theirs - together, own - np.log(max(size, 1)))
    log_weight = np.append(chosen, rivals.log_weight - together)
    return np.exp(log_weight - log_weight.max())


class VarianceReduction:
    """For one output, the weighted sum of the targets' relative reductions in posterior variance.

    A target is a design's mean or, with `as_gaps`, its gap from the first design.
    """

    def __init__(self, covariance: Floats, noise: Floats, weight: Floats, as_gaps: bool) -> None:
        self._covariance = np.ascontiguousarray(covariance)  # so that BLAS updates it in place
        self._noise = noise  # the variance of one result
        with_designs = covariance.copy()  # [target, design]
        variance = covariance.diagonal().copy()
        if as_gaps:
            with_designs -= covariance[0]
            variance += covariance[0, 0] - 2 * covariance[0]
        self._targets = with_designs * np.sqrt(weight / np.maximum(variance, 1e-12))[:, None]

    def value(self, counts: Floats) -> Floats:
        """Return the reduction that each design would give with so many more replications."""
        variance = self._covariance.diagonal() + self._noise / counts
        value: Floats = np.einsum("ij,ij->j", self._targets, self._targets) / variance
        return value

    def runs_to_be_precise(self) -> Floats:
        """Return for each design the replications, after which more would say little."""
        return np.ceil(self._noise / (_PRECISE * np.maximum(self._covariance.diagonal(), 1e-12)))

    def assume(self, design: int, count: float) -> None:
        """Condition on so many more replications of a design."""
        own = self._covariance[design].copy()
        gain = own / (own[design] + self._noise[design] / count)
        blas.dger(-1.0, gain, self._targets[:, design].copy(), a=self._targets.T, overwrite_a=True)
        blas.dger(-1.0, gain, own, a=self._covariance.T, overwrite_a=True)
