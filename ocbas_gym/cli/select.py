"""ocbas select"""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ocbas_gym.cli import options
from ocbas_gym.cli.designs import designs_in, marked_in, table_in
from ocbas_gym.cli.factors import designs_from, factors_asked
from ocbas_gym.errors import InputError

STARTED = time.monotonic()  # from when the command's deadline counts
_MOMENT = 1e-3  # seconds
_PROGRAM = "A program as the simulator"


def select(
    simulator: Annotated[
        str | None,
        typer.Argument(help="module:function or file.py:function, taking (design, rng)."),
    ] = None,
    budget: Annotated[
        float | None,
        typer.Option(
            help=(
                "Total time: seconds, or the unit that the simulator reports. Optional with "
                "--confidence or --deadline."
            )
        ),
    ] = None,
    deadline: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Answer by then: seconds, or such as 90m or 8h."),
    ] = None,
    designs: Annotated[
        list[str] | None,
        typer.Option(
            help=(
                "A table (CSV or .xlsx) with a row for each; names or numbers, separated by "
                "commas or spaces; or module:attribute of a list."
            ),
            show_default="the module's DESIGNS",
        ),
    ] = None,
    factor: options.Factor = None,
    factors: options.Factors = None,
    start: options.Start = None,
    baseline: options.Baseline = None,
    policy: Annotated[
        str, typer.Option(help="As in compare's --policies. With factors, learned is surface.")
    ] = "learned",
    maximize: options.Maximize = False,
    seed: options.Seed = 0,
    workers: Annotated[
        int | None,
        typer.Option(help="Replications at once.", show_default="1, or the cluster's threads"),
    ] = None,
    cluster: options.Cluster = None,
    log: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Append each result here; resume from it.")
    ] = None,
    warmup: Annotated[float | None, typer.Option(help="Each design's time at the start.")] = None,
    step_budget: Annotated[float | None, typer.Option(help="Time between decisions.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the page, the plot and the table here.")
    ] = Path("results/selection"),
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Kill a run that takes longer; it has failed."),
    ] = None,
    on_failure: Annotated[
        str, typer.Option(help="stop, skip, or a number to use as a failed run's value.")
    ] = "stop",
    retries: Annotated[
        int, typer.Option(help="Try a failed run again this many times, after a pause.")
    ] = 0,
    rerun_failures: Annotated[
        bool, typer.Option("--rerun-failures", help="Run the log's failed runs again.")
    ] = False,
    batch: Annotated[
        int | None, typer.Option(help="How many replications one call of a Python simulator gives.")
    ] = None,
    common: options.Common = False,
    objective: options.Objective = None,
    constraint: options.Constraint = None,
    tolerance: options.Tolerance = None,
    confidence: options.Confidence = None,
    among: options.Among = "all",
    top: options.Top = 1,
    command: Annotated[
        str | None,
        typer.Option(
            help="Such as './model --cranes {cranes} --seed {seed}'. It runs without a shell.",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    field: Annotated[
        str | None,
        typer.Option(
            help="The value's field in the JSON that ends the output.",
            show_default="the last line",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    time_field: Annotated[
        str | None,
        typer.Option(
            help="The run time's field in that JSON.",
            show_default="the clock",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    duration: Annotated[
        bool,
        typer.Option(
            "--duration", help="The value is the run's own duration.", rich_help_panel=_PROGRAM
        ),
    ] = False,
    folder: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Each run works in a fresh copy of it, where X.template is filled in to make X.",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    result: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Read this file in place of the output.", rich_help_panel=_PROGRAM
        ),
    ] = None,
    pattern: Annotated[
        list[str] | None,
        typer.Option(
            help="A regular expression whose last match is the value, such as 'cost = (\\S+)'. "
            "Repeat it for outputs on separate lines.",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    status: Annotated[
        list[int] | None,
        typer.Option(
            help="An exit status that means success; repeatable.",
            show_default="0",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    max_seed: Annotated[
        int | None,
        typer.Option(
            help="The largest seed that the program takes.",
            show_default="2147483646",
            rich_help_panel=_PROGRAM,
        ),
    ] = None,
    verbatim: Annotated[
        bool,
        typer.Option(
            "--verbatim", help="Take every cell of the table of designs as text, as it is."
        ),
    ] = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Pick the best of your designs by running a Python function, or any program."""
    from ocbas_gym.live.deadline import seconds_in
    from ocbas_gym.live.reports.presented import PAGE
    from ocbas_gym.live.reports.selection import FILES
    from ocbas_gym.live.select_best import select_best
    from ocbas_gym.simulators.programs.command import Command
    from ocbas_gym.support.display.charts import new_figure
    from ocbas_gym.support.display.screen import terminal_width
    from ocbas_gym.support.files import check_writable
    from ocbas_gym.support.imports import load_attribute
    from ocbas_gym.support.interrupts import LAST_WORDS
    from ocbas_gym.tables.design_tables import read_designs

    if (simulator is None) == (command is None):
        raise InputError("Give either a Python simulator, as file.py:function, or --command.")
    of_program: dict[str, Any] = {
        "field": field,
        "time_field": time_field,
        "duration": duration or None,
        "folder": folder,
        "result": result,
        "pattern": pattern or None,
        "statuses": status or None,
        "max_seed": max_seed,
    }
    of_program = {name: value for name, value in of_program.items() if value is not None}
    if command is None and of_program:
        given = next(iter(of_program)).replace("_", "-").replace("statuses", "status")
        raise InputError(f"--{given} is for a program, which is given with --command.")
    table = table_in(designs)
    grid = designs_from(factor, bool(designs), as_text=simulator is None)
    check_writable(out)
    written = [out / name for name in (*FILES, PAGE)]
    options.check_spared(log, written)
    if table and table.resolve() in [path.resolve() for path in (log or out, *written)]:
        raise InputError(
            f"The output would overwrite the table of designs, {table}. Choose another --out or "
            "--log."
        )
    if simulator is not None:
        simulate = load_attribute(simulator)
    else:
        simulate = Command(command or "", decimal=decimal, **of_program)
    names, listed = (
        read_designs(table, simulator is None, encoding, decimal, verbatim)
        if table
        else (None, grid or designs_in(designs, simulator, simulator is None))
    )
    seconds = None if deadline is None else seconds_in(deadline)
    new_figure(1, 1)  # to load matplotlib now, so that an interrupted run is soon saved

    def show(selection: Any) -> None:
        options.show(*selection.tables(), width=terminal_width())
        options.show_written([*selection.save(out), out / PAGE])

    LAST_WORDS.show = show
    with (
        _showing_if_interrupted(show),
        options.executor_for(cluster) as executor,
        options.warnings_left_to_the_verdict(),
    ):
        selection = select_best(
            simulate,
            listed,
            budget,
            policy=policy,
            factors=factors_asked(factor, factors),
            **marked_in(start, baseline, names, simulator is None),
            maximize=maximize,
            seed=seed,
            workers=workers,
            executor=executor,
            log=log,
            warmup=warmup,
            step_budget=step_budget,
            progress=True,
            names=names,
            common=common,
            **options.goal_options(objective, constraint, tolerance),
            confidence=confidence,
            among=among,
            top=top,
            deadline=seconds and max(seconds - (time.monotonic() - STARTED), _MOMENT),
            timeout=timeout,
            on_failure=options.literal(on_failure),
            retries=retries,
            rerun_failures=rerun_failures,
            batch=batch,
        )
    show(selection)


@contextlib.contextmanager
def _showing_if_interrupted(show: Callable[[Any], None]) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            show(so_far)
        raise
