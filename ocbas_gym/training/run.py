"""A whole training run: its stages, checkpoints and outputs."""

import time
from collections.abc import Callable
from pathlib import Path

import torch

from ocbas_gym import __version__
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.learned.weights import Weights, save_weights
from ocbas_gym.support.files import check_writable
from ocbas_gym.training.checkpoint import resume
from ocbas_gym.training.curriculum import trained_on
from ocbas_gym.training.curve import Validation
from ocbas_gym.training.ppo import PPOTrainer
from ocbas_gym.training.recipe import Recipe
from ocbas_gym.training.search import SearchTrainer


class TrainingRun:
    """A training run that writes to `folder`, and resumes from the checkpoint there if there is
    one."""

    def __init__(self, recipe: Recipe, folder: Path, workers: int) -> None:
        check_writable(folder)
        self.folder = folder
        self.workers = workers
        self.recipe, self.checkpoint = resume(folder / "checkpoint.npz", recipe)
        self.validation = Validation(self.recipe, workers)

    def train(self, report: Callable[[float], None] = lambda _: None) -> None:
        torch.set_num_threads(1)  # the network is tiny, and a fixed order of sums repeats exactly
        ppo = PPOTrainer(self.recipe)
        self._run_stage(ppo, report)
        if self.recipe.search.rounds:
            self._run_stage(SearchTrainer(self.recipe, ppo.layers(), self.workers), report)

    def _run_stage(
        self, trainer: PPOTrainer | SearchTrainer, report: Callable[[float], None]
    ) -> None:
        progress = self.checkpoint
        stage = trainer.name
        if stage in progress.states:
            trainer.restore(progress.states[stage])
        if not progress.curve:
            self._save(trainer)
        for number in range(progress.rounds.get(stage, 0), trainer.rounds):
            wall = time.perf_counter()
            cpu = time.process_time()
            progress.steps += trainer.train_round(number)
            progress.seconds += time.perf_counter() - wall
            progress.cpu_seconds += time.process_time() - cpu
            progress.rounds[stage] = done = number + 1
            if done % self.recipe.checkpoint_every == 0 or done == trainer.rounds:
                self._save(trainer)
            report(
                sum(progress.rounds.values()) / (self.recipe.ppo.rounds + self.recipe.search.rounds)
            )

    def _save(self, trainer: PPOTrainer | SearchTrainer) -> None:
        """Write the outputs. The checkpoint is last, so that a killed run writes the others
        again."""
        progress = self.checkpoint
        cost = {
            "stage": trainer.name,
            "round": progress.rounds.get(trainer.name, 0),
            "steps": progress.steps,
            "seconds": round(progress.seconds, 1),
            "cpu_seconds": round(progress.cpu_seconds, 1),
        }
        record = {"ocbas-gym": __version__, "recipe": progress.recipe, **cost}
        weights = Weights(trainer.layers(), trained_on(self.recipe), record)
        progress.curve.append(cost | self.validation.score(Learned(weights)))
        progress.states[trainer.name] = trainer.state()
        save_weights(self.folder / "weights.json", weights)
        if trainer.name == "ppo" and self.recipe.search.rounds and self.recipe.ppo.rounds:
            save_weights(self.folder / "ppo.json", weights)
        self.validation.write(progress.curve, self.folder)
        progress.save(self.folder / "checkpoint.npz")
