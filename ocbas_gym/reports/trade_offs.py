"""A chart of designs by two outputs at a time: a Pareto front, or an objective against a limit."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocbas_gym.display.charts import CANDIDATE, CHOSEN, OTHER, new_figure, set_title
from ocbas_gym.display.text import plot_label
from ocbas_gym.system.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3
_MOST_PANELS = 15
_MOST_NAMES = 16
_FEWEST_IN_VIEW = 4
_PADDING = 0.12  # of an axis, on each side
_NAME_BOX = 0.016, 0.05  # the part of a panel that a letter takes, across and up
_RISES = 1, -1, 2, -2, 3, -3, 4, -4  # of a name above its point, in letters
_LINE: dict[str, Any] = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.5, "shrinkA": 0}


class Axis(NamedTuple):
    name: str
    means: Floats  # [design], like the next
    margins: Floats
    sign: float  # 1 if less is better
    limit: float | None


def trade_off_chart(
    names: Sequence[str],
    panels: Sequence[tuple[Axis, Axis]],
    order: Ints,
    standing: Ints,
    title: list[str],
) -> "Figure":
    """`order` has the designs that matter most first. The axes are fitted to those, so that a
    hopeless design does not squeeze them together."""
    panels = panels[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(*((8, 5.6) if len(panels) == 1 else (5 * columns, 4.2 * rows + 0.8)))
    leading = order[: max(np.count_nonzero(standing != OTHER), _FEWEST_IN_VIEW)]
    named = (
        order[standing[order] != OTHER][:_MOST_NAMES] if (standing != OTHER).any() else order[:1]
    )
    objectives = {axis.name for panel in panels for axis in panel if axis.limit is None}
    for index, (x, y) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_designs(axes, x, y, standing)
        axes.set(xlim=_span(x, leading), ylim=_span(y, leading))
        axes.set(xlabel=plot_label(x.name), ylabel=plot_label(y.name))
        axes.grid(alpha=0.3)
        if x.limit is not None:
            _draw_limit(axes, x.limit, x.sign)
        elif len(objectives) == 2:
            front = order[standing[order] == CHOSEN]
            axes.plot(x.means[front], y.means[front], color="C1", linewidth=1, alpha=0.5)
        _draw_names(axes, x, y, named, names)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    note = "Bars are 95% intervals. Designs far from the answer may lie outside the axes."
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=4, frameon=False, title=note
    )
    set_title(figure, title)
    return figure


def _draw_designs(axes: "Axes", x: Axis, y: Axis, standing: Ints) -> None:
    for level, colour, mark, label in (
        (OTHER, "0.7", "o", "others"),
        (CANDIDATE, "C0", "o", "not ruled out"),
        (CHOSEN, "C1", "D", "chosen"),
    ):
        if (mine := standing == level).any():
            errors = {
                "xerr": np.nan_to_num(x.margins[mine]),
                "yerr": np.nan_to_num(y.margins[mine]),
            }
            style = {"fmt": mark, "color": colour, "ms": 5, "elinewidth": 0.8, "zorder": 2 + level}
            axes.errorbar(x.means[mine], y.means[mine], label=label, **errors, **style)  # type: ignore[arg-type]


def _span(axis: Axis, designs: Ints) -> tuple[float, float]:
    margins = np.nan_to_num(axis.margins[designs])
    ends = [*(axis.means[designs] - margins), *(axis.means[designs] + margins)]
    ends += [] if axis.limit is None else [axis.limit]
    low = np.nanmin(ends)
    high = np.nanmax(ends)
    padding = _PADDING * (high - low or abs(high) or 1.0)
    return low - padding, high + padding


def _draw_limit(axes: "Axes", limit: float, sign: float) -> None:
    axes.axvline(limit, color="C3", linestyle="--", linewidth=1, label="limit")
    axes.axvspan(limit, axes.get_xlim()[sign > 0], color="C3", alpha=0.06, linewidth=0)


def _draw_names(axes: "Axes", x: Axis, y: Axis, designs: Ints, names: Sequence[str]) -> None:
    """A name goes to the nearest place that covers no other name and no named point, with a line
    to its own point. It is left out if there is no such place."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    letter, height = _NAME_BOX
    designs = designs[~np.isnan(x.means + y.means)[designs]]
    across = (x.means - left) / (right - left)
    up = (y.means - bottom) / (top - bottom)
    taken = [(across[i] - letter / 2, across[i] + letter / 2, up[i]) for i in designs]
    for i in designs:
        label = plot_label(names[i], 24)
        width = letter * len(label)
        sides = across[i] + 2 * letter, across[i] - 2 * letter - width
        for rise, start in itertools.product(_RISES, sides):
            level = up[i] + rise * height
            inside = start > 0 and start + width < 1 and height < level < 1 - height
            if inside and not any(
                start < b and a < start + width and abs(level - other) < 0.8 * height
                for a, b, other in taken
            ):
                taken.append((start, start + width, level))
                on_the_right = start > across[i]
                axes.annotate(
                    label,
                    (across[i], up[i]),
                    (start if on_the_right else start + width, level),
                    xycoords="axes fraction",
                    ha="left" if on_the_right else "right",
                    va="center",
                    fontsize=8,
                    zorder=9,
                    arrowprops=_LINE | {"relpos": (0 if on_the_right else 1, 0.5)},
                )
                break
