"""ocbas compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ocbas_gym.cli import options
from ocbas_gym.errors import InputError, OutputError


def compare(
    env: Annotated[
        str, typer.Argument(help="An environment id, or a log of design, value and time.")
    ],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            help="Names, weights files, module:attribute, or Stable-Baselines3 .zip files (loading "
            "one runs its code), separated by commas or spaces.",
            show_default="the goal's baselines; for a log, all",
        ),
    ] = None,
    budgets: Annotated[
        list[str] | None,
        typer.Option(
            help="The budgets to score at, separated by commas or spaces.",
            show_default="tenths of the budget",
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(help="Episodes for each policy and budget.")] = 2_000,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a plot, a CSV and a JSON here.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            "--option", "-o", metavar="NAME=VALUE", help="An environment option; repeatable."
        ),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The policy to compare with.", show_default="ocbas")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Cores to use.", show_default="all")] = None,
    cluster: options.Cluster = None,
    maximize: options.Maximize = False,
    common: options.Common = False,
    objective: options.Objective = None,
    constraint: options.Constraint = None,
    tolerance: options.Tolerance = None,
    confidence: options.Confidence = None,
    top: options.Top = 1,
    deadline: Annotated[
        float | None,
        typer.Option(help="A limit on the elapsed time, if each design has a machine of its own."),
    ] = None,
    design_column: options.DesignColumns = None,
    value_column: options.Column = "value",
    time_column: options.Column = "time",
    replication_column: options.Column = "replication",
    wide: options.Wide = False,
    header: options.Header = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sampled: options.Sampled = False,
) -> None:
    """Compare policies on the same episodes: PCS at each budget, with 95% intervals."""
    from ocbas_gym.benchmark import comparison, reports
    from ocbas_gym.benchmark.protocol import even_budgets
    from ocbas_gym.env.catalogue import CUSTOM
    from ocbas_gym.inference.question import Question, asked_in
    from ocbas_gym.policies.lookup import POLICIES
    from ocbas_gym.problems import Replay
    from ocbas_gym.support.files import check_writable
    from ocbas_gym.tables.columns import Columns
    from ocbas_gym.tables.reader import Reading, outputs_in, read_log

    settings = asked_in(
        {"common": common, "confidence": confidence, "top": top, "deadline": deadline}
    )
    settings |= options.goal_options(objective, constraint, tolerance) | _env_options(option or [])
    listed: Any = (
        [options.literal(budget) for budget in options.items(budgets)] if budgets else None
    )
    names = options.items(policies) if policies else comparison.USUAL
    is_id = ":" in Path(env).name and not Path(env).exists()  # package.module:Id-v0
    log = Path(env) if (Path(env).suffix and not is_id) or Path(env).is_file() else None
    if out:
        check_writable(out)
        options.check_spared(log, (out / name for name in comparison.FILES))
    if log:
        columns = Columns(design_column or "design", value_column, time_column, replication_column)
        reading = Reading(columns, encoding, decimal, wide, header)
        try:
            goal = Question.of(asked_in(settings))
        except OutputError as error:
            raise error.listing(outputs_in(log, reading)) from None
        wanted = goal.outputs_among if goal.goal.names_outputs else ()
        past = read_log(log, reading._replace(outputs=wanted, paired=goal.common))
        problem = Replay.from_log(past, maximize)
        able = [name for name, policy in POLICIES.items() if policy().is_meant_for(goal)]
        env = CUSTOM
        names = names if policies else able
        settings["problem"] = problem
        if not listed:  # about this many replications of each design
            runs = 10_000 if goal.confidence else 100
            settings.setdefault("budget", float(f"{runs * problem.mean_times.sum():.2g}"))
    elif maximize:
        raise InputError("--maximize is for a log. In the built-in environments, less is better.")
    with options.executor_for(cluster) as executor:
        result = comparison.compare(
            env,
            names,
            budgets=listed or even_budgets(env, settings),
            episodes=episodes,
            seed=seed,
            workers=workers,
            executor=executor,
            reference=reference,
            progress=True,
            deterministic=not sampled,
            **settings,
        )
    options.show(*reports.tables(result))
    if out:
        options.show_written(result.save(out))


def _env_options(pairs: list[str]) -> dict[str, Any]:
    from ocbas_gym.support.imports import load_attribute

    settings = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"An option is NAME=VALUE, such as budget=5000, not {pair!r}.")
        if name in ("policies", "budgets", "episodes", "seed", "workers", "reference"):
            raise InputError(f"{name} is not an environment option. Use --{name}.")
        if name == "deterministic":
            raise InputError(f"{name} is not an environment option. Use --sampled.")
        if name in ("env_id", "executor", "progress"):
            raise InputError(f"{name} is not an environment option.")
        value = load_attribute(text) if name == "problem" else options.literal(text)
        settings[name.replace("-", "_")] = value
    return settings
