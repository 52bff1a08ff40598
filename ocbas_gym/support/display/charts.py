"""Helpers for the charts. Figures are built without pyplot, so they need no display."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Array, Floats, Ints
from ocbas_gym.support.display.text import plot_label, plot_lines, told_apart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OTHER, CANDIDATE, CHOSEN = range(3)  # a design's standing
STYLES = {  # the colour, the mark and the word of each
    CHOSEN: ("C1", "D", "chosen"),
    CANDIDATE: ("C0", "o", "not ruled out"),
    OTHER: ("0.65", "o", "others"),
}
MOST_ROWS = 30
LONGEST_LABEL = 40
_TITLE_LETTERS = 9.5  # in an inch
_LEGEND_LETTERS = 8.0
_TITLE_LINES = 3  # for each of its sentences
_FEWEST_IN_VIEW = 4
_PADDING = 0.08  # of an axis, on each side
_IN_VIEW = 1.5  # times the span of the designs that matter, within which the others are shown too
_WIDEST_BAR = 2.0  # times the median, past which an interval may run off the axis


class Bars(NamedTuple):
    """What a chart shows of each design."""

    means: Floats
    margins: Floats
    times: Floats
    measure: str = "sample mean"
    time_label: str = "time"
    design_label: str = "design"


def new_figure(width: float, height: float) -> "Figure":
    from ocbas_gym.support.display.figure import Picture

    return Picture(figsize=(width, height), dpi=100, layout="constrained")


def image_bytes(figure: "Figure") -> bytes:
    from ocbas_gym.support.display.figure import png_of

    return png_of(figure)


def set_title(figure: "Figure", lines: Sequence[str]) -> None:
    letters = int(_TITLE_LETTERS * figure.get_figwidth())
    figure.suptitle("\n".join(plot_lines(text, letters, _TITLE_LINES) for text in lines))


def add_legend(figure: "Figure", note: str | None = None) -> None:
    """Add one legend for all the panels, below them."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    is_tight = len("".join(entries)) > _LEGEND_LETTERS * figure.get_figwidth()
    columns = 2 if is_tight else 4
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        title=note,
    )


def span(means: Floats, margins: Floats, also: Sequence[float] = ()) -> tuple[float, float]:
    """Return axis limits that show these means. A huge interval from two runs does not set them."""
    margins = np.nan_to_num(margins)
    if margins.any():
        margins = np.minimum(margins, _WIDEST_BAR * np.median(margins[margins > 0]))
    ends = np.concatenate([means - margins, means + margins, also])
    ends = ends[np.isfinite(ends)]
    low, high = (ends.min(), ends.max()) if ends.size else (0.0, 0.0)
    padding = _PADDING * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - padding, high + padding


def wider_span(
    means: Floats, margins: Floats, leading: Ints, others: Ints, also: Sequence[float] = ()
) -> tuple[float, float]:
    """Return the `span` of the leading designs, widened to any others that are near enough."""
    low, high = span(means[leading], margins[leading], also)
    is_near = np.abs(means[others] - (low + high) / 2) < _IN_VIEW * (high - low)
    return span(means[leading], margins[leading], [*also, *means[others[is_near]]])


def design_chart(
    names: Sequence[str], bars: Bars, ranks: Array, standing: Ints, title: list[str]
) -> "Figure":
    """Plot each design's mean and interval beside its time. Of many designs, show the leading
    ones."""
    by_rank = np.argsort(ranks, kind="stable")[:MOST_ROWS]
    shown = np.sort(by_rank)
    if len(shown) < len(names):
        title = [*title, f"The leading {len(shown)} of {len(names)} designs"]
    figure = new_figure(8, 4.8)
    means, times = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    rows = np.arange(len(shown))
    leading = by_rank[: max(np.count_nonzero(standing != OTHER), _FEWEST_IN_VIEW)]
    low, high = wider_span(bars.means, bars.margins, leading, shown)
    for level, (colour, mark, label) in STYLES.items():
        if (mine := standing[shown] == level).any():
            own = bars.means[shown[mine]]
            half = np.nan_to_num(bars.margins[shown[mine]])
            means.errorbar(own, rows[mine], xerr=half, fmt=mark, color=colour, label=label)
            times.barh(rows[mine], bars.times[shown[mine]], color=colour)
    for row in np.flatnonzero((bars.means[shown] < low) | (bars.means[shown] > high)):
        mean = bars.means[shown[row]]
        text, edge, side = (f"{mean:.3g} →", high, "right")
        if mean < low:
            text, edge, side = (f"← {mean:.3g}", low, "left")
        means.text(edge, row, text, ha=side, va="center", color="0.4", fontsize=8)
    labels = told_apart([names[design] for design in shown], LONGEST_LABEL)
    means.set_yticks(rows, [plot_label(label, LONGEST_LABEL) for label in labels])
    means.set_xlabel("\n".join(textwrap.wrap(f"{bars.measure}, with 95% interval", 40)))
    means.set_ylabel(plot_lines(bars.design_label, 45, 4))
    means.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    means.locator_params(axis="x", nbins=5)  # or long numbers run together
    means.grid(axis="x", alpha=0.3)
    times.set_xlabel(bars.time_label)
    times.locator_params(axis="x", nbins=4)
    add_legend(figure)
    set_title(figure, title)
    return figure
