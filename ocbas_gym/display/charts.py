"""What the pictures share. Figures are built without pyplot, so they need no display."""

import io
import threading
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocbas_gym.display.text import plot_label
from ocbas_gym.system.arrays import Array, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OTHER, CANDIDATE, CHOSEN = range(3)  # a design's standing
_MOST_ROWS = 30
_LONGEST_TITLE = 85  # characters in a line
_DRAWING = threading.Lock()  # matplotlib is not thread-safe


class Bars(NamedTuple):
    """What a chart shows of each design."""

    means: Floats
    margins: Floats
    times: Floats
    measure: str = "sample mean"
    time_label: str = "time"


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def image_bytes(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    with _DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # such a letter is drawn as a box
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def set_title(figure: "Figure", lines: list[str]) -> None:
    figure.suptitle("\n".join(plot_label(line, _LONGEST_TITLE) for line in lines))


def design_chart(
    names: Sequence[str], bars: Bars, ranks: Array, standing: Ints, title: list[str]
) -> "Figure":
    """Each design's mean with its interval, beside its time. Of many, those of least rank."""
    shown = np.sort(np.argsort(ranks, kind="stable")[:_MOST_ROWS])
    if len(shown) < len(names):
        title = [*title, f"The leading {len(shown)} of {len(names)} designs"]
    figure = new_figure(8, 4.8)
    means, times = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    rows = np.arange(len(shown))
    half = np.nan_to_num(bars.margins)
    for level, colour, mark, label in (
        (CHOSEN, "C1", "D", "chosen"),
        (CANDIDATE, "C0", "o", "not ruled out"),
        (OTHER, "0.6", "o", "others"),
    ):
        if (mine := standing[shown] == level).any():
            designs = shown[mine]
            means.errorbar(
                bars.means[designs],
                rows[mine],
                xerr=half[designs],
                fmt=mark,
                color=colour,
                label=label,
            )
            times.barh(rows[mine], bars.times[designs], color=colour)
    means.set_yticks(rows, [plot_label(names[design]) for design in shown])
    means.set(
        xlabel=f"{bars.measure}, with 95% interval", ylabel="design", ylim=(len(rows) - 0.5, -0.5)
    )
    means.grid(axis="x", alpha=0.3)
    times.set_xlabel(bars.time_label)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    set_title(figure, title)
    return figure
