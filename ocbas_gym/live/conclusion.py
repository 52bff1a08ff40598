"""From the runs, once they have ended, to the answer and its warnings."""

from collections.abc import Sequence
from typing import Any

from ocbas_gym.engine import patience
from ocbas_gym.errors import SimulatorError
from ocbas_gym.live.cut_off_runs import CutOffRuns
from ocbas_gym.live.data_warnings import RERUN_HINT, unsettled, warnings_of_data
from ocbas_gym.live.failure_warnings import warnings_of_failures
from ocbas_gym.live.mistakes import MistakeWatch
from ocbas_gym.live.runs import Runs
from ocbas_gym.live.selection import Selection

_INTERRUPTED = "It was interrupted. With the same log, it carries on."
_AT_THE_DEADLINE = "It stopped at the deadline."


def conclude(
    runs: Runs,
    watch: MistakeWatch,
    designs: Sequence[Any],
    policy: str,
    starves: bool,
    interrupted: bool,
) -> Selection:
    """`starves` says whether the policy takes a sample variance of zero as true."""
    _check_enough(runs)
    hurried = interrupted or runs.clock.limited
    with patience.asking(lambda *_: not hurried):
        return _selection(runs, watch, designs, policy, starves, interrupted)


def _selection(
    runs: Runs,
    watch: MistakeWatch,
    designs: Sequence[Any],
    policy: str,
    starves: bool,
    interrupted: bool,
) -> Selection:
    results = runs.results
    found = watch.conclude(runs.names)
    seconds = watch.seconds(runs.prices.in_seconds)
    cut_off = CutOffRuns(results, runs.cut_off, seconds)
    if cut_off.counts.any():
        results.judge_by(cut_off.costs(to_compare=True))
    verdict = runs.dispatcher.verdict(runs.seed)
    found += cut_off.warnings(verdict, runs.names)
    found += warnings_of_failures(runs, verdict, seconds)
    found += warnings_of_data(results, verdict, runs.names, policy if starves else "")
    if cut_off.counts.any():
        results.judge_by(cut_off.costs(to_compare=False), cut_off.corrected)
    return Selection(
        designs=list(designs),
        names=list(runs.names),
        question=results.question,
        statistics=results.statistics(),
        output_statistics=results.output_statistics(),
        known=results.table.known_read,
        failures=results.failures,
        verdict=unsettled(verdict, found),
        verdict_warnings=found,
        budget=runs.budget,
        policy=policy,
        cut_off=cut_off.counts,
        ended_early=_INTERRUPTED if interrupted else _AT_THE_DEADLINE if runs.late else "",
    )


def _check_enough(runs: Runs) -> None:
    results = runs.results
    allowed = ~results.excluded
    if (results.successes[allowed] > 0).sum() >= min(results.question.top, allowed.sum()):
        return
    if not (results.failures.any() or runs.last_failure):
        if runs.late or len(runs.cut_off.design):
            raise SimulatorError(
                f"Too few designs had finished a run when the time was up, after "
                f"{runs.clock.elapsed():.3g} s. Give a later deadline."
            )
        return
    lines = [f"Too few designs have any run that did not fail. {runs.last_failure}".strip()]
    if runs.kept_folders:
        lines.append(f"Failed runs' folders are kept: {', '.join(runs.kept_folders)}")
    if runs.outages.across_designs:
        lines.append(
            f"All of the last {runs.outages.streak:,} runs failed, as in an outage, so they are "
            "not logged. Run it again when the cause is mended; retries (--retries) waits one out."
        )
    if runs.journal and results.failures.any():
        lines.append(RERUN_HINT)
    raise SimulatorError("\n".join(lines))
