"""An episode as text or as a picture: estimates with error bars, time granted, budget left."""

from typing import Any

import numpy as np

from ocbas_gym.engine.tally import Statistics
from ocbas_gym.env.batch import Batch
from ocbas_gym.errors import one_of
from ocbas_gym.inference.beliefs.intervals import intervals
from ocbas_gym.inference.goals.base import membership
from ocbas_gym.support.arrays import Array
from ocbas_gym.support.display.charts import CHOSEN, OTHER, Bars, design_chart
from ocbas_gym.support.display.text import plot_label, printable

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}


def checked_mode(mode: str | None) -> str | None:
    return None if mode is None else one_of("render_mode", mode, METADATA["render_modes"])


def frame(batch: Batch, episode: int, mode: str | None) -> str | Array | None:
    if mode is None:
        return None
    problem = batch.settings.problem
    budget = batch.settings.budget
    names = [problem.names[design] for design in batch.ledger.running.design[:, episode]]
    title = f"budget left: {budget - batch.ledger.grant.spent[episode]:g} of {budget:g}"
    if mode == "ansi":
        return _text(names, batch.statistics(episode), title)
    return _picture(batch, episode, names, title)


def _picture(batch: Batch, episode: int, names: list[str], title: str) -> Array:
    """Draw the first output, and mark the designs that would be selected if the episode ended
    now."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    statistics = batch.statistics(episode)
    output = batch.settings.question.goal.outputs[0]
    bars = Bars(
        statistics.means,
        intervals(statistics),
        statistics.time_granted,
        f"mean {plot_label(output.name)}",
    )
    chosen = membership(batch.choice(), len(names))[:, episode]
    costs = np.nan_to_num(output.sign * statistics.means, nan=np.inf)
    ranks = np.where(chosen, -np.inf, costs)
    standing = np.where(chosen, CHOSEN, OTHER)
    canvas = FigureCanvasAgg(design_chart(names, bars, ranks, standing, [title]))
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _text(names: list[str], statistics: Statistics, title: str) -> str:
    names = [printable(name) for name in names]
    width = max(len("design"), *map(len, names))
    longest = statistics.time_granted.max() or 1.0
    lines = [title, f"{'design':<{width}} {'mean':>12}   {'95%':<9} {'runs':>7} {'time':>10}"]
    for design, half in enumerate(intervals(statistics)):
        count = statistics.replications[design]
        time = statistics.time_granted[design]
        mean = f"{statistics.means[design]:.6g}" if count else "-"
        error = "" if count < 2 else "no spread" if np.isnan(half) else f"± {half:.3g}"
        bar = "#" * round(20 * time / longest)
        lines.append(
            f"{names[design]:<{width}} {mean:>12} {error:<11} {count:>7} {time:>10.6g} {bar}"
        )
    return "\n".join(lines) + "\n"
