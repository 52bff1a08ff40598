"""The command line. Each command imports what it needs when it runs, so that help is quick."""

from typing import Annotated

import typer

from ocbas_gym import __version__
from ocbas_gym.cli import compare, listing, plan, score, select, train
from ocbas_gym.cli.options import spread_lists

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(listing.list_all)
app.command("compare")(compare.compare)
app.command("score")(score.score)
app.command("train")(train.train)
app.command("select")(select.select)
app.command("plan")(plan.plan)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ocbas-gym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulation budget allocation: benchmark allocators, train one, or pick your best design."""


def run(arguments: list[str]) -> None:
    app(spread_lists(arguments), prog_name="ocbas")
