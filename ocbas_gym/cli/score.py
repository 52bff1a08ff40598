"""ocbas score"""

from pathlib import Path
from typing import Annotated

import typer

from ocbas_gym.cli import options


def score(
    policies: Annotated[
        list[str],
        typer.Argument(
            help="As in compare's --policies. In a path, {id} stands for Restock and so on."
        ),
    ],
    suite: Annotated[
        str, typer.Option(help="paper, stress, models or all; or one of the families.")
    ] = "all",
    track: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="independent, common, confidence, constraints, pareto, deadline, families, "
            "shifted or recorded.",
            show_default="independent",
        ),
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(metavar="MODULE:NAME", help="A Family of your own, in place of a suite."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Count the policies as this one method's training runs."),
    ] = None,
    trained_on: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="An id that they were trained or chosen on, or ID@SPLIT."),
    ] = None,
    common: Annotated[bool, typer.Option("--common", help="The same as --track common.")] = False,
    confidence: Annotated[
        float | None, typer.Option(help="0.95 is the same as --track confidence.")
    ] = None,
    episodes: Annotated[
        int | None,
        typer.Option(help="Play fewer episodes, for a quick look.", show_default="the protocol's"),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(help="Check a row on fresh episodes.", show_default="the protocol's"),
    ] = None,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for results. A killed run resumes from it."),
    ] = Path("results/score"),
    workers: Annotated[int | None, typer.Option(help="Cores to use.", show_default="all")] = None,
    cluster: options.Cluster = None,
    sampled: options.Sampled = False,
) -> None:
    """Score policies as the leaderboard does, and show them among its rows."""
    from ocbas_gym.benchmark import scoreboard, scoring
    from ocbas_gym.support.imports import load_attribute

    with options.executor_for(cluster) as executor:
        board = scoring.score(
            [
                name
                for given in policies
                for name in ([given] if Path(given).exists() else options.items([given]))
            ],
            load_attribute(family) if family else suite,
            track=track,
            method=method,
            trained_on=options.items(trained_on) if trained_on else None,
            common=common,
            confidence=confidence,
            episodes=episodes,
            seed=seed,
            out=out,
            workers=workers,
            executor=executor,
            progress=True,
            deterministic=not sampled,
        )
    options.show(*board.tables())
    options.show_written(out / name for name in scoreboard.FILES)
