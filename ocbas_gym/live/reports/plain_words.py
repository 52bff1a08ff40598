"""A verdict's sentences for the page, without any term that only the manual explains."""

import math
from collections.abc import Iterator

from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.constrained import Constrained
from ocbas_gym.inference.goals.pareto import Pareto
from ocbas_gym.inference.goals.ranking import Ranking
from ocbas_gym.inference.goals.verdict import Withheld
from ocbas_gym.live.reports import pairing, sentences
from ocbas_gym.live.reports.report import Report
from ocbas_gym.support.display.text import counted, estimate

_LIKELY = 0.9
_SURE = 0.99


def answer(report: Report) -> str:
    goal = report.question.goal
    verdict = report.verdict
    names = report.names_in_words
    if not report.has_answer:
        return sentences.NO_ANSWER
    if not isinstance(goal, Ranking | Constrained | Pareto):
        return sentences.headline(goal, verdict, names)
    if not verdict.size:
        return f"No design{'' if verdict.has_tried_all else ' that ran'} seems to meet the limits."
    is_likely = report.confident or report.pcs >= _LIKELY
    if isinstance(goal, Pareto) and verdict.size > 1:
        verb = "offer" if is_likely else "seem to offer"
        return f"There are {verdict.size:,} designs that {verb} the best trade-offs{report.scope}."
    within = " within the limits" if _limits(report) else ""
    chosen = sentences.listed(verdict.chosen, names)
    verb = "is" if verdict.size == 1 else "are"
    if not is_likely:
        verb = "seems to be" if verdict.size == 1 else "seem to be"
    designs = "design" if verdict.size == 1 else f"{verdict.size:,} designs"
    return f"The best {designs}{within}{report.scope} {verb} {chosen}."


def question(report: Report) -> str:
    goal = report.question.goal
    aims = [f"the {'low' if o.sign > 0 else 'high'}est {_mean(report, o)}" for o in goal.objectives]
    limits = [f"the {_mean(report, each)} is {_bound(each)}" for each in _limits(report)]
    provided = f", provided that {' and '.join(limits)}" if limits else ""
    designs = f"{len(report.names) - report.has_an_outsider:,} designs"
    designs = "all the designs in the given ranges" if report.verdict.is_open_ended else designs
    if isinstance(goal, Pareto):
        return (
            f"Of {designs}, the aim was {' and '.join(aims)}{provided}. A design is chosen if no "
            "other beats it in all of those at once."
        )
    if isinstance(goal, Ranking | Constrained):
        which = "one" if goal.top == 1 else f"{goal.top:,}"
        return f"Of {designs}, the aim was the {which} with {aims[0]}{provided}."
    return f"There were {designs}."


def figures(report: Report) -> Iterator[str]:
    """Yield the figures of the chosen design, or of the nearest to feasible if none is chosen."""
    if not report.has_answer or report.verdict.size > 1:
        return
    first = report.verdict.order[0]
    if not report.verdict.size:
        yield f"The nearest is {report.names_in_words[first]}."
    each = []
    for name in dict.fromkeys(output.name for output in report.question.goal.outputs):
        figure = " ".join(
            estimate(report.outputs[name][first], report.margins(name)[first])
        ).strip()
        each.append(
            f"a {name} of {figure}" if name in report.known else f"a mean {name} of {figure}"
        )
    if runs := report.statistics.replications[first]:
        which = "the choice" if report.verdict.size else "it"
        yield f"In {counted(runs, 'run')}, {which} had {' and '.join(each)}."


def how_sure(report: Report) -> str:
    if math.isnan(report.pcs):
        if report.verdict.withheld is Withheld.CROWD:
            return (
                "No probability is given yet, because most designs have too few runs. "
                "More simulation would give one."
            )
        if report.verdict.withheld is Withheld.LIMIT:
            return (
                "No probability is given, because some designs lie almost exactly on a limit. "
                "To get one, set a tolerance: the amount by which a limit may be missed."
            )
        if not (report.among_tried or report.verdict.has_tried_all):
            return "No probability is given, because some designs were not tried."
        return "No probability is given" + (": see the warnings." if report.warnings else ".")
    chance = "over 99%" if report.pcs > _SURE else f"about {math.floor(100 * report.pcs)}%"
    within = sentences.within(report.question.goal)
    within += "," * bool(within)
    return f"The chance that this answer is right{report.scope}{within} is {chance}."


def doubts(report: Report) -> Iterator[str]:
    yield from sentences.doubts(report.question.goal, report.verdict, report.names_in_words)
    yield from sentences.of_the_untried(report.verdict)
    yield from sentences.of_drift(report.verdict)
    yield from pairing.remarks(report.verdict)


def key_to_the_doubts(report: Report) -> Iterator[str]:
    yield (
        'A statement "at 95%" should be wrong in at most one study in twenty. The chance that the '
        "answer is right is also called its PCS, for the probability of correct selection."
    )
    if report.gains:
        yield (
            "The baseline is the design in use today, and a positive gain means that the choice is "
            "better. The gain can be less than the difference between their means, because it "
            "allows for the luck that helped the choice to come first."
        )
    if isinstance(report.question.goal, Ranking) and report.verdict.rivals.size:
        yield "A loss is how far the choice is behind the true best. A budget is simulator time."
    if _limits(report):
        yield (
            "When many designs are near a limit, one may seem to meet it by luck. So a design's "
            "± range can lie inside a limit while the verdict is still unsure that it meets it."
        )


def assumptions(report: Report) -> Iterator[str]:
    yield (
        "The runs so far show how much the results vary. A rare, large outcome that has not yet "
        "happened could change the answer."
    )
    if report.verdict.is_by_predictions:
        yield (
            "Designs with similar settings have similar results. The choice rests on that, but "
            "the statements at 95% do not."
        )
    yield "The simulator is right. Only its randomness is allowed for here."


def key_to_the_table(report: Report) -> Iterator[str]:
    yield (
        "A replication is one run of the simulator, and a mean is the average of a design's runs. "
        "The ± gives the range in which the true mean lies, 95 times in 100. A chosen design's "
        "range is wider, since it may have been chosen for its luck."
    )
    if report.verdict.is_by_predictions:
        yield "A prediction also draws on similar designs, and is what the choice goes by."
    elif report.verdict.modelled:
        yield "A prediction also draws on similar designs. The choice does not go by it."
    if isinstance(report.question.goal, Pareto):
        yield "An undecided design could still turn out to be in the set, or out of it."
    else:
        yield "A candidate is not ruled out: it could still turn out to be the best."
    if _limits(report):
        yield "A design is infeasible if it breaks a limit."
    if report.is_paired:
        yield "Designs were compared on the same random inputs, and not by their plain means."


def _limits(report: Report) -> list[Output]:
    return [output for output in report.question.goal.outputs if output.limit is not None]


def _mean(report: Report, output: Output) -> str:
    return output.name if output.name in report.known else f"mean {output.name}"


def _bound(output: Output) -> str:
    words = ("under", "at most") if output.sign > 0 else ("over", "at least")
    return f"{words[not output.strict]} {output.limit:.10g}"
