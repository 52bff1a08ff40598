"""Picking the best of a user's designs with a live simulator."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ocbas_gym.errors import DataWarning, InputError, OutputError, SimulatorError, positive, warn
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO
from ocbas_gym.inference.question import Question, refuse_unknown
from ocbas_gym.live.deadline import WallClock
from ocbas_gym.live.diagnostics.data import warn_of
from ocbas_gym.live.diagnostics.mistakes import MistakeWatch
from ocbas_gym.live.diagnostics.shared_files import SharedFiles
from ocbas_gym.live.driver import Driver
from ocbas_gym.live.failures import FailureRules
from ocbas_gym.live.journal.journal import Journal
from ocbas_gym.live.journal.log_file import LogFile
from ocbas_gym.live.listing import outputs_there_are
from ocbas_gym.live.options import (
    checked_batch,
    checked_designs,
    checked_seed,
    complete,
    is_among_tried,
    model_of,
    new_state,
    owner_of,
    policy_for,
)
from ocbas_gym.live.reports.selection import Selection
from ocbas_gym.live.state import Setup, State, say_what_is_new
from ocbas_gym.live.supervisor import Supervisor
from ocbas_gym.policies.samplers.base import Allocation
from ocbas_gym.simulators.programs.command import Command
from ocbas_gym.simulators.replication import Form, Simulate, checked_simulator
from ocbas_gym.simulators.workers.base import Placement
from ocbas_gym.simulators.workers.runners import runner_for
from ocbas_gym.space.space import Space
from ocbas_gym.support.display.progress import Advance, progress_bar
from ocbas_gym.support.parallel.pools import checked_workers
from ocbas_gym.tables.log import MAX_SEED, CommonSeed

_DICT_HINT = (
    "designs is a dict, so the simulator is given its keys. For its values, pass "
    "list(designs.values()) and names=list(designs).\n"
)
_VERDICT_SECONDS = 1e-5  # under factors, for each design and output
_OPEN_SIZE = 50_000  # designs, whose verdict takes as long as that of a Space
_PARETO_SECONDS = 4e-8  # for each pair of designs and objective, if all are in the set
_TIMEOUT_HINT = " timeout (--timeout) ends one that hangs."


def select_best(
    simulate: Simulate,
    designs: Iterable[Any] | Space,
    budget: float | None = None,
    *,
    policy: Any = "learned",
    factors: bool | Sequence[Any] | None = None,
    start: Any = None,
    baseline: Any = None,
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
    among: str = "all",
    top: int = 1,
    deadline: float | str | None = None,
    timeout: float | None = None,
    on_failure: str | float = "stop",
    retries: int = 0,
    rerun_failures: bool = False,
    batch: int | None = None,
    **goal_options: Any,
) -> Selection:
    """Run replications of the designs, and return the one with the best mean.

    docs/guides/optimise.md is the guide, and docs/reference/simulators.md has the exact rules.

    Args:
        simulate: `simulate(design, rng)` runs one replication, and returns (value, time), or a
            value alone to be timed in seconds. It should draw its randomness from `rng`, a
            `numpy.random.Generator`. A `Command` runs a program. Under an `objective` it returns a
            dict of outputs, in which "time" is the run's time.
        designs: Any objects. Each is passed to `simulate` as it is. A number under a key of every
            design is a known value, which may stand wherever an output may. A `Space` creates its
            designs from ranges.
        budget: The run ends when the replications' times add up to this. With a confidence it is
            only a cap, and with a tolerance too it may be left out.
        policy: Who decides which design runs next: a name from `ocbas list`, or anything else
            that `evaluate` takes. Under `factors`, "learned" gives way to "surface".
        factors: Whether to learn from the designs' settings, and search without running them all.
            A list names the keys, columns or places to learn from. It is on by default only for a
            `Grid` or a `Space`. docs/guides/search.md is the guide.
        start: Designs to run before any others, such as last month's best.
        baseline: The design in use today. It runs, and the verdict gives the choice's gain over it.
            It need not be one of the `designs`.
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
            Pareto set. docs/guides/outputs.md is the guide.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Stop as soon as the choice is this sure, such as 0.95.
        among: Which designs the verdict's claims cover. With "all", a confidence needs runs of
            every design. With "tried", a study with factors searches until better designs stop
            appearing, and `confident`, `pcs` and `candidates` refer to the designs that ran.
        top: How many designs to choose.
        deadline: The seconds by the wall clock, or text such as "8h", by which this call returns.
            Runs under way are then ended. With it, the budget may be left out.
        timeout: The seconds after which a replication is ended, and counts as failed.
        on_failure: What a failed replication does: "stop" the run, be left out ("skip"), or count
            as this number.
        retries: How many more times a failed replication is tried, before `on_failure` applies.
        rerun_failures: Whether to run the failures in the log again.
        batch: How many replications one call gives, for a vectorised model. It then returns an
            array of that length, or a dict of such arrays.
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
    refuse_unknown(select_best, goal_options)
    simulate = checked_simulator(simulate)
    program = simulate if isinstance(simulate, Command) else None
    listed = checked_designs(designs, names, factors, confidence, among, policy)
    batch = checked_batch(batch)
    timeout = None if timeout is None else positive("timeout", timeout)
    where = Placement(
        checked_workers(workers), executor, timeout, clock.left if clock.limited else None
    )
    asked: dict[str, Any] = {"common": common, "tolerance": tolerance, "confidence": confidence}
    asked |= {"top": top, "objective": objective, "constraints": constraints}
    try:
        question = Question.of(asked | goal_options, maximize)
    except OutputError as error:
        raise error.listing(outputs_there_are(simulate, listed, where, log, batch)) from None
    form = Form(question.goal.names_outputs, batch)
    if program and form.batch:
        raise InputError("batch is for a Python simulator. A program gives one replication a run.")
    label, policy = policy_for(listed, question, policy, factors)
    complete(listed, question, start, baseline)
    if listed.factors:
        size = _OPEN_SIZE if listed.is_open else len(listed)
        clock.keep_back(_VERDICT_SECONDS * size * len(question.goal.outputs))
    elif len(question.goal.objectives) > 1:
        clock.keep_back(_PARETO_SECONDS * len(listed.items) ** 2 * len(question.goal.objectives))
    time_ahead = clock.time_ahead if clock.limited else None
    duration = bool(program and program.duration)
    setup = Setup(
        listed,
        question,
        checked_seed(seed),
        allocation=Allocation(
            policy, label, budget, warmup, step_budget, time_ahead, form.batch or 1
        ),
        rules=FailureRules.checked(on_failure, rerun_failures, retries, duration),
        wants_the_clock=bool(timeout or clock.limited),
        model=model_of(policy),
        may_suggest_factors=factors is None and not listed.factors,
        among_tried=is_among_tried(among),
    )
    state = new_state(setup, log)
    examples = listed.examples() if program else ()
    if program:
        simulate = program = program.leaving_out(listed.optional)
        program.check(examples, question.common, executor is None, where.parallel)

    with contextlib.ExitStack() as stack:
        runner = stack.enter_context(
            runner_for(simulate, listed.for_workers, state.names, where, form)
        )
        if log is not None:
            file = LogFile(Path(log))
            stack.enter_context(file.held())
            runner.resume_after(_resume(state, file, program))
        watch = MistakeWatch(simulate, state.batch)
        if where.parallel and not (program and program.isolated):
            watch.files = SharedFiles(program.files_named(examples) if program else ())
        advance = stack.enter_context(progress_bar("simulating", progress))
        on_progress = _reporter(advance, state, clock) if progress else lambda: None
        can_time_out = bool(program) or executor is None
        hints = _DICT_HINT * listed.keys_of_a_dict, _TIMEOUT_HINT * can_time_out
        driver = Driver(Supervisor(state, watch), runner, clock, hints, on_progress, form != Form())
        try:
            driver.run()
        except KeyboardInterrupt as interrupt:
            stack.__exit__(type(interrupt), interrupt, None)  # first, since workers slow a verdict
            interrupt.result = _answer_so_far(driver, state)  # type: ignore[attr-defined]
            raise
        on_progress()

    selection = driver.result()
    warn_of(selection.verdict_warnings)
    return selection


def _resume(state: State, file: LogFile, program: Command | None) -> int:
    """Load the log into the state, and return how many replications it holds."""
    setup = state.setup
    seed = CommonSeed(setup.seed, program.max_seed if program else MAX_SEED, by_rng=not program)
    journal = Journal(file, owner_of(state, seed))
    if program and journal.common_seed and journal.common_seed.by_rng:
        warn(
            f"{file.name} was begun from Python, whose seeds are not those that a program is "
            "given. So new runs pair less well with the old ones.",
            DataWarning,
        )
    # A log of nothing but failures is an outage's.
    state.resume(journal, rerun=setup.rules.rerun or bool(journal.past.failed.all()))
    for task in list(state.under_way):  # nobody else can tell them while we have the log
        state.end_unfinished(task, 0.0)
    journal.correct()
    say_what_is_new(journal.claim)
    return journal.rows_read


def _answer_so_far(driver: Driver, state: State) -> Selection | None:
    try:
        return driver.result(interrupted=True) if state.results.count else None
    except SimulatorError:
        return None


def _reporter(advance: Advance, state: State, clock: WallClock) -> Callable[[], None]:
    """Return a function that updates the progress bar toward whichever end is nearest. The
    logarithm of the risk falls about linearly."""

    def report() -> None:
        done = max(state.results.spent / state.budget, clock.elapsed() / clock.deadline)
        note = ""
        if confidence := state.question.confidence:
            risk = state.sampler.risk
            done = max(done, math.log(max(risk, NEAR_ZERO)) / math.log(1 - confidence))
            note = f"confidence {1 - risk:.1%} of {confidence:.1%}"
        advance(done, note)

    return report
