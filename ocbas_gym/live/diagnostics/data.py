"""Reasons to doubt an answer that can be seen in the results alone."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ocbas_gym.errors import VerdictWarning, matching, warn
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import estimated_costs, objection_with
from ocbas_gym.inference.live.own_runs import OwnRuns
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.live.run_order import RunOrder
from ocbas_gym.live.failures import takes_a_stand_in
from ocbas_gym.live.reports.report import Report
from ocbas_gym.live.thin_budget import AMONG_TRIED_HINT
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.log import KNOWN, TIME, Log

_Report = TypeVar("_Report", bound=Report)
_LIKELY = 0.8  # a PCS
_MANY_LOST = 0.1  # of a design's runs
RERUN_HINT = "rerun_failures=True (--rerun-failures) runs a log's failures again."


def warnings_of_data(
    results: Results, verdict: Verdict, names: Sequence[str], starves: str = ""
) -> list[VerdictWarning]:
    """`starves` names the allocation rule, if that takes a sample variance of zero as true."""
    found = [
        *_scales(results),
        *_no_spread(results, verdict, names),
        *_failures(results, verdict, names),
        *_stand_ins(results, verdict, names),
    ]
    if starves and verdict.flat.any() and not verdict.flat.all():
        found.append(
            VerdictWarning(
                f"{_some(names, verdict.flat)} shown no spread, and {starves} gives such a "
                "design no more time, though a rare outcome may be still to come. The default "
                "does not do that."
            )
        )
    return found


def with_warnings(report: _Report, found: Iterable[VerdictWarning]) -> _Report:
    """Add warnings to a report. One that unsettles the answer removes its PCS and its
    confidence."""
    every = [*report.verdict_warnings, *found]
    verdict = report.verdict
    if any(warning.unsettles for warning in every):
        verdict = verdict._replace(pcs=math.nan, confident=False, withheld=None)
    return replace(report, verdict=verdict, verdict_warnings=every)


def warn_of(found: Sequence[VerdictWarning]) -> None:
    for warning in found:
        if warning.grave:
            warn(warning)


def unmarked_settings(log: Log, results: Results) -> Iterator[VerdictWarning]:
    """Warn of a column that the goal reads and that never varies within a design. It may be a
    setting."""
    by_output = {} if log.layout.is_ours else results.output_statistics()
    for name in dict.fromkeys(results.table.wanted if by_output else ()):
        _, means, variances, _, _ = by_output[name]
        levels = set(means[~np.isnan(means)].tolist())
        is_level = (variances == 0).any() and not (variances > 0).any()
        if is_level and len(levels) > 1 and not levels <= {0, 1} and name != TIME:
            yield VerdictWarning(
                f"{name!r} is the same in every row of each design, but is taken for a noisy "
                f"output. If it is a setting, head its column '{name}{KNOWN}', or add it to the "
                "design's columns with --design-column (design_column=). It is then exact.",
                unsettles=False,
            )


def changed_model(order: RunOrder) -> Iterator[VerdictWarning]:
    if results := order.uneven_change():
        yield VerdictWarning(
            f"After about {results:,} results, the designs' means moved by clearly different "
            "amounts, as when a model is changed during a study. Runs from before and after that "
            "must not be pooled. Start a new log, or delete the earlier rows."
        )


def how_to_count_failures(results: Results) -> str:
    if takes_a_stand_in(results.table.simulated):
        return "give on_failure a number to count them as"
    return "have the simulator return its own penalties for them"


def _some(names: Sequence[str], marked: np.ndarray) -> str:
    first = names[int(marked.argmax())]
    others = int(marked.sum()) - 1
    return f"Design {first!r:.80} " + (f"and {others} more have" if others else "has")


def _scales(results: Results) -> Iterator[VerdictWarning]:
    """Warn if a limit is in per cent and the results are not, or the other way round."""
    limited = [output for output in results.question.goal.outputs if output.limit]
    in_percent = [o for o in limited if o.percent or matching(o.name, results.table.percent)]
    by_output = results.output_statistics() if in_percent else {}
    for output in in_percent:
        assert output.limit is not None
        means = by_output[output.name].means
        sizes = np.abs(means[~np.isnan(means)])
        twice = 2 * abs(output.limit)
        if matching(output.name, results.table.percent):
            if not output.percent:
                yield VerdictWarning(
                    f"{output.name!r} is given with a % sign, so 50% is read as 0.5, but the limit "
                    f"{output} has none. Write {output.limit:.10g}% if that is meant, and "
                    f"otherwise {100 * output.limit:.10g}%."
                )
        elif sizes.size and sizes.max() > max(twice, 1) and np.median(sizes) > twice:
            yield VerdictWarning(
                f"The limit of {100 * output.limit:.10g}% is read as {output}, but its means reach "
                f"{sizes.max():.4g}. If {output.name!r} is in per cent, write the limit as "
                f"{100 * output.limit:.10g}, with no % sign. If not, write {output.limit:.10g}."
            )


def too_few(
    results: Results, verdict: Verdict, names: Sequence[str], cut_off: Ints
) -> Iterator[VerdictWarning]:
    """Warn of designs with fewer than two replications. A search leaves many such designs, which
    matters only if it had no runs to measure the noise by, or if it is to make a claim.

    `cut_off` has the design of each run that was ended unfinished.
    """
    is_short = (results.replications < ENOUGH) & results.usable
    if verdict.modelled or results.among_tried:
        is_short &= verdict.is_tried
        matters = is_short[verdict.chosen].any() or 2 * is_short.sum() > verdict.is_tried.sum()
        is_usual = not results.among_tried and (results.replications >= ENOUGH).any()
        is_short &= matters & (np.isin(np.arange(len(is_short)), cut_off) | (not is_usual))
    short = np.flatnonzero(is_short)
    if (slow := np.intersect1d(short, cut_off)).size:
        yield VerdictWarning(
            f"Fewer than two runs of {names[slow[0]]!r:.80} had finished when the others were cut "
            "off, so the choice may mean little. Give a later deadline. If it hangs, give a "
            "timeout (--timeout), with on_failure='skip' (--on-failure skip)."
        )
    elif short.size:
        yield VerdictWarning(
            f"There are fewer than two replications of {short.size} of the designs, "
            f"{names[short[0]]!r:.80} among them, so the choice may mean little. Give more budget, "
            "and a row for each replication rather than a mean.",
            grave=not (verdict.modelled and (results.replications >= ENOUGH).any()),
        )


def untried(results: Results, verdict: Verdict) -> Iterator[VerdictWarning]:
    """Say why a confidence was out of reach, or why the designs that never ran matter."""
    count = np.count_nonzero(~verdict.is_tried)
    if not (count or results.is_open_ended):
        return
    if results.question.confidence and not results.among_tried:
        yield VerdictWarning(
            f"A confidence covers every design, and {count:,} have not been tried. Give enough "
            f"budget to run them all, or {AMONG_TRIED_HINT}",
            grave=False,
        )
    if verdict.modelled and verdict.modelled.is_rough:
        remedy = "A larger budget, or narrower ranges, may help."
        if not results.is_open_ended:
            remedy = (
                "If the budget covers two runs of each design, and no confidence is asked for "
                "among the tried ones alone, all are run and judged by their own runs."
            )
        yield VerdictWarning(
            "The factors have predicted the runs badly, so a design that never ran may be far "
            f"better. {remedy}",
            grave=not (results.among_tried or results.is_open_ended),
        )


def _overturns(results: Results, verdict: Verdict, costs: np.ndarray) -> bool:
    """Return whether the choice would be wrong if these were the true costs [output, design]."""
    if verdict.is_by_predictions:  # so it is those that are moved
        costs = costs - results.ranges()[1] + estimated_costs(results, verdict)
    known = np.where(~results.usable | np.isnan(costs), np.inf, costs)
    return results.question.goal.objection(known, verdict.chosen) is not None


def _no_spread(
    results: Results, verdict: Verdict, names: Sequence[str]
) -> Iterator[VerdictWarning]:
    judged = results.usable & (results.replications >= ENOUGH if results.factors else True)
    if verdict.flat.any() and verdict.flat[judged].all():
        among = ", among the designs that ran" if not verdict.has_tried_all else ""
        yield VerdictWarning(
            "No design has shown any spread, so there is no estimate of the chance that the "
            "choice is right. Either the model repeats one run, as it does if it seeds itself, "
            "or its rare outcomes are still to come. If it is truly deterministic, the choice is "
            f"exact{among}."
        )
        return
    flat = verdict.flat & verdict.is_chosen
    # A limit's error allows for outcomes that have not been seen, and a known value has none.
    if flat.any() and not results.table.exact[0] and (verdict.pcs >= _LIKELY or verdict.confident):
        runs = int(results.replications[flat].min())
        yield VerdictWarning(
            f"{_some(names, flat)} shown no spread in {runs:,} runs. The verdict assumes that it "
            f"has no rare bad outcome, though one with a chance of up to {min(3 / runs, 1):.2g} "
            "could have been missed.",
            grave=bool(OwnRuns(results).unproven(verdict.chosen).any()),
        )


def _failures(results: Results, verdict: Verdict, names: Sequence[str]) -> Iterator[VerdictWarning]:
    if results.barren.any():
        yield VerdictWarning(
            f"{_some(names, results.barren)} failed in every run, and so could not be chosen. "
            f"Once the cause is fixed, {RERUN_HINT}",
            unsettles=False,  # a confidence waits until each has had its chances
        )
    rows = results.rows
    skipped = rows.failed & np.isnan(results.costs) & results.usable[rows.design]
    lost = np.array([np.bincount(rows.design[own], minlength=len(names)) for own in skipped])
    if not lost.any():
        return
    # Could the ranking turn, had the lost runs been as bad or as good as any that was seen?
    counts = np.array([each.tally.replications[:, 0] for each in results.measured])
    shares = lost / np.maximum(lost + counts, 1)  # [output, design]
    low, mean, high = results.ranges()
    unlucky = mean + shares * (np.where(verdict.is_chosen, high, low) - mean)
    share = shares.max(axis=0)
    many = (share > _MANY_LOST) & (lost.max(axis=0) > 2)
    if _overturns(results, verdict, unlucky) or many[verdict.chosen].any():
        of_candidates = np.where(verdict.candidates, share, 0)
        most = int((of_candidates if of_candidates.any() else share).argmax())
        yield VerdictWarning(
            f"{share[most]:.0%} of the runs of {names[most]!r:.80} failed and were skipped. If "
            "runs fail for a reason that bears on their value, that biases the means by enough "
            f"to change the choice. Fix the failures, or {how_to_count_failures(results)}. "
            f"{RERUN_HINT}"
        )


def _stand_ins(
    results: Results, verdict: Verdict, names: Sequence[str]
) -> Iterator[VerdictWarning]:
    rows = results.rows
    stood_in = rows.failed & ~np.isnan(rows.cost) & ~results.barren[rows.design]
    is_duration = results.sign * rows.cost == rows.time
    if is_duration[~rows.failed].all():  # a time-out's value is then a measurement
        stood_in &= ~is_duration
    if not stood_in.any():
        return
    rival = objection_with(results, np.where(stood_in, np.nan, results.costs), verdict)
    if rival is not None:
        yield VerdictWarning(
            f"The value that stands in for {counted(stood_in.sum(), 'failed run')} decides the "
            f"choice: without it, {names[rival]!r:.80} is better. If the failures were not the "
            "designs' fault, use retries (--retries) or on_failure='skip'. If they were, have the "
            f"simulator return that penalty itself. {RERUN_HINT}"
        )
