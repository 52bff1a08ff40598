"""Picking the best of a user's designs with a live simulator."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.progress import Advance, progress_bar
from ocbas_gym.errors import InputError, SimulatorError, flag, positive, whole
from ocbas_gym.inference.goal import Goal
from ocbas_gym.live.books import Books
from ocbas_gym.live.cautions import RERUN_HINT, cautions_of, unsettled, warn_of
from ocbas_gym.live.dispatch import Dispatcher, Pace
from ocbas_gym.live.failure_cautions import cautions_of_failures
from ocbas_gym.live.failures import FailureRules
from ocbas_gym.live.findings import findings_of
from ocbas_gym.live.runs import Dispatch, Runs
from ocbas_gym.live.screening import KNDispatcher
from ocbas_gym.live.selection import Selection
from ocbas_gym.live.shared_files import SharedFiles
from ocbas_gym.live.slips import SlipWatch
from ocbas_gym.live.vigil import Vigil
from ocbas_gym.logs.journal import Owner, open_journal
from ocbas_gym.logs.log import MAX_SEED, CommonSeed
from ocbas_gym.policies.baselines import OCBA, OCBAS
from ocbas_gym.policies.declarations import check_fit, declared_kinds
from ocbas_gym.policies.kn import KN
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.replication import Simulate, StallGuard, checked_simulator
from ocbas_gym.simulators.runners import Ended, Placement, runner_for
from ocbas_gym.system.pools import checked_workers

_SECOND_LOOKS = 12  # more runs of each design, at most, to tell a clock's seed from chance
_DICT_HINT = (
    "designs is a dict, so the simulator is given its keys. For its values, pass "
    "list(designs.values()) and names=list(designs).\n"
)


def select_best(
    simulate: Simulate,
    designs: Iterable[Any],
    budget: float | None = None,
    *,
    policy: Any = "learned",
    maximize: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    log: str | os.PathLike[str] | None = None,
    warmup: float | None = None,
    step_budget: float | None = None,
    progress: bool = False,
    names: Iterable[str] | None = None,
    common: bool = False,
    tolerance: float = 0.0,
    confidence: float | None = None,
    top: int = 1,
    timeout: float | None = None,
    on_failure: str | float = "stop",
    retries: int = 0,
    rerun_failures: bool = False,
) -> Selection:
    """Run replications of the designs, and return the one with the best mean.

    `simulate(design, rng)` returns (value, time), or a value alone to be timed in seconds. The run
    ends when the times add up to `budget`, or as soon as the `top` designs are known to within
    `tolerance` with this `confidence`. With `common`, replication j of every design gets the same
    `rng`. Each result is appended to `log`, and a run that finds results there carries on from
    them. docs/select.md has the rest.
    """
    simulate = checked_simulator(simulate)
    program = simulate if isinstance(simulate, Command) else None
    listed = Designs(designs, names)
    goal = Goal(common, tolerance, confidence, top)
    duration = bool(program and program.duration)
    rules = FailureRules.checked(on_failure, retries, rerun_failures, duration)
    pace = Pace(_cap(budget, goal), warmup, step_budget)
    seed = whole("seed", seed, 0, limits.SEED)
    timeout = None if timeout is None else positive("timeout", timeout)
    where = Placement(checked_workers(workers), executor, timeout)
    label, policy = as_policy(policy)
    books = Books(len(listed.items), flag("maximize", maximize), goal)
    check_fit(policy, len(listed.items), declared_kinds(policy).get("view", "designs"), goal)
    if getattr(policy, "wrap", None):
        raise InputError("A live run is no environment, so it cannot use an Agent's wrappers.")
    if program:
        program.check(listed.items, goal.common, executor is None, where.parallel)
    _dispatcher(books, policy, pace, rules)  # to refuse a bad pace before the log is touched

    with contextlib.ExitStack() as stack:
        runner = stack.enter_context(runner_for(simulate, listed.items, listed.names, where))
        journal = None
        logged_failures: list[tuple[int, int]] = []
        if log is not None:
            shared = CommonSeed(seed, program.max_seed if program else MAX_SEED)
            owner = Owner(listed.names_in, shared if goal.common else None)
            journal = stack.enter_context(open_journal(Path(log), owner))
            past, logged_failures = rules.applied_to(journal.past)
            books.add_log(past)
            runner.resume_after(len(journal.past.design))
        dispatcher = _dispatcher(books, policy, pace, rules)
        files = None
        if where.parallel and not (program and program.isolated):
            files = SharedFiles(program.files_named(listed.items) if program else ())
        watch = SlipWatch(books, pace.budget, simulate, runner, files)
        advance = stack.enter_context(progress_bar("simulating", progress))
        report = _reporter(advance, books, dispatcher, pace.budget) if progress else lambda: None

        def on_result(ended: Ended) -> None:
            watch.see(ended)
            report()

        runs = Runs(
            names=listed.names,
            seed=seed,
            budget=pace.budget,
            rules=rules,
            hint=_DICT_HINT if listed.keys_of_a_dict else "",
            books=books,
            dispatcher=dispatcher,
            runner=runner,
            journal=journal,
            guard=StallGuard(0.0 if goal.confidence else pace.budget),
            vigil=Vigil(listed.names, pace.budget),
            on_result=on_result,
        )
        if timeout is None and executor is None:  # on an executor, it may only be waiting its turn
            stack.enter_context(runs.vigil.kept())
        runs.run_again(logged_failures)
        if goal.confidence:
            runs.finish_interrupted()
        runs.run()
        for _ in range(_SECOND_LOOKS):
            if books.busy.sum() >= pace.budget or not (doubtful := watch.repeats.in_doubt()):
                break
            runs.run_more(doubtful)
            runs.run()
        report()
    if np.count_nonzero(books.successes) < goal.top and (books.failures.any() or runs.last_failure):
        raise _too_few_designs(runs)

    cautions = watch.conclude(listed.names)
    if isinstance(dispatcher, KNDispatcher):
        findings = findings_of(books, seed, dispatcher.choice)
        findings = findings._replace(
            confident=dispatcher.alive.sum() == 1 and not findings.flat.all()
        )
    else:
        findings = findings_of(books, seed)
    cautions += cautions_of_failures(runs, findings, watch.seconds(runs.prices.in_seconds))
    cautions += cautions_of(books, findings, listed.names, label * (type(policy) in (OCBA, OCBAS)))
    findings = unsettled(findings, cautions)
    warn_of(cautions, stacklevel=2)
    return Selection(
        designs=listed.items,
        names=listed.names,
        maximize=bool(maximize),
        goal=goal,
        statistics=books.statistics(),
        failures=books.failures,
        findings=findings,
        cautions=cautions,
        budget=pace.budget,
        policy=label,
    )


def _cap(budget: float | None, goal: Goal) -> float:
    if budget is not None:
        return positive("budget", budget)
    if not goal.confidence:
        raise InputError("Give a budget, or a confidence and a tolerance at which to stop.")
    if not goal.tolerance:
        raise InputError(
            "A confidence with no tolerance and no budget might never stop, since the best designs "
            "may tie. Give a tolerance, or a budget as a cap."
        )
    return math.inf


def _too_few_designs(runs: Runs) -> SimulatorError:
    lines = [f"Too few designs have any run that did not fail. {runs.last_failure}".strip()]
    if runs.kept_folders:
        lines.append(f"Failed runs' folders are kept: {', '.join(runs.kept_folders)}")
    if runs.outages.across_designs:
        lines.append(
            f"All of the last {runs.outages.streak:,} runs failed, as in an outage, so they are "
            "not logged. Run it again when the cause is mended; retries (--retries) waits one out."
        )
    if runs.journal and runs.books.failures.any():
        lines.append(RERUN_HINT)
    return SimulatorError("\n".join(lines))


def _dispatcher(books: Books, policy: Any, pace: Pace, rules: FailureRules) -> Dispatch:
    if not isinstance(policy, KN):
        return Dispatcher(books, policy, pace)
    if np.isnan(books.rows.cost).any() or rules.skips:
        raise InputError("kn needs every replication, so it does not go with on_failure='skip'.")
    return KNDispatcher(books, pace.budget)


def _reporter(
    advance: Advance, books: Books, dispatcher: Dispatch, budget: float
) -> Callable[[], None]:
    """Under a confidence the bar follows the log of the risk, which falls about evenly."""

    def report() -> None:
        spent, wanted = float(books.busy.sum()) / budget, books.goal.confidence
        if not wanted:
            return advance(spent)
        sure = math.log(max(dispatcher.risk, 1e-300)) / math.log(1 - wanted)
        return advance(max(spent, sure), f"confidence {1 - dispatcher.risk:.1%} of {wanted:.1%}")

    return report
