"""Picking the best of a user's designs with a live simulator."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.display.progress import Advance, progress_bar
from ocbas_gym.engine import patience
from ocbas_gym.errors import InputError, OutputError, SimulatorError, positive, whole
from ocbas_gym.live.conclusion import conclude
from ocbas_gym.live.data_warnings import warn_of
from ocbas_gym.live.deadline import WallClock
from ocbas_gym.live.dispatch import Dispatcher, Spending
from ocbas_gym.live.failures import FailureRules
from ocbas_gym.live.hangs import HangWatch
from ocbas_gym.live.listing import logged_outputs, outputs_there_are
from ocbas_gym.live.mistakes import MistakeWatch
from ocbas_gym.live.results import Results
from ocbas_gym.live.runs import Dispatch, ReadAgain, Runs
from ocbas_gym.live.screening import RoundDispatcher
from ocbas_gym.live.selection import Selection
from ocbas_gym.live.shared_files import SharedFiles
from ocbas_gym.logs.journal import Owner, open_journal
from ocbas_gym.logs.log import MAX_SEED, CommonSeed
from ocbas_gym.policies.baselines import OCBA, OCBAS
from ocbas_gym.policies.declarations import check_fit, declared_kinds
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.simulators.command import Command
from ocbas_gym.simulators.designs import Designs
from ocbas_gym.simulators.known import known_values
from ocbas_gym.simulators.replication import Simulate, StallGuard, checked_simulator
from ocbas_gym.simulators.runners import Ended, Placement, runner_for
from ocbas_gym.study.procedure import Procedure
from ocbas_gym.study.question import Question
from ocbas_gym.system.interrupts import LAST_WORDS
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
    objective: str | Sequence[str] | None = None,
    constraints: str | Sequence[str] | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    confidence: float | None = None,
    top: int = 1,
    deadline: float | str | None = None,
    timeout: float | None = None,
    on_failure: str | float = "stop",
    retries: int = 0,
    rerun_failures: bool = False,
    **goal_options: Any,
) -> Selection:
    """Run replications of the designs, and return the one with the best mean.

    docs/select.md is the guide, and docs/goals.md explains `tolerance`, `confidence` and `top`.

    Args:
        simulate: `simulate(design, rng)` runs one replication, and returns (value, time), or a
            value alone to be timed in seconds. It should draw its randomness from `rng`, a
            `numpy.random.Generator`. A `Command` runs a program. Under an `objective` it returns a
            dict of outputs, in which "time" is the run's time.
        designs: Any objects. Each is passed to `simulate` as it is. A number under a key of every
            design is a known value, which may stand wherever an output may.
        budget: The run ends when the replications' times add up to this. With a confidence it is
            only a cap, and with a tolerance too it may be left out.
        policy: Who decides which design runs next: a name from `ocbas list`, or anything else
            that `evaluate` takes.
        maximize: Whether larger values are better.
        seed: The same seed gives each design the same replications.
        workers: How many replications run at once, each in a process of its own.
        executor: A `concurrent.futures` executor or a Dask client to run them on.
        log: A CSV file to which each result is appended. A run that finds results there carries
            on from them, and they count toward the budget.
        warmup: The time that each design gets before the policy decides. By default it is a
            twentieth of an equal share of the budget, or five replications if that is more.
        step_budget: The time that the policy hands out at once. By default it is a tenth of an
            equal share of the budget.
        progress: Whether to show a progress bar.
        names: The designs' names in tables and in the log. By default they are made from the
            designs.
        common: Whether replication j of every design gets the same `rng`.
        objective: The output to minimise, such as "cost" or "max served". A list asks for the
            Pareto set. docs/outputs.md is the guide.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Stop as soon as the choice is this sure, such as 0.95.
        top: How many designs to choose.
        deadline: The seconds by the wall clock, or text such as "8h", by which this call returns.
            Runs under way are then ended. With it, the budget may be left out.
        timeout: The seconds after which a replication is ended, and counts as failed.
        on_failure: What a failed replication does: "stop" the run, be left out ("skip"), or count
            as this number.
        retries: How many more times a failed replication is tried, before `on_failure` applies.
        rerun_failures: Whether to run the failures in the log again.
        **goal_options: The options of any other goal.

    Returns:
        A `Selection`, with `best`, `pcs`, `candidates` and each design's figures. It prints as a
        table and a verdict.

    Raises:
        InputError: If an option, a design or the log cannot be used.
        SimulatorError: If a replication fails and `on_failure` is "stop". The log keeps every
            result up to then.
        KeyboardInterrupt: On Ctrl-C. Its `result` is the `Selection` so far, or None if too few
            runs have finished.

    Example:
        >>> def simulate(servers, rng):
        ...     return rng.normal((servers - 3) ** 2), servers
        >>> select_best(simulate, [1, 2, 3, 4, 5], budget=1_000).best
        3
    """
    clock = WallClock(deadline)
    simulate = checked_simulator(simulate)
    program = simulate if isinstance(simulate, Command) else None
    listed = Designs(designs, names)
    seed = whole("seed", seed, 0, limits.SEED)
    timeout = None if timeout is None else positive("timeout", timeout)
    where = Placement(
        checked_workers(workers), executor, timeout, clock.left if clock.limited else None
    )
    asked: dict[str, Any] = {"common": common, "tolerance": tolerance, "confidence": confidence}
    asked |= {"top": top, "objective": objective, "constraints": constraints}
    try:
        as_written = Question.of(asked | goal_options, maximize)
    except OutputError as error:
        raise error.listing(outputs_there_are(simulate, listed, where, log)) from None
    known = known_values(listed.items) if as_written.goal.names_outputs else {}
    label, policy = as_policy(policy)

    def attempt(seen: list[str]) -> Selection:
        question = as_written.among([*known, *seen])
        results = Results(len(listed.items), question, known, seen)
        wanted = results.table.wanted
        duration = bool(program and program.duration)
        rules = FailureRules.checked(on_failure, retries, rerun_failures, duration)
        rules.check_fit(results.table.simulated)
        if budget is None and clock.limited:
            cap = math.inf
        else:
            cap = question.ending.checked_budget(budget, results.table.simulated)
        to_spend = 0.0 if clock.limited else question.ending.budget_to_spend(cap)
        spending = Spending(cap, warmup, step_budget, clock)
        check_fit(
            policy, len(listed.items), declared_kinds(policy).get("view", "designs"), question
        )
        if getattr(policy, "wrap", None):
            raise InputError("A live run is no environment, so it cannot use an Agent's wrappers.")
        if program:
            program.check(listed.items, question.common, executor is None, where.parallel)
        _dispatcher(
            results, policy, spending, rules
        )  # to refuse a bad pace before the log is touched

        with contextlib.ExitStack() as stack:
            runner = stack.enter_context(
                runner_for(simulate, listed.items, listed.names, where, bool(wanted))
            )
            journal = None
            logged_failures: list[tuple[int, int]] = []
            if log is not None:
                common_seed = CommonSeed(seed, program.max_seed if program else MAX_SEED)
                owner = Owner(
                    listed.names_in,
                    question.evidence.logged_seed(common_seed),
                    wanted,
                    results.table.known,
                )
                journal = stack.enter_context(open_journal(Path(log), owner))
                past, logged_failures = rules.applied_to(journal.past)
                results.add_log(past)
                runner.resume_after(len(journal.past.design))
            dispatcher = _dispatcher(results, policy, spending, rules)
            files = None
            if where.parallel and not (program and program.isolated):
                files = SharedFiles(program.files_named(listed.items) if program else ())
            watch = MistakeWatch(results, to_spend, simulate, runner, files)
            advance = stack.enter_context(progress_bar("simulating", progress))
            report = _reporter(advance, results, dispatcher, spending) if progress else lambda: None

            def on_result(ended: Ended) -> None:
                watch.see(ended)
                report()

            def on_first_outputs(outputs: list[str]) -> None:
                same = as_written.among([*known, *outputs]).further == question.further
                if not (same and results.table.holds_among(outputs)) and outputs != seen:
                    raise ReadAgain(outputs)

            runs = Runs(
                names=listed.names,
                seed=seed,
                budget=cap,
                rules=rules,
                hint=_DICT_HINT if listed.keys_of_a_dict else "",
                results=results,
                dispatcher=dispatcher,
                runner=runner,
                journal=journal,
                guard=StallGuard(to_spend),
                hangs=HangWatch(listed.names, cap),
                clock=clock,
                on_result=on_result,
                on_first_outputs=on_first_outputs,
            )
            if (
                timeout is None and executor is None
            ):  # on an executor, it may only be waiting its turn
                stack.enter_context(runs.hangs.kept())
            runs.run_again(logged_failures)
            answer = functools.partial(
                conclude, runs, watch, listed.items, label, type(policy) in (OCBA, OCBAS)
            )
            last_words = functools.partial(answer, True)
            permission = patience.asking(runs.may_compile)
            interrupt = None
            try:
                with runs.shield.installed(), LAST_WORDS.offering(last_words), permission:
                    _run_to_the_end(runs, watch)
                report()
            except KeyboardInterrupt as error:
                interrupt = error

        if interrupt is not None:
            try:
                so_far = last_words() if results.count else None
            except SimulatorError:
                so_far = None
            interrupt.result = so_far  # type: ignore[attr-defined]
            raise interrupt
        selection = answer(False)
        warn_of(selection.verdict_warnings, stacklevel=3)
        return selection

    try:
        return attempt(logged_outputs(log) if as_written.goal.names_outputs else [])
    except ReadAgain as first:
        outputs = first.outputs
    return attempt(outputs)


def _run_to_the_end(runs: Runs, watch: MistakeWatch) -> None:
    results = runs.results
    if results.question.ending.early or results.spent < runs.budget:
        runs.finish_interrupted()
    runs.run()
    for _ in range(_SECOND_LOOKS):
        if runs.late or results.spent >= runs.budget or not (doubtful := watch.repeats.in_doubt()):
            break
        runs.run_more(doubtful)
        runs.run()


def _dispatcher(results: Results, policy: Any, spending: Spending, rules: FailureRules) -> Dispatch:
    if not isinstance(policy, Procedure):
        return Dispatcher(results, policy, spending)
    if np.isnan(results.rows.cost).any() or rules.skips:
        raise InputError(
            f"{policy.name} needs every replication, so it does not go with on_failure='skip'."
        )
    return RoundDispatcher(results, policy, spending.budget)


def _reporter(
    advance: Advance, results: Results, dispatcher: Dispatch, spending: Spending
) -> Callable[[], None]:
    def report() -> None:
        near, note = results.question.ending.nearness(dispatcher.risk)
        late = spending.clock.elapsed() / spending.clock.deadline
        advance(max(results.spent / spending.budget, near, late), note)

    return report
