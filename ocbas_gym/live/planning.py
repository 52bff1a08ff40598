"""How to spend the next stretch of time, given a log of the results so far."""

import functools
import os
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, OutputError, flag, matching, positive, whole
from ocbas_gym.inference.question import Question, refuse_unknown
from ocbas_gym.live.ahead import PlanOptions, next_numbers, next_step
from ocbas_gym.live.concluding import report_of
from ocbas_gym.live.diagnostics.data import unmarked_settings, warn_of, with_warnings
from ocbas_gym.live.diagnostics.repeated_runs import RepeatedRuns
from ocbas_gym.live.journal.claims import claim, settings_in_log
from ocbas_gym.live.options import checked_designs, checked_seed, complete, is_among_tried
from ocbas_gym.live.report_order import report_order
from ocbas_gym.live.reports.plan import Plan
from ocbas_gym.live.state import Setup, State, say_what_is_new
from ocbas_gym.live.thin_budget import warn_if_thin
from ocbas_gym.space.designs import Designs, LoggedDesigns
from ocbas_gym.space.space import Space
from ocbas_gym.tables.columns import Columns
from ocbas_gym.tables.log import Log, check_known, check_pairable, empty_log
from ocbas_gym.tables.reader import Reading, outputs_in, read_log


def plan(
    log: Any,
    budget: float | None = None,
    *,
    designs: Iterable[Any] | Space | None = None,
    names: Iterable[str] | None = None,
    factors: bool | Sequence[Any] | None = None,
    start: Any = None,
    baseline: Any = None,
    min_runs: int = 1,
    seed: int | None = None,
    maximize: bool = False,
    shrink: bool = True,
    common: bool = False,
    objective: str | Sequence[str] | None = None,
    constraints: str | Sequence[str] | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    confidence: float | None = None,
    among: str = "all",
    top: int = 1,
    design_column: str | Sequence[str] = "design",
    value_column: str = "value",
    time_column: str = "time",
    replication_column: str = "replication",
    encoding: str | None = None,
    decimal: str | None = None,
    wide: bool = False,
    header: bool | None = None,
    **goal_options: Any,
) -> Plan:
    """Say what the results in a log show so far, and how to split some more time among the designs.

    Args:
        log: A CSV file, an .xlsx workbook or a DataFrame, with a row for each replication; or a
            list of them, as a job array leaves. docs/reference/formats.md has the forms. With
            `designs`, it may be None, or a file that does not exist yet.
        budget: The time to split, in the log's unit. With a confidence it may be left out. A
            quarter of the time so far is then planned, or none once the confidence is reached.
        designs: The designs themselves, as `select_best` takes them, which the plan then gives
            back. Some may not have run, and some in the log may be left out.
        names: Their names in the log. By default they are made from the designs.
        factors: Whether to learn from the designs' settings, as in `select_best`. Without
            `designs`, they are read from the log's columns or names, such as "s=3, q=20".
        start: Designs to run before any others, such as last month's best.
        baseline: The design in use today. It runs, and the verdict gives the choice's gain over it.
            It need not be one of the `designs`.
        min_runs: The fewest runs that are worth a job. A design gets none, or at least this many.
        seed: It breaks exact ties, and seeds a PCS that is found by sampling. By default it is the
            log's common seed, or 0.
        maximize: Whether larger values are better.
        shrink: Whether to steady the variances. Without it, a design that has shown no spread
            gets no time.
        common: Whether replications of the same number had the same random inputs. A log that
            `select_best` wrote says so itself.
        objective: The output to minimise, such as "cost" or "max served". A list asks for the
            Pareto set. docs/guides/outputs.md is the guide.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Plan nothing once the choice is this sure, such as 0.95.
        among: Which designs the verdict's claims cover. With "all", a confidence needs runs of
            every design. With "tried", a study with factors searches until better designs stop
            appearing, and `confident`, `pcs` and `candidates` refer to the designs that ran.
        top: How many designs to choose.
        design_column: The header of the column that names the design, or several. If there is no
            such column, those that are headed by the settings of the `designs` are used.
        value_column: The header of the column of values.
        time_column: The header of the column of run times.
        replication_column: The header of the column that numbers the replications.
        encoding: The file's, such as "cp1251". By default it is detected.
        decimal: "." or ",". By default it is detected.
        wide: Whether each design has a column of its own.
        header: Whether a wide log's first line names the designs. By default it is detected.
        **goal_options: The options of any other goal.

    Returns:
        A `Plan`, whose `time` and `replications` say what to run next. Like the result of
        `select_best`, it has `best`, `pcs` and `candidates`, and prints as a table.

    Raises:
        InputError: If an option or the log cannot be used.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("runs.csv").write_text(
        ...     "design,value,time\\na,1.2,1\\na,0.9,1\\na,1.0,1\\nb,1.1,4\\nb,1.6,4\\nb,1.5,4\\n"
        ... )
        >>> next_runs = plan("runs.csv", budget=100)
        >>> next_runs.best, round(float(next_runs.time.sum()))
        ('a', 100)
    """
    refuse_unknown(plan, goal_options)
    asked: dict[str, Any] = {"common": common, "tolerance": tolerance, "confidence": confidence}
    asked |= {"top": top, "objective": objective, "constraints": constraints}
    if designs is None and (names is not None or log is None):
        raise InputError("Give designs. Without them it needs a log, and takes no names.")
    if isinstance(designs, Sized) and len(designs) < 2:
        raise InputError("designs must list at least two: all that are in the study, run or not.")
    listed = (
        None if designs is None else checked_designs(designs, names, factors, confidence, among)
    )
    is_new = listed is not None and _holds_nothing(log)
    settings = () if listed is None else listed.setting_names
    columns = Columns(design_column, value_column, time_column, replication_column, settings)
    reading = Reading(columns, encoding, decimal, wide, header, for_a_study=True)
    try:
        question = Question.of(asked | goal_options, maximize)
    except OutputError as error:
        raise error if is_new else error.listing(outputs_in(log, reading)) from None
    if question.deadline:
        raise InputError("plan does not go with a deadline. `allocate` splits a budget under one.")
    if budget is None and not question.ending.early:
        raise InputError("Give a budget to plan, or a confidence to reach.")
    if question.goal.has_threats and not flag("shrink", shrink):
        raise InputError("shrink=False (--no-shrink) is for one output, with no constraints.")
    options = PlanOptions(
        budget=None if budget is None else positive("budget", budget),
        shrink=flag("shrink", shrink),
        min_runs=whole("min_runs", min_runs, 1, limits.ASKED_RUNS),
    )
    among_tried = is_among_tried(among)
    seed = None if seed is None else checked_seed(seed)

    if listed is not None:
        listed.find_factors(factors)
        complete(listed, question, start, baseline)
    if question.goal.names_outputs:
        known = {} if listed is None else listed.known
        reading = reading._replace(outputs=functools.partial(_outputs_to_read, question, known))
    reading = reading._replace(paired=question.common, fewest_designs=2 * (listed is None))
    past = empty_log() if is_new else read_log(log, reading)
    if listed is None:
        listed = LoggedDesigns(past.names, settings_in_log(past))
        listed.find_factors(factors)
        listed.mark(start, baseline)
    if listed.factors and not shrink:
        raise InputError("shrink=False (--no-shrink) does not go with factors.")
    state, past = _told(past, listed, question, seed, among_tried)

    repeats = RepeatedRuns() if past.layout.is_ours else None  # the reader has looked at any other
    starves = "" if shrink else "--no-shrink"
    so_far = report_of(state, repeats, starves)
    if so_far.confident:
        options = options._replace(budget=0.0)
    step = next_step(state, options, past.layout.is_ours)
    numbers = next_numbers(past, state, step) if state.question.common else None
    time, replications = step.time, step.replications
    if listed.is_open:  # the report must list the designs that the plan has created
        order = report_order(state, np.flatnonzero(replications).tolist())
        so_far = report_of(state, repeats, starves, order)
        time = np.pad(time, (0, len(order)))[order]
        replications = np.pad(replications, (0, len(order)))[order]
        numbers = numbers and [numbers[at] if at < len(numbers) else [] for at in order]
    so_far = with_warnings(so_far, unmarked_settings(past, state.results))
    if factors is None and not (listed.factors or so_far.confident) and budget:
        runs = so_far.statistics.replications + so_far.pending + replications
        if (state.results.usable & (runs < 2)).any():
            warn_if_thin(listed.given, state.names, state.results.usable.sum(), runs.sum())

    warn_of(so_far.verdict_warnings)
    return Plan(
        **vars(so_far),
        time=time,
        replications=replications,
        numbers=numbers,
        labels=past.labels,
        common_seed=past.common_seed if past.batch == 1 else None,
    )


def _holds_nothing(log: Any) -> bool:
    if isinstance(log, str | os.PathLike):
        return not Path(log).exists() or (Path(log).is_file() and not Path(log).stat().st_size)
    if isinstance(log, list | tuple):
        return all(map(_holds_nothing, log))
    return log is None or getattr(log, "shape", None) == (0, 0)


def _outputs_to_read(
    question: Question, known: Collection[str], logged: Sequence[str]
) -> list[str]:
    """Return the outputs to read from the log, which need not have the designs' known values."""
    there_are = [*logged, *known]
    wanted = question.outputs_among(there_are)
    return [name for name in wanted if matching(name, logged) or not matching(name, known)]


def _told(
    past: Log, designs: Designs, question: Question, seed: int | None, among_tried: bool
) -> tuple[State, Log]:
    """Return a state that has loaded the log, and the log matched to that state's designs."""
    if past.common:  # select_best wrote it so, and plain means would mislead
        question = replace(question, common=True)
    if question.common:
        check_pairable(past.names, past.design, past.numbers())
    if seed is None:
        seed = past.common_seed.seed if past.common_seed else 0
    outputs = list(past.outputs) if past.has_results else []
    read = question.outputs_among([*outputs, *past.known, *designs.known])
    setup = Setup(designs, question, seed, among_tried=among_tried)
    state = State(setup, outputs) if designs.is_open else None
    found = claim(past, state.designs if state else designs, read, "The log")
    say_what_is_new(found)
    check_known(found.log, read, "The log", apart_from=designs.outsider)
    if state is None:
        designs.known = dict(found.log.known)  # with any that only the log has
        state = State(setup, outputs)
    state.tell_log(found)
    return state, found.log
