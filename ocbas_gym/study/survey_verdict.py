"""A survey's verdict, for which it looks at every design."""

import math
from dataclasses import replace

import numpy as np

from ocbas_gym.beliefs.base import Means
from ocbas_gym.beliefs.distributions import Z_975
from ocbas_gym.beliefs.surface.belief import SurfaceBelief
from ocbas_gym.goals.limited import FAILS, MEETS, UNDECIDED, Z_TO_FAIL, LimitedGoal
from ocbas_gym.goals.verdict import Prediction, Surveyed, Verdict, most_run
from ocbas_gym.study import survey_risk
from ocbas_gym.study.question import Question
from ocbas_gym.study.survey import Rivals, Survey
from ocbas_gym.system.arrays import Array, Bools, Ints
from ocbas_gym.system.threads import on_one_thread

_FAR = 6.0  # standard errors, past which a design needs no closer look


@on_one_thread
def verdict_of(question: Question, survey: Survey) -> tuple[Verdict, Rivals]:
    """With it come the rivals that it has found."""
    findings = survey.findings
    size = len(findings.successes)
    others = np.setdiff1d(findings.space.allowed, survey.chosen, assume_unique=True)
    everyone = survey.belief(np.append(survey.chosen, others))
    cautious = survey.cautious
    judged = everyone if cautious is survey else cautious.belief(everyone.designs)
    near = judged.only(np.flatnonzero(_are_near(cautious, cautious.wary(judged).doubted())))
    rivals = cautious.rivals_in(near)

    flat = np.zeros(size, bool)
    flat[findings.sound] = True
    for sample in findings.samples.values():
        flat[sample.designs] &= (sample.scatter == 0) & (sample.results > 1)
    is_judged = not (cautious.is_rough or flat[findings.sound].all())
    verdict = _for_everyone(cautious, judged.doubted(), near.doubted(), is_judged)
    if is_judged:
        verdict = _with_figures(cautious, rivals, verdict, near.doubted())
    if is_judged and question.confidence:
        risk = survey_risk.risk_of(cautious, rivals, 1 - question.confidence).worse
        verdict = verdict._replace(confident=bool(question.ending.reached(np.array([risk]))[0]))
    feasible = _placed(survey.goal.feasible(everyone.mean)[:, 0], everyone.designs, size, False)
    unrun = _placed(
        findings.successes[others] + findings.failures[others] == 0, others, size, False
    )
    surfaces = {survey.goal.outputs[at].name: own for at, own in cautious.surfaces.items()}
    surveyed = Surveyed(_predictions(survey, everyone, judged), unrun, cautious.is_rough, surfaces)
    return verdict._replace(flat=flat, feasible=feasible, surveyed=surveyed), rivals


def _are_near(survey: Survey, belief: SurfaceBelief) -> Bools:
    """[design]: whether it has run, or at its best would upset the answer at its worst."""
    if not isinstance(survey.goal, LimitedGoal):  # to which less may not be better
        return np.ones(len(belief.designs), bool)
    margin = _FAR * np.sqrt(belief.error)
    has_run = survey.findings.successes[belief.designs] > 0
    safe = np.zeros((len(has_run), 1), bool)
    safe[has_run] = survey.goal.includes((belief.mean + margin).compress(has_run, axis=1))
    costs = belief.mean + np.where(safe, margin, -margin)
    return has_run | replace(survey.goal, tolerance=0.0).mistakes(costs, safe)[:, 0]


def _for_everyone(
    survey: Survey, everyone: SurfaceBelief, near: SurfaceBelief, judged: bool
) -> Verdict:
    """The goal rules on the `near` designs, and the others are out. In the order, the designs
    that have run come first."""
    goal = survey.goal
    findings = survey.findings
    size = len(findings.successes)
    means = _for_a_ruling(survey, near)
    usable = ~findings.hopeless(near.designs)
    means.mean[:, ~usable] = np.inf
    ruling = goal.ruling(means, usable, np.arange(len(survey.chosen)), judged)

    ranked = near.designs[ruling.order]
    ranked = ranked[np.argsort(findings.successes[ranked] == 0, kind="stable")]
    order = np.append(ranked, np.flatnonzero(~_placed(True, ranked, size, False)))
    assert ruling.undecided is not None
    candidates = _placed(ruling.candidates, near.designs, size, False)
    undecided = _placed(ruling.undecided, near.designs, size, False)
    if not judged:
        undecided[everyone.designs] = ~findings.hopeless(everyone.designs)
        candidates |= undecided
    verdict = Verdict(order, len(survey.chosen), candidates, undecided=undecided)
    if ruling.standing is None:
        return verdict
    standing = _far_standing(survey, everyone) * judged
    standing[:, near.designs] = ruling.standing
    surest = _surest(survey, near, means, (ruling.standing == MEETS).all(axis=0))
    return verdict._replace(standing=standing, surely_feasible=surest)


def _for_a_ruling(survey: Survey, near: SurfaceBelief) -> Means:
    """Whether the choice meets a limit goes by its own runs."""
    limited = [output for output in near.surfaces if survey.goal.outputs[output].limit is not None]
    return survey_risk.with_own(near, survey_risk.own_means(survey), limited)


def _far_standing(survey: Survey, belief: SurfaceBelief) -> Ints:
    """[limit, design]"""
    first = len(survey.goal.objectives)
    limit = np.array([output.highest_cost for output in survey.goal.outputs[first:]])[:, None]
    excess = survey.findings.known_costs[first:] - limit
    margin = np.zeros_like(excess)
    excess[:, belief.designs] = belief.mean[first:, :, 0] - limit
    margin[:, belief.designs] = _FAR * np.sqrt(belief.error[first:, :, 0])
    return np.select([excess > margin, excess <= -margin], [FAILS, MEETS], UNDECIDED)


def _surest(survey: Survey, near: SurfaceBelief, means: Means, meets: Bools) -> Ints:
    """The answer among the designs that have run, and surely meet the limits."""
    eligible = meets & (survey.findings.successes[near.designs] > 0)
    if eligible[: len(survey.chosen)].all():
        return survey.chosen
    costs = means.mean.compress(eligible, axis=1)
    surest = survey.goal.includes(costs)[:, 0]
    return near.designs[eligible][surest][np.argsort(costs[0, surest, 0], kind="stable")]


def _with_figures(survey: Survey, rivals: Rivals, verdict: Verdict, near: SurfaceBelief) -> Verdict:
    drawn = survey.shortlist(rivals, survey_risk.DRAWN).designs
    belief = survey.belief(np.append(survey.chosen, drawn))
    costs = survey_risk.drawn_costs(survey, belief.doubted())
    # Draws know nothing of a valley that no run has come near.
    explored = min(2 * survey.findings.coverage, 1)
    pcs = (1 - survey_risk.share_wrong(survey, costs)) * explored
    verdict = verdict.with_pcs(pcs, lambda: _pcs_among_the_most_run(survey, verdict))
    first = np.arange(len(survey.chosen))
    verdict = survey.goal.tempered(verdict, _for_a_ruling(survey, near), first, is_large=True)
    if len(costs) > 1 or not verdict.size:
        return verdict
    best_left_out = costs[0, verdict.size :].min(axis=0, initial=math.inf)
    loss = np.maximum(costs[0, : verdict.size].max(axis=0) - best_left_out, 0)
    possible_loss = float(np.quantile(loss, 0.95)) if explored >= 0.95 else math.nan
    return verdict._replace(expected_loss=float(loss.mean()), possible_loss=possible_loss)


def _pcs_among_the_most_run(survey: Survey, verdict: Verdict) -> float:
    """As if every other design were as it seems."""
    runs = survey.findings.successes
    rivals = verdict.main_rivals(runs)
    belief = survey.belief(np.append(survey.chosen, rivals[runs[rivals] > 0]))
    costs = survey_risk.drawn_costs(survey, belief)
    others = np.flatnonzero(~np.isin(survey.chosen, most_run(survey.chosen, runs)))
    costs[:, others] = belief.costs(belief.mean)[:, others]
    return 1 - survey_risk.share_wrong(survey, costs)


def _predictions(
    survey: Survey, belief: SurfaceBelief, cautious: SurfaceBelief
) -> dict[str, Prediction]:
    """A limited output's interval is wholly past the limit only if that rules the design out."""
    size = len(survey.findings.successes)
    z = [Z_975 if output.limit is None else Z_TO_FAIL for output in survey.goal.outputs]
    margin = np.reshape(z, (-1, 1, 1)) * np.sqrt(cautious.doubted().error)
    costs = np.array([belief.costs(belief.mean + side * margin)[..., 0] for side in (0, -1, 1)])
    predictions = {}
    for index in belief.surfaces:
        output = survey.goal.outputs[index]
        mean, *ends = (
            _placed(output.sign * own, belief.designs, size, np.nan) for own in costs[:, index]
        )
        predictions[output.name] = Prediction(mean + 0.0, np.minimum(*ends), np.maximum(*ends))
    return predictions


def _placed(values: Array | bool, designs: Ints, size: int, otherwise: bool | float) -> Array:
    """With an entry for every design."""
    placed = np.full(size, otherwise)
    placed[designs] = values
    return placed
