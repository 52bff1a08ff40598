"""A chart of designs by two outputs at a time: a Pareto front, or an objective against a limit."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.display.charts import (
    CANDIDATE,
    CHOSEN,
    OTHER,
    STYLES,
    add_legend,
    new_figure,
    set_title,
    wider_span,
)
from ocbas_gym.support.display.text import plot_label, plot_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMES = 14
LONGEST_NAME = 44
_LONGEST_BESIDE = 10  # a point. Longer names are numbered, and listed in a key
_COLUMNS = 3
_MOST_PANELS = 15
_FAINT = 0.5, 30  # the opacity of the designs that are not named, and how many may have it in full
_LETTER_INCHES = 0.1
_NAME_HEIGHT = 0.05  # of a panel
_RISES = 1, -1, 2, -2, 3, -3, 4, -4, 5, -5  # of a name above its point, in letters
_LINE: dict[str, Any] = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.5, "shrinkA": 0}
_KEY_INCHES = 0.16  # for a line of the key
_NOTE = "Bars are 95% intervals. Designs far from the answer are faint, or outside the axes."


class Axis(NamedTuple):
    name: str
    means: Floats  # [design], like the next
    margins: Floats
    sign: float  # 1 if less is better
    limit: float | None


class Named(NamedTuple):
    """The most important designs, which are the only ones drawn with names and intervals."""

    designs: Ints
    labels: list[str]
    key: str  # what a label gives


def trade_off_chart(
    named: Named, panels: Sequence[tuple[Axis, Axis]], order: Ints, standing: Ints, title: list[str]
) -> "Figure":
    """Draw the chart. Its axes are fitted to the chosen designs and the named candidates."""
    panels = panels[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    width, height = (8, 5.6) if len(panels) == 1 else (5 * columns, 4.2 * rows + 0.8)
    has_key = max(map(len, named.labels)) > _LONGEST_BESIDE
    key_height = _KEY_INCHES * (len(named.labels) / 2 + 2)
    figure = new_figure(width, height + key_height * has_key)
    heights = [*[(height - 1.5) / rows] * rows, *[key_height] * has_key]
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    labels = [str(n + 1) for n in range(len(named.labels))] if has_key else named.labels
    is_named = np.isin(np.arange(len(standing)), named.designs)
    is_leading = (standing == CHOSEN) | (is_named & (standing == CANDIDATE))
    leading = np.union1d(np.flatnonzero(is_leading), named.designs[:2])
    is_a_front = len({axis.name for panel in panels for axis in panel if axis.limit is None}) == 2
    for index, (x, y) in enumerate(panels):
        axes = figure.add_subplot(grid[divmod(index, columns)])
        _draw_designs(axes, x, y, standing, is_named)
        axes.set(xlim=_span(x, leading, named.designs), ylim=_span(y, leading, named.designs))
        axes.set(xlabel=plot_lines(x.name, 50, 2), ylabel=plot_lines(y.name, 40, 2))
        axes.locator_params(axis="x", nbins=6)
        axes.grid(alpha=0.3)
        if x.limit is not None:
            _draw_limit(axes, x.limit, x.sign)
        elif is_a_front:
            front = order[standing[order] == CHOSEN]
            axes.plot(x.means[front], y.means[front], color="C1", linewidth=1, alpha=0.5)
        _draw_names(axes, x, y, named.designs, labels, width / columns)
    add_legend(figure, _NOTE)
    if has_key:
        _draw_key(figure.add_subplot(grid[rows, :]), named)
    set_title(figure, title)
    return figure


def _draw_designs(axes: "Axes", x: Axis, y: Axis, standing: Ints, is_named: Bools) -> None:
    is_placed = ~np.isnan(x.means + y.means)
    for level in (OTHER, CANDIDATE, CHOSEN):
        colour, mark, label = STYLES[level]
        mine = (standing == level) & is_placed
        if not mine.any():
            continue
        faint = mine & ~is_named
        opacity = max(_FAINT[0] * min(_FAINT[1] / max(faint.sum(), 1), 1) ** 0.2, level == CHOSEN)
        style: dict[str, Any] = {"color": colour, "zorder": 2 + level / 10, "alpha": float(opacity)}
        axes.plot(x.means[faint], y.means[faint], mark, ms=3.5, markeredgewidth=0, **style)
        mine &= is_named
        style = {"fmt": mark, "color": colour, "ms": 6, "elinewidth": 0.8, "zorder": 3 + level}
        style |= {"xerr": np.nan_to_num(x.margins[mine]), "yerr": np.nan_to_num(y.margins[mine])}
        axes.errorbar(x.means[mine], y.means[mine], label=label, **style)


def _span(axis: Axis, leading: Ints, named: Ints) -> tuple[float, float]:
    limit = [] if axis.limit is None else [axis.limit]
    return wider_span(axis.means, axis.margins, leading, named, limit)


def _draw_limit(axes: "Axes", limit: float, sign: float) -> None:
    axes.axvline(limit, color="C3", linestyle="--", linewidth=1, label="limit")
    axes.axvspan(limit, axes.get_xlim()[sign > 0], color="C3", alpha=0.06, linewidth=0)


def _draw_key(axes: "Axes", named: Named) -> None:
    axes.set_axis_off()
    lines = [f"{n}:  {plot_label(text, LONGEST_NAME)}" for n, text in enumerate(named.labels, 1)]
    half = math.ceil(len(lines) / 2)
    style: dict[str, Any] = {"fontsize": 9, "va": "top", "in_layout": False}
    heading = plot_lines(named.key, 100, 2)
    axes.text(0, 0.95, heading, fontweight="bold", **style)
    for left, own in ((0, lines[:half]), (0.52, lines[half:])):
        axes.text(left, 0.95, "\n".join([*[""] * (heading.count("\n") + 1), *own]), **style)


def _draw_names(
    axes: "Axes", x: Axis, y: Axis, designs: Ints, labels: Sequence[str], inches: float
) -> None:
    """Put each name in the nearest place that covers no other name or named point, with a line to
    its own point. A name is left out if there is no such place."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    letter = _LETTER_INCHES / inches
    height = _NAME_HEIGHT
    places = zip(
        (x.means[designs] - left) / (right - left),
        (y.means[designs] - bottom) / (top - bottom),
        labels,
        strict=True,
    )
    in_view = [(across, up, text) for across, up, text in places if 0 < across < 1 and 0 < up < 1]
    taken = [(across - letter / 2, across + letter / 2, up) for across, up, _ in in_view]
    for across, up, text in in_view:
        width = letter * (len(text) + 1)
        for rise, start in itertools.product(_RISES, (across + letter, across - letter - width)):
            level = up + rise * height
            inside = start > 0 and start + width < 1 and height / 2 < level < 1 - height / 2
            if inside and not any(
                start < b and a < start + width and abs(level - other) < 0.8 * height
                for a, b, other in taken
            ):
                taken.append((start, start + width, level))
                on_the_right = start > across
                axes.annotate(
                    plot_label(text),
                    (across, up),
                    (start if on_the_right else start + width, level),
                    xycoords="axes fraction",
                    ha="left" if on_the_right else "right",
                    va="center",
                    fontsize=9,
                    zorder=9,
                    bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
                    arrowprops=_LINE | {"relpos": (0 if on_the_right else 1, 0.5)},
                )
                break
