"""The table of a verdict: which designs it shows, and its columns."""

import re
from collections.abc import Iterator

import numpy as np

from ocbas_gym.live.reports import pairing, sentences, surfaces
from ocbas_gym.live.reports.naming import text_of, varying_in
from ocbas_gym.live.reports.report import Report
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.screen import TableColumn
from ocbas_gym.support.display.text import NO_SPREAD, estimate
from ocbas_gym.tables.log import TIME

# How readily a column is left out, where a terminal is too narrow.
SETTING, USEFUL, SECONDARY, EXTRA = range(1, 5)
FEW_DESIGNS = 25  # which are all shown, if there is room
_FEWEST_ROWS = 10  # where designs that are ruled out fill up a short list
_ROWS_FOR_RIVALS = 0.3  # of a table, however many designs are chosen
_SHOWN_OUTPUTS = 8
_NUMBERING = re.compile(
    r"(.*[ _.])?(seed|id)|index|unnamed: \d+|"
    r"\[?(run|rep|replication|trial|job|task|design|scenario)"
    r"[ _.]?(number|num|no\.?|nr|id|index|#)?\]?",
    re.IGNORECASE,
)


def shortlist(report: Report, size: int) -> Ints:
    """Return at most so many leading designs, with the baseline among them if there is room."""
    rows = _leading(report, size)
    if report.baseline_index is None or report.baseline_index in rows or size < 2:
        return rows
    return np.append(rows[: size - 1], report.baseline_index)


def _leading(report: Report, size: int) -> Ints:
    """Return at most so many designs, in the verdict's order: the chosen, then the rivals with the
    most runs, and then the closest rivals."""
    verdict = report.verdict
    if len(verdict.order) <= min(size, FEW_DESIGNS):
        return verdict.order
    runs = report.statistics.replications
    others = verdict.others
    if report.factors:
        others = others[(runs + report.failures)[others] > 0]
    busiest = verdict.main_rivals(runs)[: size // 2]
    busiest = busiest[runs[busiest] > np.median(runs[others] if others.size else 0)]
    surest = verdict.surely_feasible
    fallback = surest[:1] if surest is not None else busiest[:0]
    rivals = others[verdict.candidates[others]][:size]
    filling = others[: max(_FEWEST_ROWS - verdict.size, 1)]
    picks = np.concatenate([others[:1], fallback, busiest, rivals, filling]).tolist()
    picks = [design for design in dict.fromkeys(picks) if design not in verdict.chosen]
    picks = picks[: max(size - verdict.size, int(_ROWS_FOR_RIVALS * size))]
    members = min(size - len(picks), verdict.size)  # of a long set, from one end to the other
    evenly = np.linspace(0, verdict.size - 1, members).round().astype(np.int64)
    return np.append(verdict.chosen[evenly], others[np.isin(others, picks)])


def the_rest(report: Report, rows: Ints) -> str:
    """Return a sentence that counts the designs outside the `rows`, or "" if there are none."""
    verdict = report.verdict
    hidden = np.ones(len(verdict.order), bool)
    hidden[rows] = False
    kinds = {
        "chosen": verdict.is_chosen,
        "not ruled out": verdict.candidates & ~verdict.is_chosen & verdict.is_tried,
        "ruled out": ~(verdict.candidates | verdict.is_chosen) & verdict.is_tried,
        sentences.NOT_TRIED: ~verdict.is_tried,
    }
    counts = {kind: np.count_nonzero(own & hidden) for kind, own in kinds.items()}
    counts = {kind: count for kind, count in counts.items() if count}
    parts = [f"{count:,} {kind}" if len(counts) > 1 else kind for kind, count in counts.items()]
    return f"... and {hidden.sum():,} more: {', '.join(parts)}." if counts else ""


def columns(report: Report, rows: Ints) -> list[TableColumn]:
    """Return the columns of figures that a selection and a plan have in common."""
    verdict = report.verdict
    marks = sentences.marks(report.question.goal, verdict)[rows].tolist()
    for at in np.flatnonzero(rows == report.baseline_index):
        marks[at] = ", ".join(filter(None, ["baseline", marks[at] * (not report.has_an_outsider)]))
        if report.names[rows[at]] == "{}":  # which has no setting to show
            marks[at] += " (defaults)"
    found = [TableColumn("", marks, is_text=True), *_mean_columns(report, rows)]
    if verdict.modelled:
        spare = 0 if verdict.is_by_predictions else SECONDARY
        cells = surfaces.cells(verdict.modelled, rows)
        found += [TableColumn(*each, spare=spare) for each in cells.items()]
    if report.is_paired:
        found += [TableColumn(*each) for each in pairing.cells(verdict, rows).items()]
    if report.failures.any():
        found.append(counts("failed", report.failures[rows]))
    return found


def counts(heading: str, each: Ints, spare: int = USEFUL) -> TableColumn:
    brief = "runs" if heading == "replications" else ""
    return TableColumn(heading, [f"{count:,}" for count in each], spare=spare, brief=brief)


def of_the_unfinished(report: Report, rows: Ints) -> list[TableColumn]:
    each = {"cut off": report.cut_off, "pending": report.pending}
    return [counts(heading, own[rows], SECONDARY) for heading, own in each.items() if own.any()]


def of_the_designs(report: Report, rows: Ints) -> Iterator[TableColumn]:
    """Yield the columns that identify the designs: their names, or their settings if the names only
    spell those out."""
    settings = report.naming.settings(rows)
    differing = varying_in(settings)
    is_telling = len(settings) > 1 or bool(report.factors)
    by_settings = is_telling and bool(differing) and report.naming.are_settings(rows)
    if not by_settings:
        yield TableColumn("design", [report.readable_names[row] for row in rows], is_text=True)
    if not (by_settings or report.factors):
        return
    for heading, own in settings.items():
        if all(setting in (None, "") for setting in own):
            continue
        if heading in report.known and heading in shown_outputs(report):
            continue
        is_text = any(isinstance(setting, str) for setting in own)
        spare = SETTING if by_settings and heading in differing else EXTRA
        yield TableColumn(heading, list(map(text_of, own)), is_text, spare)


def _mean_columns(report: Report, rows: Ints) -> Iterator[TableColumn]:
    goal = report.question.goal
    spare = SECONDARY if report.verdict.is_by_predictions else 0
    if not report.statistics.replications.any():
        spare = EXTRA
    if goal.names_outputs:
        for name in shown_outputs(report):
            own = 0 if name in report.known else spare
            own = own if name in goal.output_names else EXTRA
            yield TableColumn(report.heading_of(name), _estimates(report, name, rows), spare=own)
        return
    means = _formatted(report.means[rows], report.mean_margins[rows])
    each = zip(means, report.verdict.flat[rows], strict=True)
    yield TableColumn("mean", [mean for mean, _ in means], spare=spare)
    yield TableColumn(
        "95% interval", [x or NO_SPREAD * bool(flat) for (_, x), flat in each], spare=spare
    )


def shown_outputs(report: Report) -> list[str]:
    """Return the outputs that the goal reads, and then the other results. Seeds, run numbers and
    settings are left out."""
    others = [
        name
        for name, each in report.output_statistics.items()
        if name != TIME and (each.variances > 0).any() and not _NUMBERING.fullmatch(name)
    ]
    return list(dict.fromkeys([*report.question.goal.output_names, *others]))[:_SHOWN_OUTPUTS]


def unshown_outputs(report: Report) -> list[str]:
    shown = {*shown_outputs(report), TIME}
    every = report.output_statistics if report.question.goal.names_outputs else ()
    return [name for name in every if name not in shown]


def _formatted(means: Floats, margins: Floats) -> list[tuple[str, str]]:
    """A single run has no margin, so it gets the digits of the most precise mean that has one."""
    least = min(margins[margins > 0], default=0.0)
    return [
        (estimate(mean, least)[0], "") if np.isnan(margin) else estimate(mean, margin)
        for mean, margin in zip(means, margins, strict=True)
    ]


def _estimates(report: Report, output: str, rows: Ints) -> list[str]:
    """Format each mean with the half-width of its 95% interval."""
    statistics = report.output_statistics[output]
    if output in report.known:
        return ["-" if np.isnan(value) else f"{value:.10g}" for value in statistics.means[rows]]
    texts = _formatted(statistics.means[rows], report.margins(output)[rows])
    return [
        f"{mean}, {NO_SPREAD}" if is_flat and not half else f"{mean} {half}".strip()
        for (mean, half), is_flat in zip(texts, statistics.variances[rows] == 0, strict=True)
    ]
