"""The chart of a verdict: the leading designs by one output, or by two outputs at a time."""

from typing import TYPE_CHECKING

import numpy as np

from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.goals.base import Goal
from ocbas_gym.live.reports import pairing, sentences, table, trade_offs
from ocbas_gym.live.reports.report import Report
from ocbas_gym.live.reports.trade_offs import Axis, Named
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display import charts
from ocbas_gym.support.display.charts import CANDIDATE, CHOSEN, OTHER, Bars
from ocbas_gym.support.display.text import plot_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS = 16  # of many designs
_ROW_INCHES = 0.22
_OTHER_INCHES = 2.0


def verdict_chart(report: Report, times: Floats, time_label: str) -> "Figure":
    verdict = report.verdict
    standing = np.select([verdict.is_chosen, verdict.candidates], [CHOSEN, CANDIDATE], OTHER)
    if not is_a_trade_off(report):
        return _by_one_output(report, standing, times, time_label)
    goal = report.question.goal
    axes = [_axis(report, output) for output in goal.outputs]
    rows = table.shortlist(report, trade_offs.MOST_NAMES)
    named = Named(rows, *report.naming.short(rows, trade_offs.LONGEST_NAME))
    pairs = [(axes[x], axes[y]) for x, y in _panels(goal)]
    return trade_offs.trade_off_chart(named, pairs, verdict.order, standing, _title(report))


def is_a_trade_off(report: Report) -> bool:
    return report.has_answer and len(report.question.goal.outputs) > 1


def _title(report: Report) -> list[str]:
    """Return the title. A chart may be shown alone, so it names the tolerances behind its PCS."""
    if not report.has_answer:
        return [sentences.NO_ANSWER]
    goal = report.question.goal
    return [
        sentences.short_headline(goal, report.verdict, report.names_in_words),
        f"Estimated PCS {sentences.chance(report.pcs)}{report.scope}{sentences.within(goal)}",
    ]


def _by_one_output(report: Report, standing: Ints, times: Floats, time_label: str) -> "Figure":
    """Plot the designs by one output. A short list keeps the order in which it was given."""
    size = len(report.names)
    rows = np.arange(size) if size <= table.FEW_DESIGNS else table.shortlist(report, _ROWS)
    axis = _axis(report, report.question.goal.outputs[0])
    plain = Bars(axis.means, axis.margins, times, time_label=time_label)
    if report.verdict.is_by_predictions or report.question.goal.names_outputs:
        measure = axis.name if report.verdict.is_by_predictions else report.heading_of(axis.name)
        plain = plain._replace(measure=plot_label(measure, 60))
    means, margins, _, measure, _, _ = pairing.bars(report.verdict, plain)
    labels, key = report.naming.short(rows, charts.LONGEST_LABEL)
    for at in np.flatnonzero(rows == report.baseline_index):
        name = "the defaults" if report.names[rows[at]] == "{}" else labels[at]
        lacks_a_prediction = report.verdict.is_by_predictions and report.has_an_outsider
        labels[at] = f"{name} (baseline{', own mean' if lacks_a_prediction else ''})"
    bars = Bars(means[rows], margins[rows], times[rows], measure, time_label, key)
    title = _title(report)
    if len(rows) < size:
        title.append(f"The leading {len(rows)} of {size:,} designs")
    ranks = report.verdict.order.argsort()[rows]
    figure = charts.design_chart(labels, bars, ranks, standing[rows], title)
    figure.set_figheight(max(figure.get_figheight(), _OTHER_INCHES + _ROW_INCHES * len(rows)))
    return figure


def _axis(report: Report, output: Output) -> Axis:
    """Return the estimates that the choice was based on, for the designs that have run.

    A baseline outside the search space has no prediction, so it keeps its sample mean.
    """
    own = report.output_statistics[output.name]
    means = np.where(report.verdict.is_tried, own.means, np.nan)
    axis = Axis(output.name, means, report.margins(output.name), output.sign, output.limit)
    modelled = report.verdict.modelled
    if modelled and modelled.ranks and output.name in modelled.predictions:
        mean, low, high = modelled.predictions[output.name]
        is_predicted = (own.replications > 0) & ~np.isnan(mean)
        return axis._replace(
            name=f"predicted {output.name}",
            means=np.where(is_predicted, mean, axis.means),
            margins=np.where(is_predicted, (high - low) / 2, axis.margins),
        )
    return (
        pairing.axis(report.verdict, axis) if report.is_paired and is_a_trade_off(report) else axis
    )


def _panels(goal: Goal) -> list[tuple[int, int]]:
    """Return the pairs of outputs to plot against each other, as x and y."""
    objectives = len(goal.objectives)
    pairs = [(x, y) for y in range(objectives) for x in range(y)]
    return pairs + [(output, 0) for output in range(objectives, len(goal.outputs))]
