"""What common random numbers add to a table, a chart and a verdict."""

import math
from collections.abc import Iterator
from typing import Any

from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.live.reports.trade_offs import Axis
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.charts import Bars
from ocbas_gym.support.display.text import NO_SPREAD, estimate

_CLEAR_SAVING = 1.15  # a smaller ratio of variances could well be chance


def cells(verdict: Verdict, rows: Ints) -> dict[str, list[str]]:
    """Return the paired columns of a printed table, whose first row is the winner's."""
    if verdict.differences is None:  # there is no one winner to take them from
        return {f"paired {name}": _texts(each[rows]) for name, each in verdict.compared.items()}
    means, margins, _ = verdict.differences
    cells = [""][: len(rows)]
    for mean, margin in zip(means[rows[1:]], margins[rows[1:]], strict=True):
        text = " ".join(estimate(mean, margin))
        level = math.isnan(margin) and not math.isnan(mean)
        cells.append(f"{text.strip()}, {NO_SPREAD}" if level else text)
    return {"less the winner": cells}


def columns(verdict: Verdict) -> dict[str, Any]:
    """Return the paired columns of a CSV file."""
    if verdict.differences is None:
        return {f"paired {name}": each for name, each in verdict.compared.items()}
    mean, margin, _ = verdict.differences
    return {
        "difference": mean,
        "difference_low": mean - margin,
        "difference_high": mean + margin,
    }


def bars(verdict: Verdict, plain: Bars) -> Bars:
    """Replace a chart's means by the paired differences, if there are any."""
    if verdict.differences is None:
        return plain
    mean, margin, _ = verdict.differences
    return plain._replace(means=mean, margins=margin, measure="paired difference from the winner")


def axis(verdict: Verdict, plain: Axis) -> Axis:
    """Replace an objective's plain means by the paired estimates. Plain means come from different
    replications, so a member of a Pareto set could look dominated by them."""
    if plain.limit is not None or plain.name not in verdict.compared:
        return plain
    return plain._replace(name=f"paired {plain.name}", means=verdict.compared[plain.name])


def remarks(verdict: Verdict) -> Iterator[str]:
    saving = verdict.differences.saving if verdict.differences else math.nan
    if saving >= _CLEAR_SAVING:
        yield (
            f"Pairing cut the variance of the closest comparison {saving:,.1f}-fold, so it needs "
            "that many times fewer runs."
        )
    elif not math.isnan(saving):
        yield (
            f"Pairing did not help: the closest comparison has {1 / saving:.1f} times the "
            "variance of independent runs."
        )


def _texts(estimates: Floats) -> list[str]:
    return ["-" if math.isnan(each) else f"{each:,.6g}" for each in estimates]
