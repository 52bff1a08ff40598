"""What a model of the factors adds to a table and a verdict."""

from collections.abc import Iterator, Sequence
from typing import Any

from ocbas_gym.inference.goals.verdict import Modelled, Verdict
from ocbas_gym.space.factors import Factors
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.display.text import estimate


def _heading(output: str, outputs: Sequence[str]) -> str:
    return "predicted" if list(outputs) == ["value"] else f"predicted {output}"


def cells(modelled: Modelled, rows: Ints) -> dict[str, list[str]]:
    """Return the predictions' columns in a printed table."""
    return {
        _heading(output, list(modelled.predictions)): [
            " ".join(estimate(mean[row], (high[row] - low[row]) / 2)).strip() for row in rows
        ]
        for output, (mean, low, high) in modelled.predictions.items()
    }


def columns(modelled: Modelled) -> dict[str, Any]:
    """Return the predictions' columns in a CSV file."""
    return {
        _heading(output, list(modelled.predictions)) + end: own
        for output, prediction in modelled.predictions.items()
        for end, own in zip(("", "_low", "_high"), prediction, strict=True)
    }


def remarks(verdict: Verdict, factors: Factors) -> Iterator[str]:
    """Say what the verdict is based on."""
    if verdict.modelled is None:
        yield "The factors were of no help here, so each design is judged by its own runs."
        return
    named = ", ".join(
        each.name + ("" if each.ordered else " (a category)") for each in factors.each
    )
    ranking = ", and ranks the designs" if verdict.is_by_predictions else ""
    yield (
        f"A mean uses the design's own runs. A prediction also learns from the factors{ranking}: "
        f"{named}."
    )
