"""ocbas plan"""

from pathlib import Path
from typing import Annotated

import typer

from ocbas_gym.cli import options


def plan(
    log: Annotated[Path, typer.Argument(help="A CSV of the results so far: design, value, time.")],
    budget: Annotated[float, typer.Option(help="The time to spend next, in the log's unit.")],
    maximize: options.Maximize = False,
    shrink: Annotated[
        bool, typer.Option(help="Shrink each variance toward the pooled one, as ocbas-shrunk does.")
    ] = True,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the plan here too.")
    ] = None,
    design_column: options.Column = "design",
    value_column: options.Column = "value",
    time_column: options.Column = "time",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Say how much time, and about how many replications, each design should get next."""
    from ocbas_gym.live import planning
    from ocbas_gym.logs.reader import Columns, read_log
    from ocbas_gym.system.files import write_files

    options.check_spared(log, [out] if out else [])
    rows = read_log(log, Columns(design_column, value_column, time_column), encoding, decimal)
    result = planning.plan(rows, budget, maximize, shrink)
    options.show(result.table())
    if out:
        write_files({out: result.csv()})
        options.show_written([out])
