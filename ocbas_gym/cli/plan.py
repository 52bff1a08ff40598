"""ocbas plan"""

import glob
from pathlib import Path
from typing import Annotated

import typer

from ocbas_gym.cli import options
from ocbas_gym.cli.designs import designs_in, marked_in, table_in
from ocbas_gym.cli.factors import designs_from, factors_asked
from ocbas_gym.errors import InputError


def plan(
    log: Annotated[
        list[Path],
        typer.Argument(help="The results so far, in CSV or .xlsx files: design, value, time."),
    ],
    budget: Annotated[
        float | None,
        typer.Option(help="The time to spend next, in the log's unit. Optional with --confidence."),
    ] = None,
    designs: Annotated[
        list[str] | None,
        typer.Option(
            help="A table or a list, as in select. With it, the log need not exist yet.",
            show_default="those in the log",
        ),
    ] = None,
    factor: options.Factor = None,
    factors: options.Factors = None,
    start: options.Start = None,
    baseline: options.Baseline = None,
    min_runs: Annotated[
        int, typer.Option(help="Give a design either no runs or at least this many.")
    ] = 1,
    maximize: options.Maximize = False,
    shrink: Annotated[
        bool, typer.Option(help="Shrink the variances, as ocbas-shrunk does.")
    ] = True,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the plan here too.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a page about it here.")
    ] = None,
    common: options.Common = False,
    objective: options.Objective = None,
    constraint: options.Constraint = None,
    tolerance: options.Tolerance = None,
    confidence: options.Confidence = None,
    among: options.Among = "all",
    top: options.Top = 1,
    design_column: options.DesignColumns = None,
    value_column: options.Column = "value",
    time_column: options.Column = "time",
    replication_column: options.Column = "replication",
    wide: options.Wide = False,
    header: options.Header = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Say how much time, and about how many replications, each design should get next."""
    from ocbas_gym.live import planning
    from ocbas_gym.support.display.screen import terminal_width
    from ocbas_gym.support.files import write_files
    from ocbas_gym.tables.design_tables import read_designs

    log = [found for pattern in log for found in _matching(pattern)]
    written = [path for path in (out, report) if path]
    if out and report and out.resolve() == report.resolve():
        raise InputError(f"--out and --report are both {out}. Give each a file of its own.")
    for each in log:
        options.check_spared(each, written)
    names = None
    listed = designs_from(factor, bool(designs), as_text=False)
    if table := table_in(designs):
        if table.resolve() in [path.resolve() for path in written]:
            raise InputError(f"The output would overwrite the table of designs, {table}.")
        names, listed = read_designs(table, False, encoding, decimal)
    elif designs:
        listed = designs_in(designs, None, as_text=True)
    with options.warnings_left_to_the_verdict():
        result = planning.plan(
            log,
            budget,
            designs=listed,
            names=names,
            factors=factors_asked(factor, factors),
            **marked_in(start, baseline, names, as_text=False),
            min_runs=min_runs,
            maximize=maximize,
            shrink=shrink,
            common=common,
            **options.goal_options(objective, constraint, tolerance),
            confidence=confidence,
            among=among,
            top=top,
            design_column=design_column or "design",
            value_column=value_column,
            time_column=time_column,
            replication_column=replication_column,
            encoding=encoding,
            decimal=decimal,
            wide=wide,
            header=header,
        )
    options.show(*result.tables(), width=terminal_width())
    if written:
        write_files({path: result.csv() if path == out else result.html() for path in written})
        options.show_written(written)


def _matching(pattern: Path) -> list[Path]:
    """Expand a pattern such as *.csv, which Windows leaves to the program."""
    found = [] if pattern.exists() else glob.glob(str(pattern))  # noqa: PTH207
    return sorted(map(Path, found)) or [pattern]
