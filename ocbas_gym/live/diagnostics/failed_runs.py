"""Checking whether the failed runs could have changed the answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from ocbas_gym.errors import SimulatorError, VerdictWarning
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import estimated_costs, objection_with
from ocbas_gym.inference.live.output_table import with_those_that_outlast
from ocbas_gym.inference.live.results import Results
from ocbas_gym.live.diagnostics.data import RERUN_HINT, how_to_count_failures
from ocbas_gym.live.failures import Failures
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.text import counted

_CLEAR_TREND = 0.5  # a correlation between value and run time
_QUICK_SECONDS = 0.001  # below this, a run's duration is mostly the machine's timing noise
_LONGEST_STALL = 0.25  # seconds that a busy machine may add to such a run


def warnings_of_failures(
    results: Results, verdict: Verdict, names: Sequence[str], durations: Floats
) -> Iterator[VerdictWarning]:
    """`durations` has each row's duration, as its log would give it."""
    if results.failures.any():
        by_the_log = list(_slow_failures(results, verdict, names, durations))
        yield from by_the_log or _slow_failures(results, verdict, names, results.rows.seconds)
        yield from _time_outs(results, verdict, names, durations)


def warnings_of_this_run(failures: Failures) -> Iterator[VerdictWarning]:
    """Yield warnings about failures that are not in the results."""
    yield from _outage(failures)
    if failures.kept_folders:
        yield VerdictWarning(
            f"Failed runs' folders are kept: {', '.join(failures.kept_folders)}", grave=False
        )


def too_few_successes(failures: Failures, logged: bool) -> SimulatorError:
    """Return the error for a study with no answer. `logged` says whether a log holds any
    failure."""
    lines = [f"Too few designs have any run that did not fail. {failures.last}".strip()]
    if failures.kept_folders:
        lines.append(f"Failed runs' folders are kept: {', '.join(failures.kept_folders)}")
    if failures.outages.across_designs:
        lines.append(
            f"All of the last {failures.outages.streak:,} runs failed, as in an outage, so they "
            "are not logged. Run it again when the cause is fixed; retries (--retries) waits one "
            "out."
        )
    return SimulatorError("\n".join([*lines, RERUN_HINT] if logged else lines))


def _outage(failures: Failures) -> Iterator[VerdictWarning]:
    if failures.outages.across_designs:
        yield VerdictWarning(
            f"The last {failures.outages.streak:,} runs failed, whatever their design. That looks "
            "like an outage, so the run ended there, and they are not counted or logged. Run it "
            "again with the same log when it is over; retries (--retries) waits one out. "
            f"{failures.last.splitlines()[0]}"
        )
    elif failures.outages.excused:
        yield VerdictWarning(
            f"{len(failures.outages.excused):,} runs failed in a row, whatever their design. That "
            "was taken for an outage, so they are not counted against the designs.",
            grave=False,
        )


def _slow_failures(
    results: Results, verdict: Verdict, names: Sequence[str], seconds: Floats
) -> Iterator[VerdictWarning]:
    """Warn of skipped runs that outlasted every success, if the value is correlated with the run
    time."""
    rows = results.rows
    sound = ~rows.failed & ~np.isnan(rows.cost + seconds)
    if sound.sum() < 5 or not np.ptp(seconds[sound]):
        return
    longest = seconds[sound].max()
    is_by_the_clock = np.array_equal(seconds, rows.seconds, equal_nan=True)
    if is_by_the_clock and np.median(seconds[sound]) < _QUICK_SECONDS:
        longest = max(longest, _LONGEST_STALL)
    slow = rows.failed & np.isnan(rows.cost) & (seconds > longest)
    costs = results.costs.copy()
    means = estimated_costs(results, verdict)
    follows = False
    for own, mean, exact in zip(costs, means, results.table.exact, strict=True):
        lost = slow & np.isnan(own)
        varies = np.ptp(own[sound]) and not exact
        if varies and abs(np.corrcoef(seconds[sound], own[sound])[0, 1]) >= _CLEAR_TREND:
            own[lost] = np.polynomial.Polynomial.fit(seconds[sound], own[sound], 1)(seconds[lost])
            follows |= lost.any()
        else:
            own[lost] = np.where(np.isinf(mean), np.nan, mean)[rows.design[lost]]
    rival = objection_with(results, costs, verdict) if follows else None
    if rival is not None:
        yield VerdictWarning(
            f"{counted(int(slow.sum()), 'skipped run')} had lasted longer than any that finished, "
            f"and the value follows the run time. By that trend, {names[rival]!r:.80} is the "
            f"better choice. Raise timeout, or {how_to_count_failures(results)}."
        )


def _time_outs(
    results: Results, verdict: Verdict, names: Sequence[str], durations: Floats
) -> Iterator[VerdictWarning]:
    """Warn of time-outs, if the goal reads the run time. Each counts as the time limit, which is
    only a lower bound."""
    rows = results.rows
    is_duration = results.sign * rows.cost == rows.time
    if results.table.reads_time:
        ended = results.table.ended(~rows.failed)
        timed_out = ~ended & ~np.isnan(with_those_that_outlast(rows.design, durations, ended))
        signs = [each.sign for each in results.table.simulated if results.table.is_time(each.name)]
    elif is_duration[~rows.failed & ~np.isnan(rows.cost)].all():
        timed_out = rows.failed & is_duration
        signs = [results.sign]
    else:
        return
    chosen = np.isin(rows.design, verdict.chosen)
    is_favoured = np.logical_or.reduce([chosen if sign > 0 else ~chosen for sign in signs])
    flattered = timed_out & is_favoured & ~results.barren[rows.design]
    if flattered.any():
        design = rows.design[flattered.argmax()]
        count = np.count_nonzero(flattered & (rows.design == design))
        yield VerdictWarning(
            f"{counted(count, 'run')} of {names[design]!r:.80} passed the time limit. Such a run "
            "counts as only that long, and its true duration could change the choice. "
            f"Raise timeout. {RERUN_HINT}"
        )
