"""ocbas train"""

from pathlib import Path
from typing import Annotated

import typer

from ocbas_gym.cli import options


def train(
    recipe: Annotated[str, typer.Argument(help="A .toml file, or starter, ppo or learned.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for weights, checkpoint and curve.")
    ],
    seed: Annotated[int | None, typer.Option(help="Use this seed instead of the recipe's.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Cores for the search stage.", show_default="all")
    ] = None,
) -> None:
    """Train an allocator. Run it again with the same --out to resume."""
    from ocbas_gym.support.imports import require_extra

    require_extra("stable_baselines3", "train", "Training")
    from ocbas_gym.support.display.progress import progress_bar
    from ocbas_gym.support.parallel.capacity import cores
    from ocbas_gym.support.parallel.pools import checked_workers
    from ocbas_gym.training.curriculum import seen_environment
    from ocbas_gym.training.recipe import load_recipe
    from ocbas_gym.training.run import TrainingRun

    run = TrainingRun(load_recipe(recipe, seed), out, checked_workers(workers) or cores())
    if done := sum(run.checkpoint.rounds.values()):
        options.show(f"Resuming after round {done}.")
    with progress_bar("training", True) as report:
        run.train(report)
        report(1.0)
    last = run.checkpoint.curve[-1]
    baselines = ", ".join(f"{name} {pcs:.3f}" for name, pcs in run.validation.baselines.items())
    options.show(
        f"Trained for {last['steps']:,} steps in {last['seconds']:,.0f} s.",
        f"Validation PCS on {seen_environment(run.recipe)}: {last['pcs']:.3f} ({baselines}).",
    )
    options.show_written(out / name for name in ("weights.json", "curve.png", "curve.csv"))
