"""Scoring several policies on the same episodes."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocbas_gym.benchmark import plots, reports
from ocbas_gym.benchmark.curves import Curves
from ocbas_gym.benchmark.entrants import labelled
from ocbas_gym.benchmark.evaluation import Evaluation, evaluation_of
from ocbas_gym.benchmark.protocol import protocol_for
from ocbas_gym.env.defaults import own_options
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import one_of
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.lookup import POLICIES, as_played
from ocbas_gym.support.display import html
from ocbas_gym.support.display.charts import image_bytes
from ocbas_gym.support.display.progress import progress_bar
from ocbas_gym.support.display.tables import data_frame, plain
from ocbas_gym.support.display.text import csv_text
from ocbas_gym.support.files import write_folder
from ocbas_gym.support.parallel.pools import checked_workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "pcs.png", "results.csv", "results.json"
USUAL = "ea", "ocba", "ocbas"  # the paper's rules. As the default, it means the goal's baselines
_LINE_UPS = (  # the default is the first in which every policy can run
    USUAL,
    ("ea", "ocbas", "ocbas-capped", "learned"),  # under a deadline
    ("ea", "paired", "learned"),  # on common numbers
    ("ea", "score", "learned"),  # under constraints
    ("ea", "mocba", "learned"),  # for a Pareto set
    ("ea", "learned"),
)


class Comparison(Curves):
    """Each policy's Evaluation by its label. Printing it gives the table."""

    def __repr__(self) -> str:
        return plain(*reports.tables(self))

    def _repr_html_(self) -> str:
        caption = "How often each policy chose correctly, on the same episodes."
        picture = html.picture(image_bytes(self.plot()), caption)
        return html.fragment(
            [*map(html.from_terminal, filter(None, reports.tables(self))), picture]
        )

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the curves, with their intervals."""
        return plots.comparison_figure(self)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the rows of results.csv."""
        header, *rows = reports.long_form(self)
        return data_frame(header, rows)

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write pcs.png, results.csv and results.json, and return their paths."""
        rows = csv_text(reports.long_form(self))
        contents = image_bytes(self.plot()), rows, reports.json_report(self)
        return write_folder(folder, FILES, contents)


def compare(
    env_id: str,
    policies: Iterable[Any] | Mapping[str, Any] = USUAL,
    *,
    budgets: Iterable[float] | float | None = None,
    episodes: int = 10_000,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    reference: str | None = None,
    progress: bool = False,
    deterministic: bool = True,
    **env_options: Any,
) -> Comparison:
    """Evaluate several policies, which all meet the same replications.

    Args:
        env_id: An environment id, such as "OCBAS-Smoke-v0".
        policies: A list of anything that `evaluate` takes, or a mapping from labels to policies.
            By default they are the paper's three rules. Where those do not apply, they are "ea",
            the goal's own rules and "learned".
        reference: The label of the policy that differences are taken from. By default it is "ocbas"
            if that is among them, and otherwise the first.
        budgets: The budgets to score at. By default it is the environment's own.
        episodes: The number of episodes at each budget.
        seed: The episodes are those that `gym.make(env_id)` plays after `reset(seed=seed)`.
        workers: How many cores to use. The default is all. No result depends on it.
        executor: A `concurrent.futures` executor or a Dask client to run on.
        progress: Whether to show a progress bar.
        deterministic: If False, a model draws its actions as it did in training. The draws are
            seeded. The built-in policies make none.
        **env_options: Any options of `gym.make`, such as `common=True`.

    Returns:
        A `Comparison`, which maps each label to its `Evaluation`. It prints as a table, and has
        `difference`, `plot` and `save`.

    Raises:
        InputError: If an option cannot be used, or a policy cannot run under the options.

    Example:
        >>> result = compare("OCBAS-Uniform-v0", ["ea", "ocbas"], budgets=5_000, episodes=500)
        >>> bool(result.difference("ea").high[0] < 0)
        True
    """
    if policies is USUAL:
        policies = _baselines(
            protocol_for(env_id, budgets, 1, seed, env_options).settings().question
        )
    entrants = {label: as_played(own, deterministic) for label, own in labelled(policies).items()}
    protocol = protocol_for(env_id, budgets, episodes, seed, env_options, len(entrants))
    reference = reference or ("ocbas" if "ocbas" in entrants else next(iter(entrants)))
    one_of("reference policy", reference, entrants)
    settings = {label: protocol.settings(policy) for label, policy in entrants.items()}
    workers = checked_workers(workers)
    evaluations: list[Evaluation] = []
    with progress_bar(protocol.env_id, progress) as report:

        def advance(fraction: float) -> None:
            report((len(evaluations) + fraction) / len(entrants))

        for label, policy in entrants.items():
            evaluations.append(
                evaluation_of(label, policy, settings[label], protocol, workers, executor, advance)
            )
    own = {
        name: protocol.options.get(name, default)
        for name, default in own_options(protocol.env_id).items()
        if default is not None or name in protocol.options
    }
    options = own | settings[reference].options()
    options |= {"common": any(each.common for each in settings.values())}
    options.pop("answer", None)
    del options["grant"], options["action"], options["view"]  # recorded with each policy
    run = {
        "environment": protocol.env_id,
        "options": options,
        "episodes": protocol.episodes,
        "seed": protocol.seed,
    }
    run |= {} if deterministic else {"deterministic": False}
    if departures := _departures(settings, options):
        run["options_by_policy"] = departures
    return Comparison(evaluations, reference, run)


def _departures(settings: dict[str, Settings], options: dict[str, Any]) -> dict[str, Any]:
    """Return the options in which each policy differs from `options`, such as having no warm-up."""
    found = {
        label: {name: x for name, x in own.options().items() if options.get(name, x) != x}
        for label, own in settings.items()
    }
    return {label: own for label, own in found.items() if own}


def _baselines(question: Question) -> Sequence[str]:
    def can_run(name: str) -> bool:
        return not POLICIES[name]().refusal(question)

    return next(names for names in _LINE_UPS if all(map(can_run, names)))
