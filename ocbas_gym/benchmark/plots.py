"""PCS curves with their interval bands."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ocbas_gym.benchmark.curves import Curves
from ocbas_gym.benchmark.evaluation import Evaluation
from ocbas_gym.benchmark.reports import heading
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.charts import new_figure
from ocbas_gym.support.display.text import amount, plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_MARKERS = "os^vD<>pP*Xh"


def curve(
    axes: "Axes", budgets: Floats, band: tuple[Floats, Floats, Floats], index: int, **style: Any
) -> "Line2D":
    """Draw (middle, low, high) against the budget, in the `index`-th colour and marker."""
    order = np.argsort(budgets)
    x = np.asarray(budgets)[order]
    (middle, low, high) = np.asarray(band)[:, order]
    style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "ms": 4, **style}
    if len(x) > 1:
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    else:
        axes.vlines(x, low, high, color=style["color"], alpha=0.4, linewidth=6)
    axes.xaxis.set_major_formatter(lambda value, _: amount(value))
    axes.grid(alpha=0.3)
    return axes.plot(x, middle, **style)[0]


def _stopping_label(policy: str, result: Evaluation, cap: int) -> str:
    """Return a policy's label, with the share of runs that hit the cap before their confidence."""
    capped = 0.0 if result.capped is None else result.capped[cap]
    share = f"{capped:.0%}" if capped >= 0.01 else "under 1%"
    return f"{plot_label(policy)}\n({share} hit the cap)" if capped else plot_label(policy)


def _stopping_figure(comparison: Curves) -> "Figure":
    """Draw the times to stop and the shares correct, at the largest cap."""
    figure = new_figure(10, 1.8 + 0.45 * len(comparison))
    (left, right) = figure.subplots(1, 2, sharey=True)
    cap = int(comparison.budgets.argmax())
    results = comparison.items()
    for height, (_, result) in enumerate(results):
        times = (result.time, result.time_low, result.time_high)
        shares = (result.pcs, result.pcs_low, result.pcs_high)
        for axes, band in ((left, times), (right, shares)):
            middle, low, high = np.array(band)[:, cap]
            axes.plot([low, middle, high], [height] * 3, "-o", markevery=[1], color=f"C{height}")
            axes.grid(True, alpha=0.3)
    left.set_yticks(range(len(comparison)), [_stopping_label(*each, cap) for each in results])
    right.axvline(comparison.run["options"]["confidence"], color="0.3", linestyle="--")
    left.set(xlabel="mean time to stop", xlim=(0, None), ylim=(len(comparison) - 0.5, -0.5))
    left.locator_params(axis="x", nbins=5)  # or long numbers run together
    right.set_xlabel("share correct; dashed, the confidence")
    figure.suptitle(plot_label(f"{heading(comparison)}; lines are 95% intervals", 240), wrap=True)
    return figure


def comparison_figure(comparison: Curves) -> "Figure":
    if comparison[comparison.reference].time is not None:
        return _stopping_figure(comparison)
    figure = new_figure(11, 4.6)
    left, right = figure.subplots(1, 2)
    lines = []
    labels = []
    for index, (policy, result) in enumerate(comparison.items()):
        lines.append(
            curve(left, result.budgets, (result.pcs, result.pcs_low, result.pcs_high), index)
        )
        labels.append(plot_label(policy) + (" (trained here)" if result.held_out is False else ""))
        if policy == comparison.reference:
            right.axhline(0, color=f"C{index}")
        else:
            curve(right, result.budgets, comparison.difference(policy), index)
    left.set(xlabel="budget", ylabel="probability of correct selection")
    right.set(xlabel="budget", ylabel=f"paired difference from {plot_label(comparison.reference)}")
    figure.legend(lines, labels, loc="outside right center", frameon=False)
    figure.suptitle(plot_label(f"{heading(comparison)}; bands are 95% intervals", 240), wrap=True)
    return figure
