"""Reasons to doubt an answer. Each names its cause and what to do."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.errors import VerdictWarning
from ocbas_gym.live.books import Books
from ocbas_gym.live.findings import Findings

RERUN_HINT = "rerun_failures=True (--rerun-failures) runs a log's failures again."


class Caution(NamedTuple):
    """Every one is printed with the verdict. One that could overturn it is a Python warning too."""

    text: str
    grave: bool = True
    unsettles: bool = False  # whether the PCS is then unknown, and no confidence is reached


def cautions_of(
    books: Books, findings: Findings, names: Sequence[str], starves: str = ""
) -> list[Caution]:
    """`starves` names the rule that allocated, if it takes a sample variance of zero as true."""
    found = [
        *_too_few(books, names),
        *_no_spread(books, findings, names),
        *_failures(books, findings, names),
        *_stand_ins(books, findings, names),
    ]
    if starves and findings.flat.any() and not findings.flat.all():
        found.append(
            Caution(
                f"{_some(names, findings.flat)} shown no spread, and {starves} gives such a "
                "design no more time, though a rare outcome may be still to come. The default "
                "does not do that."
            )
        )
    return found


def unsettled(findings: Findings, cautions: Sequence[Caution]) -> Findings:
    if any(caution.unsettles for caution in cautions):
        return findings._replace(pcs=math.nan, confident=False)
    return findings


def warn_of(cautions: Sequence[Caution], stacklevel: int) -> None:
    for caution in cautions:
        if caution.grave:
            warnings.warn(caution.text, VerdictWarning, stacklevel=stacklevel + 1)


def _some(names: Sequence[str], marked: np.ndarray) -> str:
    first, others = names[int(marked.argmax())], int(marked.sum()) - 1
    return f"Design {first!r:.80} " + (f"and {others} more have" if others else "has")


def _too_few(books: Books, names: Sequence[str]) -> Iterator[Caution]:
    short = np.flatnonzero((books.replications < 2) & ~books.barren)
    if short.size:
        yield Caution(
            f"There are fewer than two replications of {short.size} of the designs, "
            f"{names[short[0]]!r:.80} among them, so the choice may mean little. Give more budget, "
            "and a row for each replication rather than a mean."
        )


def _ranges(books: Books) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each design's lowest, mean and highest cost."""
    rows, (low, high) = books.rows, np.full((2, len(books.busy)), np.nan)
    np.fmin.at(low, rows.design, rows.cost)
    np.fmax.at(high, rows.design, rows.cost)
    return low, books.sign * books.statistics().means, high


def _no_spread(books: Books, findings: Findings, names: Sequence[str]) -> Iterator[Caution]:
    top = books.goal.top
    if findings.flat.any() and findings.flat[~books.barren].all():
        yield Caution(
            "No design has shown any spread, so nothing can be said of the chance that the "
            "choice is right. Either the model repeats one run, as it does if it seeds itself, "
            "or its rare outcomes are still to come. If it is truly deterministic, the choice is "
            "exact."
        )
        return
    flat = findings.flat & np.isin(np.arange(len(names)), findings.order[:top])
    if flat.any() and (findings.pcs >= 0.9 or findings.confident):
        # An outcome unseen in n runs may still have a chance of 3 / n. Could one as large as any
        # that the others have shown close the gap?
        low, mean, high = _ranges(books)
        lead = mean[findings.order[top]] - mean[flat].max() + books.goal.tolerance
        runs = int(books.replications[flat].min())
        yield Caution(
            f"{_some(names, flat)} shown no spread in {runs:,} runs. The verdict assumes that it "
            f"has no rare bad outcome, though one with a chance of up to {min(3 / runs, 1):.2g} "
            "could have been missed.",
            grave=bool(3 / runs * np.nanmax(high - low) >= lead),
        )


def _failures(books: Books, findings: Findings, names: Sequence[str]) -> Iterator[Caution]:
    if books.barren.any():
        yield Caution(
            f"{_some(names, books.barren)} failed in every run, and so could not be chosen. "
            f"If the cause is mended, {RERUN_HINT}"
        )
    rows = books.rows
    skipped = rows.design[rows.failed & np.isnan(rows.cost)]
    lost = np.bincount(skipped, minlength=len(names)) * ~books.barren
    if not lost.any():
        return
    # Could the ranking turn, had the lost runs been as bad or as good as any that was seen?
    share, (low, mean, high) = lost / np.maximum(lost + books.replications, 1), _ranges(books)
    chosen, rest = np.split(findings.order, [books.goal.top])
    worst, best = mean + share * (high - mean), (mean - share * (mean - low))[rest]
    turns = (best[~books.barren[rest]] + books.goal.tolerance < worst[chosen].max()).any()
    if turns or ((share > 0.1) & (lost > 2))[chosen].any():
        most = int((share * (1 + 1e6 * findings.candidates)).argmax())  # a candidate, if one failed
        yield Caution(
            f"{share[most]:.0%} of the runs of {names[most]!r:.80} failed and were skipped. If "
            "runs fail for a reason that bears on their value, that biases the means by enough "
            "to change the choice. Mend the failures, or give on_failure a number to count them "
            f"as. {RERUN_HINT}"
        )


def _stand_ins(books: Books, findings: Findings, names: Sequence[str]) -> Iterator[Caution]:
    rows = books.rows
    stood_in = rows.failed & ~np.isnan(rows.cost) & ~books.barren[rows.design]
    is_duration = books.sign * rows.cost == rows.time
    if is_duration[~rows.failed].all():  # a time-out's value is then a measurement
        stood_in &= ~is_duration
    if not stood_in.any():
        return
    rival = books.winner_with(np.where(stood_in, np.nan, rows.cost), findings.order)
    if rival is not None:
        yield Caution(
            f"The value that stands in for {stood_in.sum():,} failed runs decides the choice: "
            f"without it, {names[rival]!r:.80} is better. If the failures were not the designs' "
            f"fault, use retries (--retries) or on_failure='skip'. {RERUN_HINT}"
        )
