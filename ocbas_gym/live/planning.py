"""How to spend the next stretch of time, given a log of the results so far."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ocbas_gym.errors import InputError, OutputError, flag, positive
from ocbas_gym.live.checks.data import warn_of, warnings_of_log, with_warnings
from ocbas_gym.live.dispatch.ahead import next_numbers
from ocbas_gym.live.experiment import Experiment
from ocbas_gym.logs.columns import Columns
from ocbas_gym.logs.log import CommonSeed, check_pairable
from ocbas_gym.logs.reader import Reading, outputs_in, read_log
from ocbas_gym.reports.plan import Plan
from ocbas_gym.study.question import Question


def plan(
    log: Any,
    budget: float | None = None,
    *,
    maximize: bool = False,
    shrink: bool = True,
    common: bool = False,
    objective: str | Sequence[str] | None = None,
    constraints: str | Sequence[str] | None = None,
    tolerance: float | Mapping[str, float] = 0.0,
    confidence: float | None = None,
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
            list of them, as a job array leaves. docs/formats.md has the forms.
        budget: The time to split, in the log's unit. With a confidence it may be left out. A
            quarter of the time so far is then planned, or none once the confidence is reached.
        maximize: Whether larger values are better.
        shrink: Whether to steady the variances. Without it, a design that has shown no spread
            gets no time.
        common: Whether replications of the same number had the same random inputs. A log that
            `select_best` wrote says so itself.
        objective: The output to minimise, such as "cost" or "max served". A list asks for the
            Pareto set. docs/outputs.md is the guide.
        constraints: Limits on outputs' means, such as ["wait <= 5"].
        tolerance: A difference smaller than this does not matter. A dict gives one for each output.
        confidence: Plan nothing once the choice is this sure, such as 0.95.
        top: How many designs to choose.
        design_column: The header of the column that names the design, or several.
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
    columns = Columns(design_column, value_column, time_column, replication_column)
    reading = Reading(columns, encoding, decimal, wide, header)
    asked: dict[str, Any] = {
        "common": common,
        "tolerance": tolerance,
        "confidence": confidence,
        "top": top,
    }
    asked |= {"objective": objective, "constraints": constraints}
    try:
        question = Question.of(asked | goal_options, maximize)
    except OutputError as error:
        raise error.listing(outputs_in(log, reading)) from None
    if question.deadline:
        raise InputError("plan does not go with a deadline. `allocate` splits a budget under one.")
    if budget is None and not question.ending.early:
        raise InputError("Give a budget to plan, or a confidence to reach.")
    budget = None if budget is None else positive("budget", budget)
    wanted = question.outputs_among if question.goal.names_outputs else ()
    past = read_log(log, reading._replace(outputs=wanted, paired=question.common))
    question = question.among([*past.outputs, *past.known])
    if question.goal.has_threats and not shrink:
        raise InputError("shrink=False (--no-shrink) is for one output, with no constraints.")
    if past.common:  # select_best wrote it so, and plain means would mislead
        question = replace(question, common=True)
    if question.common:
        check_pairable(past.names, past.design, past.numbers())
    shrink = flag("shrink", shrink)

    experiment = Experiment(past.names, past.names, question, past.known, list(past.outputs))
    experiment.tell_log(past)
    so_far = experiment.report(starves="" if shrink else "--no-shrink")
    so_far = with_warnings(so_far, warnings_of_log(past, experiment.results))
    time, replications = experiment.ask_ahead(0.0 if so_far.confident else budget, shrink)

    warn_of(so_far.verdict_warnings)
    common_seed = CommonSeed.of_cell(past.common_seeds[0]) if past.common_seeds else None
    numbers = None
    if question.common:
        numbers = next_numbers(past, experiment.results.partner(), replications)
    return Plan(
        **vars(so_far),
        time=time,
        replications=replications,
        numbers=numbers,
        labels=past.labels,
        common_seed=common_seed,
    )
