"""A verdict in words. A goal that has no sentences of its own here uses those of its base class."""

import math
from collections.abc import Iterator, Sequence
from functools import singledispatch

import numpy as np

from ocbas_gym.inference.goals.base import Goal
from ocbas_gym.inference.goals.constrained import Constrained
from ocbas_gym.inference.goals.limited import FAILS, MEETS, LimitedGoal
from ocbas_gym.inference.goals.pareto import Pareto
from ocbas_gym.inference.goals.ranking import Ranking
from ocbas_gym.inference.goals.verdict import Verdict, Withheld
from ocbas_gym.inference.question import Question
from ocbas_gym.support.arrays import Array, Ints
from ocbas_gym.support.display.text import amount, counted, shortened

NO_ANSWER = "There is no answer yet, since too few designs have a result."
NOT_TRIED = "not tried"
_NAMED = 5, 160  # designs and letters, at most, in one list
_NAMED_MEMBERS = 20, 240  # of a Pareto set
_LONGEST_TITLE = 80
_LONGEST_NAME = 400
_LIMITS_IN_FULL = 4  # of more, those that are met share a sentence
_LIKELY = 0.95


def listed(designs: Ints, names: Sequence[str], most: tuple[int, int] = _NAMED) -> str:
    shown = [shortened(names[design], _LONGEST_NAME) for design in designs[: most[0]]]
    while len(shown) > 1 and len("; ".join(shown)) > most[1]:
        shown.pop()
    more = len(designs) - len(shown)
    return "; ".join(shown) + (f" and {more:,} more" if more else "")


def chance(pcs: float) -> str:
    if math.isnan(pcs):
        return "unknown"
    return "above 0.999" if pcs > 0.999 else f"{pcs:.3f}"


def why_no_pcs(verdict: Verdict) -> Iterator[str]:
    if verdict.withheld is Withheld.CROWD:
        yield "No probability is given, because most designs have too few runs."
    elif verdict.withheld is Withheld.LIMIT:
        yield (
            "No probability is given, because some designs lie almost on a limit. "
            "Give that limit a tolerance."
        )


def short_headline(goal: Goal, verdict: Verdict, names: Sequence[str]) -> str:
    """Return the headline for a chart, which labels the members of a large set itself."""
    text = headline(goal, verdict, names)
    if verdict.size > 1 and len(text) > _LONGEST_TITLE:
        return f"{text.partition(': ')[0]}: {verdict.size:,} designs"
    return text


@singledispatch
def headline(goal: Goal, verdict: Verdict, names: Sequence[str]) -> str:
    """Return the sentence that names the choice."""
    title = getattr(goal, "title", "Chosen designs")
    return f"{title}: {listed(verdict.chosen, names) or 'none'}"


@headline.register
def _ranking_headline(goal: Ranking, verdict: Verdict, names: Sequence[str]) -> str:
    title = "Best design" if goal.top == 1 else f"Best {goal.top} designs"
    return f"{title}: {listed(verdict.chosen, names)}"


@headline.register
def _constrained_headline(goal: Constrained, verdict: Verdict, names: Sequence[str]) -> str:
    chosen = listed(verdict.chosen, names)
    if not verdict.size:
        return _nothing_feasible(verdict, names)
    if goal.top == 1:
        return f"Best feasible design: {chosen}"
    if verdict.size < goal.top:
        return f"Only {verdict.size} of the designs seem feasible: {chosen}"
    return f"Best {goal.top} feasible designs: {chosen}"


@headline.register
def _pareto_headline(goal: Pareto, verdict: Verdict, names: Sequence[str]) -> str:
    if not verdict.size:
        return _nothing_feasible(verdict, names)
    members = listed(verdict.chosen, names, _NAMED_MEMBERS)
    return f"Pareto set, by {goal.outputs[0].name}: {members}"


def _nothing_feasible(verdict: Verdict, names: Sequence[str]) -> str:
    return (
        f"No {_design(verdict)} seems feasible. The nearest is {listed(verdict.order[:1], names)}"
    )


@singledispatch
def doubts(goal: Goal, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
    """Yield sentences about what is still uncertain."""
    yield _undecided(verdict, names)


@doubts.register
def _doubts_of_a_ranking(goal: Ranking, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
    yield _not_ruled_out(verdict, names)
    if not verdict.rivals.size:
        return
    if verdict.confident and goal.tolerance:
        yield f"None of them is likely to be better by {goal.tolerance:g} or more."
    elif verdict.confident:
        yield "Ruling a design out takes more evidence than the stopping rule needs."
    elif not math.isnan(verdict.possible_loss):
        loss = _rounded(verdict.possible_loss, figures=2)
        is_within = verdict.possible_loss < goal.tolerance
        further = math.nan if verdict.is_by_predictions else verdict.further_budget
        settling = _settling(goal, 0 if is_within else further)
        yield f"The choice could be worse than the best by up to {loss}. {settling}".strip()
    if not math.isnan(verdict.pcs):
        yield f"The expected loss is {_rounded(verdict.expected_loss, figures=2)}."


@doubts.register
def _doubts_under_limits(
    goal: Constrained, verdict: Verdict, names: Sequence[str]
) -> Iterator[str]:
    yield from _limit_lines(goal, verdict, names)
    surest = verdict.surely_feasible
    assert surest is not None
    if not np.isin(verdict.chosen, surest).all():
        if len(surest):
            yield f"The best that surely meets the limits: {listed(surest, names)}."
        elif not _is_likely(verdict):
            yield f"No {_design(verdict)} surely meets the limits."
    yield _not_ruled_out(verdict, names)
    if verdict.rivals.size and within(goal) and _is_likely(verdict):
        yield "None of them is likely to be a better answer by more than the tolerances."


def _is_likely(verdict: Verdict) -> bool:
    """Return whether the answer is likely to be right, to within the tolerances."""
    return verdict.confident or verdict.pcs >= _LIKELY


@doubts.register
def _doubts_of_a_pareto_set(goal: Pareto, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
    assert verdict.undecided is not None
    yield from _limit_lines(goal, verdict, names)
    yield _undecided(verdict, names)
    if verdict.undecided.any() and not within(goal):
        yield (
            "The exact set is seldom settled, since some designs nearly tie. Give each "
            "objective a tolerance."
        )
    elif verdict.undecided.any() and _is_likely(verdict):
        yield "Even so, the set is likely to be right to within the tolerances."


def _not_ruled_out(verdict: Verdict, names: Sequence[str]) -> str:
    if verdict.rivals.size:
        return f"Not ruled out at 95%: {listed(verdict.rivals, names)}."
    return f"Every {'other ' if verdict.size else ''}{_design(verdict)} is ruled out at 95%."


def _design(verdict: Verdict) -> str:
    return "design" if verdict.has_tried_all else "design that ran"


def of_the_untried(verdict: Verdict) -> Iterator[str]:
    if verdict.is_open_ended:
        yield (
            "Only a sample of the space was tried. No claim is made about a design that never ran, "
            "and it could be better."
        )
    elif count := np.count_nonzero(~verdict.is_tried):
        yield (
            f"{counted(count, 'design')} {'was' if count == 1 else 'were'} not tried. No claim is "
            "made about a design that never ran, and it could be better."
        )


def of_drift(verdict: Verdict) -> Iterator[str]:
    if verdict.drifts:
        yield (
            "Successive runs are correlated, as on a machine whose speed varies. The means and "
            "their intervals are adjusted for that."
        )


def _undecided(verdict: Verdict, names: Sequence[str]) -> str:
    assert verdict.undecided is not None
    undecided = verdict.order[(verdict.undecided & verdict.is_tried)[verdict.order]]
    if undecided.size:
        return f"Undecided at 95%: {listed(undecided, names)}."
    return f"Every {_design(verdict)} is surely in or surely out, at 95%."


def _settling(goal: Goal, more: float) -> str:
    if math.isnan(more):
        return ""
    if more == 0:
        return "That is within the tolerance." if goal.tolerance else ""
    if math.isinf(more):
        return "No budget would settle an exact tie; give a tolerance."
    return f"Roughly {_rounded(more, figures=1)} more budget would settle it, if the means hold."


def _rounded(value: float, figures: int) -> str:
    return amount(float(f"{value:.{figures}g}"))


def _limit_lines(goal: LimitedGoal, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
    """Say whether the choice, or else the nearest design, meets each limit."""
    assert verdict.standing is not None
    designs = verdict.order[: max(verdict.size, 1)]
    subject = {0: "The nearest", 1: "The choice"}.get(verdict.size, "Every chosen design")
    limited = goal.outputs[len(goal.objectives) :]
    met = np.count_nonzero((verdict.standing[:, designs] == MEETS).all(axis=1))
    if len(limited) > _LIMITS_IN_FULL and met:
        yield f"{subject} meets {met} of the {len(limited)} limits, at 95%."
    for output, standing in zip(limited, verdict.standing[:, designs], strict=True):
        if (standing == MEETS).all():
            if len(limited) <= _LIMITS_IN_FULL:
                yield f"{subject} meets {output}, at 95%."
        elif (standing == FAILS).all():
            yield f"{subject} fails {output}, at 95%."
        else:
            line = f"Whether {subject.lower()} meets {output} is undecided at 95%."
            if verdict.size > 1:
                unsure = listed(designs[standing != MEETS], names)
                line = f"The limit {output} is undecided at 95% for: {unsure}."
            if _is_likely(verdict) and output.tolerance and verdict.size:
                line += f" It is unlikely to miss the limit by {output.tolerance:g} or more."
            yield line


@singledispatch
def marks(goal: Goal, verdict: Verdict) -> Array:
    """Return a word for each design's standing, for a table."""
    fails = False if verdict.standing is None else (verdict.standing == FAILS).any(axis=0)
    words = "chosen", NOT_TRIED, "candidate", "infeasible"
    return np.select([verdict.is_chosen, ~verdict.is_tried, verdict.candidates, fails], words, "")


@marks.register
def _marks_of_a_pareto_set(goal: Pareto, verdict: Verdict) -> Array:
    assert verdict.undecided is not None
    sure = np.where(verdict.is_chosen, "surely in", "surely out")
    unsure = np.where(verdict.is_chosen, "undecided, in", "undecided, out")
    return np.select([~verdict.is_tried, verdict.undecided], [NOT_TRIED, unsure], sure)


def within(goal: Goal) -> str:
    """Describe the tolerances, as the continuation of "a confidence of 95%"."""
    if len(goal.outputs) == 1:
        return f", to within {goal.tolerance:g}" if goal.tolerance else ""
    each = {f"{o.tolerance:g} in {o.name}": None for o in goal.outputs if o.tolerance}
    return f", to within {', '.join(each)}" if each else ""


def _assurance(question: Question) -> str:
    assert question.confidence
    return f"a confidence of {100 * question.confidence:g}%{within(question.goal)}"


def why_it_ended(question: Question, confident: bool) -> str:
    if not question.confidence:
        return "It stopped because the budget was spent."
    if confident:
        return f"It stopped on reaching {_assurance(question)}."
    return (
        f"The budget ran out before it reached {_assurance(question)}. With the same log and a "
        "larger budget, it continues."
    )


def whether_sure(question: Question, confident: bool) -> list[str]:
    """Say whether an unfinished study has reached its confidence, if one was asked for."""
    if not question.confidence:
        return []
    if confident:
        return [f"The choice has {_assurance(question)}, so no more runs are needed."]
    return [f"The choice does not yet have {_assurance(question)}."]
