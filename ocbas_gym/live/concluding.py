"""An experiment's answer so far. It depends only on what its log holds, and changes nothing."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.errors import VerdictWarning
from ocbas_gym.inference.beliefs.cut_off import CutOff
from ocbas_gym.inference.beliefs.drift import ESTABLISHED
from ocbas_gym.inference.beliefs.intervals import intervals
from ocbas_gym.inference.beliefs.skew import has_a_low_tail
from ocbas_gym.inference.goals.limited import ruled_out
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.gain import compare
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.live.run_order import RunOrder
from ocbas_gym.live.diagnostics.cut_off_runs import CensoringCorrection
from ocbas_gym.live.diagnostics.data import (
    RERUN_HINT,
    changed_model,
    too_few,
    untried,
    warnings_of_data,
    with_warnings,
)
from ocbas_gym.live.diagnostics.failed_runs import warnings_of_failures
from ocbas_gym.live.diagnostics.repeated_runs import RepeatedRuns
from ocbas_gym.live.report_order import to_report
from ocbas_gym.live.reports.report import Report
from ocbas_gym.live.reports.selection import Selection
from ocbas_gym.live.state import State
from ocbas_gym.policies.rules.baselines import OCBA, OCBAS
from ocbas_gym.space.grid import Grid
from ocbas_gym.support.arrays import Bools, Floats, Ints


def selection_of(state: State, repeats: RepeatedRuns, ended_early: str = "") -> Selection:
    """Build the result. `ended_early` is a sentence, if neither the budget nor the confidence ended
    the study."""
    assert state.setup.allocation
    policy, label = state.setup.allocation[:2]
    report = report_of(state, repeats, starves=label if type(policy) in (OCBA, OCBAS) else "")
    handed_to = hasattr(policy, "rule_under") and policy.rule_under(state.question)
    return Selection(
        **vars(report),
        budget=state.budget,
        policy=label,
        rule=handed_to or label,
        ended_early=ended_early,
    )


def has_answer(state: State) -> bool:
    """Whether enough designs have a result for any to be chosen."""
    allowed = ~state.results.excluded
    with_results = np.count_nonzero(state.results.successes[allowed])
    most = np.inf if state.designs.is_open else allowed.sum()
    return bool(with_results >= min(state.question.top, most))


def report_of(
    state: State, repeats: RepeatedRuns | None, starves: str = "", listed: Ints | None = None
) -> Report:
    """Judge the results and collect the warnings. `starves` names the allocation rule, if that
    takes a sample variance of zero as true. `listed` is a `report_order`."""
    state = to_report(state, listed)
    designs = state.designs
    names = state.names
    results = state.results.copy()
    results.set_aside(results.rows.left_out)
    found = [VerdictWarning(change, grave=False) for change in state.changes] + state.doubts
    found += repeats.set_aside(results) if repeats else ()
    durations = results.rows.seconds if goes_by_the_clock(state) else results.rows.time
    allowance = _allowance(state, results, durations)
    allowance.apply(to_compare=True)
    verdict = _verdict(state, results)
    cut_off = np.array([task.design for task in state.cut_off], np.int64)
    if has_answer(state):
        found += _of_the_passed_over(verdict, names)
        found += allowance.warnings(verdict, names)
        found += warnings_of_failures(results, verdict, names, durations)
        found += too_few(results, verdict, names, cut_off)
        found += untried(results, verdict)
        found += warnings_of_data(results, verdict, names, starves)
    elif results.failures.any() and not results.successes.any():
        found.append(
            VerdictWarning(f"Every run so far has failed. Once the cause is fixed, {RERUN_HINT}")
        )
    allowance.apply(to_compare=False)
    order = RunOrder(results).test()
    found += changed_model(order)
    if order.is_established:
        results.judge_by(order.costs(ESTABLISHED, for_levels=True))
        verdict = verdict._replace(drifts=True)
    by_output = results.output_statistics()
    if verdict.standing is not None:
        verdict = ruled_out(verdict, _past_the_limits(results, by_output, verdict))
    is_a_grid = isinstance(designs.given, Grid)  # whose designs are made one at a time
    report = Report(
        designs=designs.items if is_a_grid else list(designs.items),
        names=names if is_a_grid else list(names),
        factors=designs.factors,
        baseline_index=designs.baseline,
        has_an_outsider=designs.outsider in results.tried,
        comparison=None
        if designs.baseline is None
        else compare(results, verdict, designs.baseline),
        question=state.question,
        among_tried=results.among_tried,
        statistics=results.statistics(),
        output_statistics=by_output,
        known=results.table.known_read,
        failures=results.failures,
        cut_off=np.bincount(cut_off, minlength=len(names)),
        pending=_counts([task.design for task in state.under_way], len(names)),
        has_answer=has_answer(state),
        verdict=verdict,
        verdict_warnings=[],
    )
    return with_warnings(report, found)


def _past_the_limits(results: Results, by_output: dict[str, Statistics], verdict: Verdict) -> Bools:
    """Return [limit, design]: whether the design's own interval lies wholly beyond the limit.

    Student's interval is not trusted if the results have a long tail back toward the limit.
    """
    goal = results.question.goal
    first = len(goal.objectives)
    past = np.zeros((len(goal.outputs) - first, len(verdict.order)), bool)
    for own, output, measured in zip(
        past, goal.outputs[first:], results.measured[first:], strict=True
    ):
        statistics = by_output[output.name]
        if not has_a_low_tail(measured):
            own |= output.sign * statistics.means - intervals(statistics) > output.highest_cost
    return past


def _of_the_passed_over(verdict: Verdict, names: Sequence[str]) -> list[VerdictWarning]:
    if verdict.passed_over is None or not verdict.passed_over.size:
        return []
    text = (
        f"The policy's own answer has {names[verdict.passed_over[0]]}, which has no result. The "
        "choice is among the designs that have one."
    )
    return [VerdictWarning(text, grave=False)]


def goes_by_the_clock(state: State) -> bool:
    """Return whether the log has each run's wall-clock seconds, apart from its reported time."""
    is_kept = state.journal is None or state.journal.has_clock
    return is_kept and not np.isnan(state.results.rows.seconds).all()


def _counts(designs: list[int], size: int) -> Ints:
    return np.bincount(np.array(designs, np.int64), minlength=size)


def _allowance(state: State, results: Results, durations: Floats) -> CensoringCorrection:
    """Return the correction for censored runs of known duration. A whole batch's duration says
    little."""
    unfinished = state.under_way | state.cut_off if state.batch == 1 else {}
    slow = sorted(task for task, lasted in unfinished.items() if lasted)
    cut = CutOff(
        design=np.array([task.design for task in slow], np.int64),
        seconds=np.array([unfinished[task] for task in slow], float),
        number=np.array([task.number for task in slow], np.int64),
    )
    return CensoringCorrection(results, cut, durations)


def _verdict(state: State, results: Results) -> Verdict:
    """Return the verdict. Unfinished runs are the slow ones and may be unlike the rest, so it is
    not confident while there are any."""
    seed = state.setup.seed
    if not has_answer(state):
        verdict = verdict_of(results, seed, chosen=np.zeros(0, np.int64))
    elif state.setup.allocation:
        verdict = state.sampler.verdict(results, seed)
    else:
        verdict = verdict_of(results, seed)
    is_settled = has_answer(state) and not (state.under_way or state.cut_off)
    is_confident = verdict.confident and is_settled
    return verdict._replace(confident=is_confident, is_open_ended=state.designs.is_open)
