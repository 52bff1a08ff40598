"""How likely a survey's choice is to be wrong."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ocbas_gym.beliefs.base import Means
from ocbas_gym.beliefs.estimators import Independent
from ocbas_gym.beliefs.surface.belief import SurfaceBelief
from ocbas_gym.study.survey import Rivals, Survey
from ocbas_gym.system.arrays import Floats

DRAWN = 300  # rivals
_DRAWS = 1_000
_WATCHING = 1.1  # on the standard errors: the price of looking at every step
FAR_FROM_SURE = 0.25  # a risk above which a lower bound will do


class Risk(NamedTuple):
    """A confidence needs both to be small."""

    by_the_surface: float
    by_own_runs: float  # with the chosen designs judged by theirs alone

    @property
    def worse(self) -> float:
        return max(self)


def _chances(evidence: Floats) -> Floats:
    """That a normal error passes z, given z²/2."""
    return ndtr(-np.sqrt(2 * evidence))


def _closest(survey: Survey, rivals: Rivals) -> tuple[SurfaceBelief, float]:
    """The doubted belief in the chosen, and then the closest rivals. With it, a bound on the chance
    that any of the other rivals is wrongly left out."""
    order = np.argsort(rivals.evidence, kind="stable")
    belief = survey.belief(np.append(survey.chosen, rivals.designs[order[:DRAWN]]))
    doubt = _WATCHING * max(surface.doubt for surface in survey.surfaces.values())
    of_the_rest = _chances(rivals.evidence[order[DRAWN:]] / doubt**2).sum()
    return survey.wary(belief).doubted(_WATCHING), float(of_the_rest)


def drawn_costs(survey: Survey, belief: SurfaceBelief) -> Floats:
    """[output, design, draw]: the same noise is used at every step."""
    shape = len(belief.mean), len(belief.designs), _DRAWS // 2
    half = np.random.default_rng(survey.findings.space.seed).standard_normal(shape)
    return belief.drawn_costs(np.concatenate((half, -half), axis=-1))


def share_wrong(survey: Survey, costs: Floats) -> float:
    """Of `drawn_costs`."""
    inside = np.arange(costs.shape[1])[:, None] < np.full(_DRAWS, len(survey.chosen))
    return float(survey.goal.is_wrong(costs, inside).mean())


def own_means(survey: Survey) -> Means:
    """Of the chosen, as a study with no factors would have them."""
    sound = survey.findings.sound
    estimator = Independent(survey.goal.outputs, survey.findings.of_the_sound, survey.goal.includes)
    belief = estimator.belief(np.ones(len(sound), bool), watched=True)
    at = np.searchsorted(sound, survey.chosen)
    return Means(
        belief.mean[:, at], belief.error[:, at], belief.freedom[at], belief.known[at], False
    )


def with_own(belief: SurfaceBelief, own: Means, outputs: list[int]) -> Means:
    """Its first designs go by their `own` means of these outputs."""
    mean, error, freedom, known, watched = belief.means
    mean = mean.copy()
    first = slice(len(own.known))
    for output in outputs:
        squeeze = belief.surfaces[output].squeeze
        mean[output, first] = squeeze.of(own.mean[output])
        error[output, first] = own.error[output] * squeeze.slope(own.mean[output]) ** 2
        freedom[first] = own.freedom
        known[first] = own.known
    return Means(mean, error, freedom, known, watched)


def risk_of(survey: Survey, rivals: Rivals, allowed: float) -> Risk:
    """Of a cautious survey, for a study that stops once it is the `allowed` risk at most."""
    if survey.is_rough or survey.findings.coverage < 1:
        return Risk(1.0, 1.0)
    belief, of_the_rest = _closest(survey, rivals)
    each = _chances(survey.threats(belief).evidence)
    if (least := each.max(initial=0) + of_the_rest) > max(FAR_FROM_SURE, allowed):
        return Risk(min(least, 1.0), min(least, 1.0))
    costs = drawn_costs(survey, belief)
    by_the_surface = _least_of(share_wrong(survey, costs), each) + of_the_rest

    own = own_means(survey)
    own = own._replace(error=own.error * _WATCHING**2)
    if not own.known.all():
        return Risk(by_the_surface, 1.0)
    luck = np.random.default_rng([survey.findings.space.seed, 1])
    noise = luck.standard_t(own.freedom - 1, (len(costs), len(own.known), _DRAWS))
    costs[:, : len(own.known)] = own.mean + np.sqrt(own.error) * noise
    threats = survey.goal.threats(
        with_own(belief, own, list(belief.surfaces)), survey.inside(belief)
    )
    by_own_runs = _least_of(share_wrong(survey, costs), _chances(threats.evidence)) + of_the_rest
    return Risk(by_the_surface, by_own_runs)


def _least_of(share: float, each: Floats) -> float:
    """Draws cannot show a risk below one in their number, so there the chances are added up."""
    return share + 1 / _DRAWS if share else min(float(each.sum()), 3 / _DRAWS)
