"""Stage two: evolution strategies on the actor's weights, with paired episodes."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ocbas_gym.benchmark.episodes import Player, begin
from ocbas_gym.env.batch import Batch
from ocbas_gym.policies.learned.network import Layer
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.learned.weights import Weights
from ocbas_gym.support.arrays import Array, Floats
from ocbas_gym.training.curriculum import draw_settings, training_seed
from ocbas_gym.training.recipe import Recipe

_LEAST_SCALE = 1e-12  # so that a gradient of zero gives no step


def fitness(batch: Batch) -> Floats:
    """Return each episode's success or, with far less variance, its probability under the true
    prior."""
    outcome = batch.outcome()
    if batch.settings.reward == "informed":
        return batch.informed_pcs(outcome["selected"])
    return outcome["is_success"].astype(np.float64)


class SearchTrainer:
    name = "search"

    def __init__(self, recipe: Recipe, start: Sequence[Layer], workers: int) -> None:
        self.recipe = recipe
        self.rounds = recipe.search.rounds
        self._workers = workers
        self._shapes = [array.shape for layer in start for array in layer]
        self._centre = np.concatenate([a.ravel() for layer in start for a in layer], dtype=float)
        self._momentum = np.zeros_like(self._centre)
        self._scale = np.zeros(())

    def train_round(self, number: int) -> int:
        """Estimate the gradient from antithetic perturbations and take a step. Return the steps
        played."""
        stage = self.recipe.search
        stop = threading.Event()
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                pairs = list(pool.map(lambda i: self._pair(number, i, stop), range(stage.pairs)))
            finally:
                stop.set()
        gradient = np.mean([slope for slope, _ in pairs], axis=0)
        # Adam, with one scale for all weights: the noise is the same in every direction.
        self._momentum = 0.9 * self._momentum + 0.1 * gradient
        self._scale = 0.99 * self._scale + 0.01 * np.mean(gradient**2)
        typical = np.sqrt(self._scale / (1 - 0.99 ** (number + 1))) + _LEAST_SCALE
        self._centre += stage.learning_rate * (1 - number / stage.rounds) * self._momentum / typical
        return sum(steps for _, steps in pairs)

    def _pair(self, number: int, pair: int, stop: threading.Event) -> tuple[Floats, int]:
        stage = self.recipe.search
        rng = np.random.default_rng([self.recipe.seed, 2, number, pair])
        settings = draw_settings(self.recipe, rng)
        seed = training_seed(rng)
        episodes = range(max(round(stage.cells / settings.problem.size / 16), 1) * 16)
        direction = rng.standard_normal(len(self._centre))
        scores = []
        for sign in (1, -1):
            layers = self._as_layers(self._centre + sign * stage.noise * direction)
            batch = begin(settings, seed, episodes)
            Player(Learned(Weights(layers, (), {})), batch).spend_budget(stop)
            scores.append(fitness(batch).mean())
        return (scores[0] - scores[1]) * direction, 2 * len(episodes) * round(settings.steps)

    def _as_layers(self, flat: Floats) -> list[Layer]:
        ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        parts = np.split(flat.astype(np.float32), ends[:-1])
        arrays = [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        return list(map(Layer, arrays[::2], arrays[1::2]))

    def layers(self) -> list[Layer]:
        return self._as_layers(self._centre)

    def state(self) -> dict[str, Array]:
        return {"centre": self._centre, "momentum": self._momentum, "scale": self._scale}

    def restore(self, state: dict[str, Array]) -> None:
        self._centre = state["centre"]
        self._momentum = state["momentum"]
        self._scale = state["scale"]
