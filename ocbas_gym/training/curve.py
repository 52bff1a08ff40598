"""The learning curve: PCS on validation episodes, as training goes on."""

from pathlib import Path
from typing import Any

import numpy as np

from ocbas_gym.benchmark.scheduling import run_episodes
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.inference.beliefs.proportions import wilson
from ocbas_gym.policies.rules.baselines import EA, OCBAS
from ocbas_gym.support.display.charts import image_bytes, new_figure
from ocbas_gym.support.display.text import csv_text
from ocbas_gym.support.files import write_files
from ocbas_gym.training.curriculum import VALIDATION_SEED, seen_environment
from ocbas_gym.training.recipe import Recipe


class Validation:
    """Scores the policy for the curve only. The last weights are kept, whatever they score."""

    def __init__(self, recipe: Recipe, workers: int) -> None:
        self._env_id = seen_environment(recipe)
        self._episodes = recipe.validation_episodes
        self._settings = settings_for(self._env_id, recipe.options)
        self._workers = workers
        self.baselines = {policy.name: self.score(policy)["pcs"] for policy in (OCBAS(), EA())}

    def score(self, policy: Any) -> dict[str, float]:
        budgets = [self._settings.budget]
        correct = run_episodes(
            self._settings, policy, budgets, self._episodes, VALIDATION_SEED, self._workers
        ).correct
        low, high = wilson(correct)
        return {"pcs": float(correct.mean()), "pcs_low": low.item(), "pcs_high": high.item()}

    def write(self, curve: list[dict[str, Any]], folder: Path) -> None:
        figure = new_figure(7, 4.2)
        axes = figure.subplots()
        for stage in dict.fromkeys(point["stage"] for point in curve):
            columns = ("cpu_seconds", "pcs", "pcs_low", "pcs_high")
            seconds, pcs, low, high = np.array(
                [[point[name] for name in columns] for point in curve if point["stage"] == stage]
            ).T
            axes.plot(seconds / 60, pcs, marker="o", ms=3, label=stage)
            axes.fill_between(seconds / 60, low, high, alpha=0.2)
        for (name, pcs), dashes in zip(self.baselines.items(), ("--", ":"), strict=True):
            axes.axhline(pcs, color="0.3", linestyle=dashes, label=name)
        axes.set(xlabel="CPU minutes of training", ylabel="PCS, with 95% interval")
        axes.set_title(f"{self._env_id}, {self._episodes:,} validation episodes")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right center", frameon=False)
        rows = [list(curve[0]), *(list(point.values()) for point in curve)]
        write_files(
            {folder / "curve.csv": csv_text(rows), folder / "curve.png": image_bytes(figure)}
        )
