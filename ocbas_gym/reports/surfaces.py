"""What learning from factors adds to a table and a verdict."""

from collections.abc import Iterator, Sequence
from typing import Any

from ocbas_gym.display.text import estimate
from ocbas_gym.goals.verdict import Surveyed, Verdict
from ocbas_gym.simulators.factors import Factors
from ocbas_gym.system.arrays import Ints


def _heading(output: str, outputs: Sequence[str]) -> str:
    return "predicted" if list(outputs) == ["value"] else f"predicted {output}"


def cells(surveyed: Surveyed, rows: Ints) -> dict[str, list[str]]:
    """Its columns in a printed table."""
    return {
        _heading(output, list(surveyed.predictions)): [
            " ".join(estimate(mean[row], (high[row] - low[row]) / 2)).strip() for row in rows
        ]
        for output, (mean, low, high) in surveyed.predictions.items()
    }


def columns(surveyed: Surveyed) -> dict[str, Any]:
    """Its columns in a CSV file."""
    return {
        _heading(output, list(surveyed.predictions)) + end: own
        for output, prediction in surveyed.predictions.items()
        for end, own in zip(("", "_low", "_high"), prediction, strict=True)
    }


def remarks(verdict: Verdict, factors: Factors) -> Iterator[str]:
    """On what the verdict rests."""
    if verdict.surveyed is None:
        yield "The factors were of no help here, so each design is judged by its own runs."
        return
    named = ", ".join(
        each.name + ("" if each.ordered else " (a category)") for each in factors.each
    )
    ranking = ", and ranks the designs" if verdict.is_by_predictions else ""
    yield (
        f"A mean is of the design's own runs. A prediction also learns from the factors{ranking}: "
        f"{named}."
    )
