"""Charts of the factors' effects: a curve for each factor, and a map of the two that matter
most."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ocbas_gym.live.reports.effects import Cut, Effects
from ocbas_gym.live.reports.naming import heading_of, text_of
from ocbas_gym.space.factors import Factor
from ocbas_gym.support.arrays import Bools, Floats, Ints
from ocbas_gym.support.display.charts import add_legend, new_figure, set_title, span
from ocbas_gym.support.display.text import plot_label, plot_lines, told_apart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MOST_FACTORS = 12
_MOST_MAPS = 4
_COLUMNS = 4
_TICKS = 5  # of a factor that is a number
_SHORT_TICKS = 24  # letters in all, which fit side by side
_NEAR = 0.7  # of a curve's or a map's points, those nearest to the choice's mean set its scale
_FAR = 3.0  # times their distance, beyond which a cliff runs off the scale
_CHOICE: dict[str, Any] = {"marker": "D", "color": "C1", "linestyle": "", "zorder": 5}


def curves(effects: Effects, output: str, factors: Sequence[int]) -> "Figure":
    """Plot a curve for each factor. The panels share one scale, so that the effects can be
    compared."""
    rows = math.ceil(len(factors) / _COLUMNS)
    columns = math.ceil(len(factors) / rows)
    figure = new_figure(max(2.7 * columns, 7), 2.7 * rows + 1.3)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    cuts = [effects.cut(factor) for factor in factors]
    drawn = [_draw_curve(axes, effects, output, x) for axes, x in zip(panels, cuts, strict=False)]
    for axes in panels[len(cuts) :]:
        axes.set_visible(False)
    means, margins = np.concatenate(drawn, axis=1)
    panels[0].set_ylim(span(means, margins))
    for axes in panels[::columns]:
        axes.set_ylabel(plot_lines(f"mean {output}", 26, 3))
    add_legend(figure)
    set_title(figure, [f"How each factor moves {output}"])
    return figure


def _draw_curve(axes: "Axes", effects: Effects, output: str, cut: Cut) -> Floats:
    """Draw one panel, and return the means and margins that its axis should cover."""
    factor = effects.factors[cut.factors[0]]
    levels = cut.levels[0][cut.is_drawn]
    mean, low, high = (own[cut.is_drawn] for own in effects.predicted(output, cut))
    x = _places(factor)[levels]
    label = "predicted, with 95% band" + (" (no such designs)" if cut.is_made_up else "")
    if factor.ordered:
        axes.fill_between(x, low, high, color="C0", alpha=0.2, linewidth=0)
        axes.plot(x, mean, "--" if cut.is_made_up else "-", color="C0", label=label)
    else:
        axes.bar(x, high - low, 0.6, low, color="C0", alpha=0.2)
        axes.hlines(mean, x - 0.3, x + 0.3, "C0", "--" if cut.is_made_up else "-", label=label)
    designs = cut.designs[factor.applies_to(cut.designs)]
    own = effects.report.output_statistics[output].means[designs]
    at = _places(factor)[factor.codes[designs]]
    axes.plot(at, own, ".", color="0.35", ms=4, label="mean of a design's own runs")
    is_centre = levels == factor.codes[effects.centre]
    axes.plot(x[is_centre], mean[is_centre], label=_word_for_the_centre(effects), **_CHOICE)
    for each in effects.report.question.goal.outputs:
        if each.name == output and each.limit is not None:
            axes.axhline(each.limit, color="C3", linestyle="--", linewidth=1, label="limit")
    _label(axes.xaxis, factor, levels)
    axes.grid(alpha=0.3)
    return np.array([mean, (high - low) / 2])[:, _is_near(mean, mean[is_centre].item())]


def maps(effects: Effects, across: int, up: int) -> "Figure":
    outputs = effects.outputs[:_MOST_MAPS]
    columns = min(len(outputs), 2)
    rows = math.ceil(len(outputs) / columns)
    figure = new_figure(7.5 if columns == 1 else 11, 4.2 * rows + 1)
    cut = effects.cut(across, up)
    for index, output in enumerate(outputs):
        _draw_map(figure.add_subplot(rows, columns, index + 1), effects, output, cut)
    add_legend(figure)
    names = (heading_of(effects.factors[factor].name) for factor in cut.factors)
    set_title(figure, ["Predictions by {} and {}".format(*names)])
    return figure


def _draw_map(axes: "Axes", effects: Effects, output: str, cut: Cut) -> None:
    factors = [effects.factors[factor] for factor in cut.factors]
    x, y = (_places(factor)[levels] for factor, levels in zip(factors, cut.levels, strict=True))
    mean = effects.predicted(output, cut).mean
    codes = np.array([factor.codes[effects.centre] for factor in factors])
    centre = mean[tuple(map(np.searchsorted, cut.levels, codes))]
    near = mean[_is_near(mean, float(centre))]
    ends = {"vmin": near.min(), "vmax": near.max()}
    mesh = axes.pcolormesh(x, y, mean.T, cmap="viridis", shading="nearest", alpha=0.75, **ends)
    beyond = (mean < near.min()).any() + 2 * (mean > near.max()).any()
    bar = axes.figure.colorbar(mesh, extend=("neither", "min", "max", "both")[beyond])
    bar.set_label(plot_lines(f"predicted {output}", 40, 2))
    for each in effects.report.question.goal.outputs:
        is_crossed = each.limit is not None and np.nanmin(mean) < each.limit < np.nanmax(mean)
        if each.name == output and is_crossed and all(factor.ordered for factor in factors):
            axes.contour(x, y, mean.T, [each.limit], colors="C3", linestyles="--")
            axes.plot([], [], "--", color="C3", label="limit")
    _draw_runs(axes, factors, effects.report.statistics.replications * effects.is_inside)
    place = (_places(factor)[code] for factor, code in zip(factors, codes, strict=True))
    label = _word_for_the_centre(effects)
    axes.plot(*place, label=label, markeredgecolor="white", ms=8, **_CHOICE)
    for axis, factor, levels in zip((axes.xaxis, axes.yaxis), factors, cut.levels, strict=True):
        _label(axis, factor, levels)


def _draw_runs(axes: "Axes", factors: Sequence[Factor], runs: Ints) -> None:
    """Mark the designs that ran. Those that differ only in other factors share a mark."""
    ran = np.flatnonzero(runs)
    ran = ran[np.all([each.applies_to(ran) for each in factors], axis=0)]
    cells, cell = np.unique([each.codes[ran] for each in factors], axis=1, return_inverse=True)
    total = np.bincount(cell.ravel(), runs[ran])
    x, y = (_places(factor)[codes] for factor, codes in zip(factors, cells, strict=True))
    smallest = min(12, 3_000 / len(total))
    style: dict[str, Any] = {"facecolors": "white", "edgecolors": "black", "linewidths": 0.4}
    label = "designs that ran; larger with more runs"
    axes.scatter(x, y, smallest + 70 * (total - total.min()) / total.max(), label=label, **style)


def _is_near(means: Floats, centre: float) -> Bools:
    distance = np.abs(means - centre)
    return distance <= _FAR * np.nanquantile(distance, _NEAR)


def _word_for_the_centre(effects: Effects) -> str:
    size = effects.report.verdict.size
    return {0: "the nearest design", 1: "the choice"}.get(size, "the first chosen design")


def _places(factor: Factor) -> Floats:
    """Return the position of each level, on the scale that the model uses."""
    return factor.positions() if factor.ordered else np.arange(float(len(factor.levels)))


def _label(axis: "Axis", factor: Factor, levels: Ints) -> None:
    places = _places(factor)
    if factor.ordered:
        wanted = np.linspace(places[levels[0]], places[levels[-1]], _TICKS)
        distance = np.abs(places[: len(factor.numbers)] - wanted[:, None])
        levels = np.unique(distance.argmin(axis=1))
    shown = [factor.levels[level] for level in levels]
    texts = [f"{float(level):.4g}" if factor.ordered else text_of(level) for level in shown]
    texts = told_apart(texts, 22)
    is_tight = axis is axis.axes.xaxis and max(map(len, texts)) * len(texts) > _SHORT_TICKS
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    size = 9 if len(texts) < 15 else 6
    axis.set_ticks(places[levels], map(plot_label, texts), size=size, **(slant if is_tight else {}))
    axis.set_label_text(plot_lines(heading_of(factor.name), 26, 2))
