"""What the commands share: common flags, lists, and printing."""

import ast
import contextlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from ocbas_gym.errors import InputError, VerdictWarning

_LOG = "Reading a log"
_GOAL = "What counts as an answer"
_LISTS = ("--policies", "--budgets", "--designs")

Seed = Annotated[int, typer.Option(help="The same seed gives the same random numbers.")]
Maximize = Annotated[bool, typer.Option("--maximize", help="Larger values are better.")]
Sampled = Annotated[
    bool, typer.Option("--sampled", help="Make a model sample its actions, as it did in training.")
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Column = Annotated[str, typer.Option(help="That column's header.", rich_help_panel=_LOG)]
DesignColumns = Annotated[
    list[str] | None,
    typer.Option(
        help="The design column's header. Repeat it, or use commas, for several columns.",
        show_default="design",
        rich_help_panel=_LOG,
    ),
]
Wide = Annotated[
    bool, typer.Option("--wide", help="Each design has a column of its own.", rich_help_panel=_LOG)
]
Header = Annotated[
    bool | None,
    typer.Option(
        "--header/--no-header",
        help="Whether the first line of a wide log names the designs. Detected by default.",
        show_default=False,
        rich_help_panel=_LOG,
    ),
]
Factor = Annotated[
    list[str] | None,
    typer.Option(
        help="A factor and its levels or range, such as s=1..100, x=0.1..0.9, x=0..1:0.25, "
        "rate=1e-5..1e-1:log, rule=fifo,edd or 'degree=2..5 when kernel=poly'; repeatable. With "
        "--designs, name a setting to learn from."
    ),
]
Start = Annotated[
    list[str] | None,
    typer.Option(metavar="DESIGN", help="Run this first: a name, or such as s=3,q=20; repeatable."),
]
Baseline = Annotated[
    str | None,
    typer.Option(
        metavar="DESIGN",
        help="Report the gain over this design. 'defaults' runs a program without the settings' "
        "arguments.",
    ),
]
Factors = Annotated[
    bool | None,
    typer.Option(
        "--factors/--no-factors",
        help="Whether to learn from the designs' settings, and search without running all.",
        show_default="with --factor",
    ),
]
Common = Annotated[
    bool,
    typer.Option(
        "--common",
        help="Replication j of every design has the same random inputs.",
        rich_help_panel=_GOAL,
    ),
]
Objective = Annotated[
    list[str] | None,
    typer.Option(
        help="The output to minimise, or 'max NAME'. Repeat it for the Pareto set.",
        rich_help_panel=_GOAL,
    ),
]
Constraint = Annotated[
    list[str] | None,
    typer.Option(
        help="A limit on an output's mean, such as 'wait <= 5'; repeatable.", rich_help_panel=_GOAL
    ),
]
Tolerance = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]NUMBER",
        help="A difference smaller than this does not matter. With a name, it is that output's; "
        "repeatable.",
        show_default="0",
        rich_help_panel=_GOAL,
    ),
]
Confidence = Annotated[
    float | None,
    typer.Option(
        help="Stop at this confidence in the choice, such as 0.95.", rich_help_panel=_GOAL
    ),
]
Among = Annotated[
    str,
    typer.Option(
        metavar="all|tried",
        help="Whether a confidence covers all designs, or only those that the search tried.",
        rich_help_panel=_GOAL,
    ),
]
Top = Annotated[int, typer.Option(help="How many designs to choose.", rich_help_panel=_GOAL)]
Encoding = Annotated[
    str | None,
    typer.Option(
        help="The file's encoding, such as cp1251. Detected by default.", rich_help_panel=_LOG
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(help="The decimal mark, '.' or ','. Detected by default.", rich_help_panel=_LOG),
]


def goal_options(
    objective: list[str] | None, constraint: list[str] | None, tolerance: list[str] | None
) -> dict[str, Any]:
    """Return the goal flags that were given, as Python keyword arguments."""
    given: dict[str, Any] = {"objective": objective, "constraints": constraint}
    by_name = {}
    for text in tolerance or ():
        name, _, amount = text.rpartition("=")
        try:
            by_name[name.strip()] = float(amount)
        except ValueError:
            raise InputError(
                f"--tolerance takes a number, or a name and a number as in wait=0.2, not {text!r}."
            ) from None
    if "" in by_name and len(by_name) > 1:  # a plain number is each objective's
        names = [text.strip() for text in objective or ["value"]]
        by_name = dict.fromkeys(names, by_name.pop("")) | by_name
    asked = {name: value for name, value in given.items() if value}
    return asked | ({"tolerance": by_name.get("", by_name)} if by_name else {})


def spread_lists(arguments: list[str]) -> list[str]:
    """Turn `COMMAND TARGET --policies a b` into `… --policies a --policies b`."""
    no_target = any(argument.partition("=")[0] == "--command" for argument in arguments)
    if len(arguments) < 2 or (arguments[1].startswith("-") and not no_target):
        return arguments  # the target comes later, and must not be taken for an item
    spread: list[str] = []
    flag = None
    for argument in arguments:
        if argument.startswith("-") and not argument[1:2].isdigit():
            flag = argument if argument in _LISTS else None
        elif flag and spread[-1] != flag:
            spread.append(flag)
        spread.append(argument)
    return spread


def items(values: Iterable[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",") if item.strip()]


def literal(text: str) -> Any:
    """Return the number or truth value that the text spells, or else the text."""
    with contextlib.suppress(ValueError, SyntaxError):
        value = ast.literal_eval(text.capitalize())
        if isinstance(value, int | float):
            return value
    return text


def executor_for(address: str | None) -> contextlib.AbstractContextManager[Any]:
    from ocbas_gym.support.parallel.pools import cluster

    return contextlib.nullcontext() if address is None else cluster(address)


def check_spared(log: Path | None, outputs: Iterable[Path]) -> None:
    if log and any(output.resolve() == log.resolve() for output in outputs):
        raise InputError(f"The output would overwrite the log, {log}. Choose another --out.")


@contextlib.contextmanager
def warnings_left_to_the_verdict() -> Iterator[None]:
    """Suppress the verdict's warnings, which are printed with the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VerdictWarning)
        yield


def show(*parts: RenderableType, width: int | None = None) -> None:
    """Print the parts. `width` is the width that they were fitted to, if any."""
    console = Console(highlight=False, markup=False, emoji=False, width=width)
    if not (console.is_terminal or width):
        console.width = 200
    console.print(*parts, sep="\n")


def show_written(paths: Iterable[Path]) -> None:
    print(f"\nWrote {', '.join(map(str, paths))}")
