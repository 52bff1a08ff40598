"""A comparison as tables, CSV and JSON. docs/reference/formats.md describes the files."""

import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
from rich.console import RenderableType

from ocbas_gym import __version__
from ocbas_gym.benchmark.curves import Curves
from ocbas_gym.inference.question import asked_in
from ocbas_gym.problems.base import Problem
from ocbas_gym.support.display.tables import line, table
from ocbas_gym.support.display.text import amount

FORMAT = "ocbas-gym-results"
VERSION = 1
_HELD_OUT = {True: "yes", False: "no", None: "unknown"}


def heading(comparison: Curves) -> str:
    run = comparison.run
    asked = asked_in(run["options"]).items()
    goal = "".join(f", {name}={' & '.join(v) if isinstance(v, tuple) else v}" for name, v in asked)
    goal += f", split={split}" if (split := run["options"].get("split")) else ""
    goal += "" if run.get("deterministic", True) else ", sampled actions"
    return f"{run['environment']}{goal}: {run['episodes']:,} paired episodes, seed {run['seed']}"


def _curves(comparison: Curves, policy: str) -> dict[str, list[float]]:
    result = comparison[policy]
    difference = comparison.difference(policy)
    if policy == comparison.reference:
        difference = difference._replace(low=difference.mean, high=difference.mean)
    curves = {
        "pcs": result.pcs,
        "pcs_low": result.pcs_low,
        "pcs_high": result.pcs_high,
        "opportunity_cost": result.opportunity_cost,
        "difference": difference.mean,
        "difference_low": difference.low,
        "difference_high": difference.high,
    }
    optional = "time", "time_low", "time_high", "capped", "mistakes"
    further = {name: getattr(result, name) for name in optional}
    return {name: each.tolist() for name, each in (curves | further).items() if each is not None}


def _stopping_table(comparison: Curves) -> RenderableType:
    rows = []
    reference = comparison[comparison.reference]
    for policy, result in comparison.items():
        curves = _curves(comparison, policy)
        for i, cap in enumerate(result.budgets):
            time, low, high = (amount(curves[f"time{end}"][i]) for end in ("", "_low", "_high"))
            relative = curves["time"][i] / np.asarray(reference.time)[i]
            correct = f"{result.pcs[i]:.4f} ({result.pcs_low[i]:.4f} – {result.pcs_high[i]:.4f})"
            times = [amount(cap), time, f"{low} – {high}", f"{relative:.0%}"]
            rows.append(
                [policy, _HELD_OUT[result.held_out], *times, correct, f"{curves['capped'][i]:.2%}"]
            )
    headers = "cap", "time to stop", "95% interval", f"of {comparison.reference}'s", "correct"
    return table(("policy", "held out", *headers, "hit the cap"), rows, text_columns=2)


def tables(comparison: Curves) -> list[RenderableType]:
    if comparison[comparison.reference].time is not None:
        return [line(heading(comparison)), "", _stopping_table(comparison)]
    reference = comparison.reference
    largest = comparison.budgets.argmax()
    cost = "opp. cost" if comparison[reference].mistakes is None else "wrongly in or out"
    scores = table(
        ("policy", "budget", "PCS", "95% interval", f"vs {reference}", cost),
        _score_rows(comparison),
    )
    target = f"{comparison[reference].pcs[largest]:.4f}"
    headers = ["policy", "held out", f"budget to match {reference}'s {target}"]
    rows = [[p, _HELD_OUT[comparison[p].held_out], _needed(comparison, p)] for p in comparison]
    shown = 3 if len(comparison.budgets) > 1 else 2  # matching needs a curve
    summary = table(headers[:shown], (row[:shown] for row in rows), text_columns=2)
    return [line(heading(comparison)), "", scores, summary]


def _score_rows(comparison: Curves) -> Iterator[list[str] | None]:
    for policy, result in comparison.items():
        difference = comparison.difference(policy)
        for i, budget in enumerate(result.budgets):
            margin = max(
                difference.high[i] - difference.mean[i], difference.mean[i] - difference.low[i]
            )
            yield [
                policy if i == 0 else "",
                amount(budget),
                f"{result.pcs[i]:.4f}",
                f"{result.pcs_low[i]:.4f} – {result.pcs_high[i]:.4f}",
                ""
                if policy == comparison.reference
                else f"{difference.mean[i]:+.4f} ± {margin:.4f}",
                f"{result.opportunity_cost[i]:.3g}",
            ]
        if len(result.budgets) > 1:
            yield None
    if len(comparison.budgets) == 1:
        yield None


def _needed(comparison: Curves, policy: str) -> str:
    needed = comparison.budget_to_match(policy)
    budgets = comparison.budgets
    if needed is None:
        return f"over {amount(budgets.max())}"
    bound = "at most " if needed == budgets.min() else ""
    return f"{bound}{amount(needed)} ({needed / budgets.max():.0%})"


def long_form(comparison: Curves) -> list[list[Any]]:
    """Return a header, and a row for each policy and budget."""
    rows: list[list[object]] = []
    for policy, result in comparison.items():
        curves = _curves(comparison, policy)
        context = [comparison.reference, comparison.run["episodes"], _HELD_OUT[result.held_out]]
        for numbers in zip(result.budgets.tolist(), *curves.values(), strict=True):
            rows.append([policy, *numbers, *context])
    return [["policy", "budget", *curves, "reference", "episodes", "held_out"], *rows]


def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("gymnasium", "numba", "numpy", "scipy")}
    return {"ocbas-gym": __version__, "python": platform.python_version(), **libraries}


def document(comparison: Curves) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "versions": library_versions(),
        **comparison.run,
        "budgets": comparison.budgets.tolist(),
        "reference": comparison.reference,
        "policies": {
            policy: {
                "grant": result.grant,
                "action": result.action,
                "view": result.view,
                "held_out": result.held_out,
                "budget_to_match": comparison.budget_to_match(policy),
                **_curves(comparison, policy),
            }
            for policy, result in comparison.items()
        },
    }


def json_report(comparison: Curves) -> str:
    def plain_data(value: Any) -> Any:
        return value.describe() if isinstance(value, Problem) else value.item()

    return json.dumps(document(comparison), indent=1, default=plain_data) + "\n"
