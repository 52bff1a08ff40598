"""ocbas select"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ocbas_gym.cli import options
from ocbas_gym.errors import InputError


def select(
    simulator: Annotated[
        str, typer.Argument(help="module:function or file.py:function, taking (design, rng).")
    ],
    budget: Annotated[
        float, typer.Option(help="Total time: seconds, or the unit that the function reports.")
    ],
    designs: Annotated[
        list[str] | None,
        typer.Option(
            help="Names or numbers, separated by commas or spaces; or module:attribute of a list.",
            show_default="the module's DESIGNS",
        ),
    ] = None,
    policy: Annotated[str, typer.Option(help="As in compare's --policies.")] = "learned",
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
        Path, typer.Option(metavar="DIR", help="Write the plot and the table here.")
    ] = Path("results/selection"),
) -> None:
    """Pick the best of your designs by running your simulator."""
    from ocbas_gym.live.select_best import select_best
    from ocbas_gym.live.selection import FILES
    from ocbas_gym.system.files import check_writable
    from ocbas_gym.system.imports import load_attribute

    check_writable(out)
    options.check_spared(log, (out / name for name in FILES))
    simulate = load_attribute(simulator)
    with options.executor_for(cluster) as executor:
        selection = select_best(
            simulate,
            _designs(designs, simulator),
            budget,
            policy=policy,
            maximize=maximize,
            seed=seed,
            workers=workers,
            executor=executor,
            log=log,
            warmup=warmup,
            step_budget=step_budget,
            progress=True,
        )
    options.show(*selection.tables())
    options.show_written(selection.save(out))


def _designs(given: list[str] | None, simulator: str) -> Any:
    from ocbas_gym.system.imports import load_attribute

    if not given:
        try:
            return load_attribute(f"{simulator.rpartition(':')[0]}:DESIGNS")
        except InputError as error:
            raise InputError(f"{error} Define that list, or give --designs.") from None
    names = given if len(given) > 1 and not given[0].endswith(",") else options.items(given)
    if len(names) == 1 and ":" in names[0]:
        return load_attribute(names[0])
    values = [options.literal(name) for name in names]
    # Numbers only if all are, and none would change: 007 stays a name.
    numeric = all(str(value) == name != value for name, value in zip(names, values, strict=True))
    return values if numeric else names
