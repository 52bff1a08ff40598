"""Whether the runs that failed could have changed the answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from ocbas_gym.display.text import counted
from ocbas_gym.errors import SimulatorError, VerdictWarning
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.checks.data import RERUN_HINT
from ocbas_gym.live.failures import Failures
from ocbas_gym.live.results import Results
from ocbas_gym.system.arrays import Floats

_CLEAR_TREND = 0.5  # a correlation between value and run time


def warnings_of_failures(
    failures: Failures, results: Results, verdict: Verdict, names: Sequence[str], seconds: Floats
) -> Iterator[VerdictWarning]:
    """`seconds` is each row's time by the clock, or NaN if that is not known."""
    yield from _outage(failures)
    if results.failures.any():
        yield from _slow_failures(results, verdict, names, seconds)
        if failures.rules.duration:
            yield from _time_outs(results, verdict, names)
    if failures.kept_folders:
        yield VerdictWarning(
            f"Failed runs' folders are kept: {', '.join(failures.kept_folders)}", grave=False
        )


def too_few_successes(failures: Failures, logged: bool) -> SimulatorError:
    """`logged` says whether a log holds any of the failures."""
    lines = [f"Too few designs have any run that did not fail. {failures.last}".strip()]
    if failures.kept_folders:
        lines.append(f"Failed runs' folders are kept: {', '.join(failures.kept_folders)}")
    if failures.outages.across_designs:
        lines.append(
            f"All of the last {failures.outages.streak:,} runs failed, as in an outage, so they "
            "are not logged. Run it again when the cause is mended; retries (--retries) waits one "
            "out."
        )
    return SimulatorError("\n".join([*lines, RERUN_HINT] if logged else lines))


def _outage(failures: Failures) -> Iterator[VerdictWarning]:
    if failures.outages.across_designs:
        yield VerdictWarning(
            f"The last {failures.outages.streak:,} runs failed, whatever their design. That looks "
            "like an outage, so the run ended there, and they are not counted or logged. Run it "
            "again with the same log when it is over; retries (--retries) waits one out. "
            f"{failures.last.splitlines()[0]}",
            unsettles=True,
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
    """Skipped runs that outlasted every success, where the value follows the run time."""
    rows = results.rows
    sound = ~rows.failed & ~np.isnan(rows.cost + seconds)
    if sound.sum() < 5 or not np.ptp(seconds[sound]):
        return
    slow = rows.failed & np.isnan(rows.cost) & (seconds > seconds[sound].max())
    costs = results.costs.copy()
    means = results.estimated_costs()
    follows = False
    for own, mean, exact in zip(costs, means, results.table.exact, strict=True):
        varies = np.ptp(own[sound]) and not exact
        if varies and abs(np.corrcoef(seconds[sound], own[sound])[0, 1]) >= _CLEAR_TREND:
            own[slow] = np.polynomial.Polynomial.fit(seconds[sound], own[sound], 1)(seconds[slow])
            follows = True
        else:
            own[slow] = np.where(np.isinf(mean), np.nan, mean)[rows.design[slow]]
    rival = results.objection_with(costs, verdict) if follows and slow.any() else None
    if rival is not None:
        yield VerdictWarning(
            f"{slow.sum():,} skipped runs had lasted longer than any that finished, and the value "
            f"follows the run time. Counted by that trend, they make {names[rival]!r:.80} the "
            "better choice. Raise timeout, or give on_failure a number to count them as.",
            unsettles=True,
        )


def _time_outs(
    results: Results, verdict: Verdict, names: Sequence[str]
) -> Iterator[VerdictWarning]:
    """Each is counted as the time limit, which is only the least that it would have taken."""
    rows = results.rows
    timed_out = rows.failed & (results.sign * rows.cost == rows.time) & ~results.barren[rows.design]
    chosen = np.isin(rows.design, verdict.chosen)
    flattered = timed_out & (chosen if results.sign > 0 else ~chosen)
    if flattered.any():
        design = rows.design[flattered.argmax()]
        count = np.count_nonzero(flattered & (rows.design == design))
        yield VerdictWarning(
            f"{counted(count, 'run')} of {names[design]!r:.80} passed the time limit. Such a run "
            "counts as only that long, and its true duration could change the choice. "
            f"Raise timeout. {RERUN_HINT}",
            unsettles=True,
        )
