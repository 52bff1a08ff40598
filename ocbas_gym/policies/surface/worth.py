"""Which runs do most, for their time, to weaken the threats to a survey's answer."""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.beliefs.surface.belief import SurfaceBelief
from ocbas_gym.study.survey import Rivals, Survey, log_weights
from ocbas_gym.system.arrays import Floats

Runs: TypeAlias = list[tuple[int, int]]  # designs, each with its number of results, in order

_SHORTLIST = 200  # rivals
_LEADERS = 1 / 3  # of the picks, at most
_MOST_PICKS = 4  # times as many as were meant, if they turn out to be small
_LEAST_NOISE = 1e-7  # of a surface's variance


class Step(NamedTuple):
    time: float
    picks: int  # how many times a design is picked, unless that would give it too few results
    least: int  # results for each pick
    pending: Floats  # [design]: the results that are under way
    greed: float  # on each threat's z²: above 1, remote threats count for less
    thrift: float  # on the worth of a design that has not run: below 1, fewer are tried


def worthiest(survey: Survey, rivals: Rivals, step: Step) -> Runs:
    """One pick after another, each as if the earlier ones had ended and changed no mean.

    A design that the surfaces would choose comes first, if it has hardly run.
    """
    findings = survey.findings
    rivals = rivals._replace(log_weight=rivals.log_weight - (step.greed - 1) * rivals.evidence)
    rivals = survey.shortlist(rivals, _SHORTLIST)
    designs = np.append(survey.chosen, rivals.designs)
    if not (offered := len(designs)):
        return []
    awaited = np.argsort(-step.pending[step.pending > 0], kind="stable")[:_SHORTLIST]
    awaited = np.flatnonzero(step.pending)[awaited]
    designs = np.append(designs, np.setdiff1d(awaited, designs))
    belief = survey.belief(designs)

    size = len(survey.chosen)
    weight = _weights(survey, belief, rivals, step.greed)
    weight = np.append(weight, np.zeros(len(designs) - offered))
    errors = []
    for output, surface in belief.surfaces.items():
        noise = surface.noise_at(belief.mean[output, :, 0]) / surface.unit**2 + _LEAST_NOISE
        against_the_choice = size == 1 and survey.goal.outputs[output].limit is None
        covariance = surface.relative_covariance(designs)
        errors.append(_Errors(covariance, noise, weight, against_the_choice))
    for place in np.flatnonzero(step.pending[designs]).tolist():
        for each in errors:
            each.count_on(place, step.pending[designs[place]])

    time = findings.times_of(designs)
    works = findings.chances_to_work(designs)
    results = np.maximum(np.round(step.time / step.picks / time), step.least)
    results[(works < 1) & (findings.successes[designs] == 0)] = step.least  # it may only fail
    is_new = (findings.successes + findings.failures + step.pending)[designs] < ENOUGH
    leaders = np.flatnonzero(survey.goal.includes(belief.mean)[:, 0] & is_new)
    first = leaders[np.argsort(-weight[leaders])][: int(_LEADERS * step.picks)].tolist()
    runs: Runs = []
    left = step.time
    while left > 0 and len(runs) < _MOST_PICKS * step.picks:
        worth = works * sum(each.worth(results) for each in errors) / (results * time)
        worth[is_new] *= step.thrift
        pick = first.pop(0) if first else int(worth[:offered].argmax())
        for each in errors:
            each.count_on(pick, results[pick])
        runs.append((int(designs[pick]), int(results[pick])))
        is_new[pick] = False
        left -= results[pick] * time[pick]
    return runs


def _weights(survey: Survey, belief: SurfaceBelief, rivals: Rivals, greed: float) -> Floats:
    """Of the chosen, and then of the rivals. Close rivals rise and fall together, so all their
    threats count as much as the worst. A chosen design has its parts in those, and its own."""
    size = len(survey.chosen)
    threats = survey.threats(belief)
    with np.errstate(divide="ignore"):
        log_part = np.log(threats.part[:, 0])
        in_theirs = (log_weights(belief, greed * threats.separation) + log_part)[:size]
    own = log_weights(belief, greed * 2 * threats.evidence)[:size]
    together = logsumexp(rivals.log_weight) - rivals.log_weight.max() if len(rivals.designs) else 0
    chosen = np.logaddexp(in_theirs - together, own - np.log(max(size, 1)))
    log_weight = np.append(chosen, rivals.log_weight - together)
    return np.exp(log_weight - log_weight.max())


class _Errors:
    """Of one output. The aim is to lower the weighted sum of the *targets'* variances, each over
    what it was at first. A target is a design's mean, or its gap from the choice. That is the
    first design.
    """

    def __init__(
        self, covariance: Floats, noise: Floats, weight: Floats, against_the_choice: bool
    ) -> None:
        self._covariance = covariance
        self._noise = noise  # the variance of one result
        with_designs = covariance.copy()  # [target, design]
        variance = covariance.diagonal().copy()
        if against_the_choice:
            with_designs -= covariance[0]
            variance += covariance[0, 0] - 2 * covariance[0]
        self._targets = with_designs * np.sqrt(weight / np.maximum(variance, 1e-12))[:, None]

    def worth(self, results: Floats) -> Floats:
        """[design]: how far that sum would fall with so many more of its results."""
        variance = self._covariance.diagonal() + self._noise / results
        worth: Floats = np.einsum("ij,ij->j", self._targets, self._targets) / variance
        return worth

    def count_on(self, design: int, results: float) -> None:
        own = self._covariance[design].copy()
        gain = own / (own[design] + self._noise[design] / results)
        self._targets -= np.outer(self._targets[:, design], gain)
        self._covariance -= np.outer(own, gain)
