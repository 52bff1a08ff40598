"""Figures 1 to 5."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocbas_gym.benchmark.comparison import Comparison
from ocbas_gym.benchmark.plots import curve
from ocbas_gym.problems.models.smoke import POINTS, POSITIONS, response_pmf, walk
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.charts import new_figure
from study import Setting, Study


def _panel(axes: Axes, comparison: Comparison, marker_size: float) -> None:
    for index, (name, result) in enumerate(comparison.items()):
        band = result.pcs, result.pcs_low, result.pcs_high
        curve(axes, result.budgets, band, index, ms=marker_size, linewidth=1, label=name.upper())


def _grid(study: Study, problems: tuple[str, ...], shape: tuple[int, int], title: str) -> Figure:
    figure = new_figure(2.3 * shape[1], 1.9 * shape[0] + 0.6)
    panels = figure.subplots(*shape, sharey=True).ravel()
    settings = [setting for setting in study if setting.problem in problems]
    for axes, setting in zip(panels, settings, strict=False):
        _panel(axes, study[setting], 2)
        axes.set_title(str(setting), fontsize=10)
        axes.set_xticks([1_000, 5_000, 10_000])
        axes.tick_params(labelsize=8)
    for axes in panels[len(settings) :]:
        axes.set_axis_off()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.supxlabel("budget T")
    figure.supylabel("PCS")
    figure.suptitle(f"{title} ({study[settings[0]].run['episodes']:,} episodes)")
    return figure


def variances(study: Study) -> Figure:
    return _grid(study, ("Uniform", "Gaussian"), (4, 5), "Figure 1: the variance of the run time")


def correlations(study: Study) -> Figure:
    return _grid(study, ("Correlated",), (3, 4), "Figure 2: run time correlated with the noise")


def plume(rng: np.random.Generator, slots: int = 12, fires: int = 4_000) -> Figure:
    """One fire's particles after some slots, over their mean density in many such fires."""
    leads_to, chance = walk()
    fire = int(np.flatnonzero((POINTS == (4, 4)).all(axis=1))[0])
    cells = np.empty((fires, 0), np.int64)
    for _ in range(slots):
        cells = np.column_stack((cells, np.full(fires, fire)))
        moves = (rng.random((*cells.shape, 1)) > chance[fire, cells].cumsum(axis=-1)[..., :3]).sum(
            -1
        )
        cells = leads_to[cells, moves]
    figure = new_figure(7.4, 5.6)
    axes = figure.subplots()
    density = np.bincount(cells.ravel(), minlength=len(POINTS)).reshape(9, 9) / fires
    image = axes.imshow(
        density, "Greys", extent=(0.5, 9.5, 9.5, 0.5), vmin=0, vmax=2 * density.max()
    )
    figure.colorbar(image, label="mean number of particles", shrink=0.8)
    rows, columns = (POINTS[cells[0]] + rng.uniform(-0.25, 0.25, (slots, 2))).T
    axes.plot(columns, rows, "o", color="C0", ms=5, label="one fire's particles", zorder=4)
    axes.plot(*POINTS[fire, ::-1], "*", color="C3", ms=18, label="fire")
    axes.plot(*POSITIONS.T[::-1], "o", mfc="none", mec="C2", mew=2, ms=24, label="sensor position")
    for number, (row, column) in enumerate(POSITIONS, 1):
        axes.text(column + 0.42, row - 0.42, str(number), color="darkgreen", weight="bold")
    axes.set(xlim=(0, 10), ylim=(10, 0), xticks=range(11), yticks=range(11))
    axes.set_title(f"Figure 3: the smoke plume after {slots} slots")
    axes.grid(alpha=0.4)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=0.7)
    return figure


def response_times(walked: Floats) -> Figure:
    figure, exact = new_figure(7.4, 4.2), response_pmf()[0]
    axes = figure.subplots()
    times, counts = np.unique(walked, return_counts=True)
    axes.bar(times, counts / len(walked), alpha=0.6, label=f"{len(walked):,} particle runs")
    axes.plot(np.arange(1, len(exact) + 1), exact, ".", color="C3", label="exact law")
    axes.set(xlim=(0, 50), xlabel="response time", ylabel="probability")
    axes.set_title("Figure 4: the response time of design 1-2-3")
    axes.legend(frameon=False)
    return figure


def smoke(study: Study) -> Figure:
    figure, comparison = new_figure(7.4, 4.2), study[Setting("Smoke")]
    axes = figure.subplots()
    _panel(axes, comparison, 4)
    axes.set(xlabel="budget T", ylabel="PCS, with 95% interval")
    axes.set_title(f"Figure 5: smoke detection ({comparison.run['episodes']:,} episodes)")
    axes.legend(frameon=False)
    return figure
