"""The comparison with the baseline, in words."""

import math
from collections.abc import Iterator, Sequence

from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.live.gain import Gain
from ocbas_gym.live.reports.report import Report
from ocbas_gym.support.display.text import estimate, shortened

_LONGEST_NAME = 400


def sentences(report: Report, names: Sequence[str]) -> Iterator[str]:
    baseline = report.baseline_index
    if baseline is None or not report.verdict.size:
        return
    if report.comparison is None:
        yield "The baseline has no result, so the gain over it is unknown."
        return
    design, gains = report.comparison
    objectives = report.question.goal.objectives
    subject = "the choice" if report.verdict.size == 1 else shortened(names[design], _LONGEST_NAME)
    if design == baseline:
        is_alone = report.verdict.size == 1 or len(objectives) == 1
        yield f"The baseline is itself {'the best design found' if is_alone else 'in the set'}."
        return
    for output in objectives:
        yield f"Gain of {subject} over the baseline: {_gain(report, output, gains[output.name])}"
    broken = [
        str(output)
        for output in report.question.goal.outputs[len(objectives) :]
        if output.sign * report.outputs[output.name][baseline] > output.highest_cost
    ]
    if broken:
        yield f"By its means, the baseline does not meet {' or '.join(broken)}."


def _gain(report: Report, output: Output, gain: Gain) -> str:
    def figure(value: float, low: float, high: float) -> str:
        return estimate(value, (high - low) / 2)[0] if high > low else f"{value:,.4g}"

    def percent(value: float) -> str:
        return f"{value:,.1f}%" if abs(value) >= 1 or not value else f"{value:.2g}%"

    amount, low, high = (figure(value, gain.low, gain.high) for value in gain[:3])
    has_percent = not math.isnan(gain.percent)
    text = amount + (f" in {output.name}" if report.question.goal.names_outputs else "")
    text += f", or {percent(gain.percent)}" if has_percent else ""
    if output.name in report.known:
        return f"{text}."
    if math.isnan(gain.low):
        return f"{text}. It has no interval, since the runs are too few or have shown no spread."
    ends = (
        f", or {percent(gain.percent_low)} to {percent(gain.percent_high)}" if has_percent else ""
    )
    text += f" (95% interval {low} to {high}{ends})."
    if gain.high < 0:
        return f"{text} The baseline is better."
    return text if gain.low > 0 else f"{text} The runs do not show that it is better."
