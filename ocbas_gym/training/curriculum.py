"""What each round trains on. Every seed here lies above those that `evaluate` accepts."""

import math

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.settings import Settings, settings_for
from ocbas_gym.problems.synthetic.training_family import Varied
from ocbas_gym.training.recipe import Recipe

VALIDATION_SEED = limits.SEED + 1
_STEPS = 24, 200  # the fewest and most in a drawn episode


def training_seed(rng: np.random.Generator) -> int:
    return VALIDATION_SEED + 1 + int(rng.integers(2**62))


def seen_environment(recipe: Recipe) -> str:
    """The id that the learning curve is measured on, and that the weights count as trained on."""
    return recipe.env or "OCBAS-Random-v0"


def draw_settings(recipe: Recipe, rng: np.random.Generator) -> Settings:
    if recipe.env:
        return settings_for(recipe.env, {"reward": "dense"} | recipe.env_options)

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    designs = round(between(*recipe.instances.designs))
    replications = between(*recipe.instances.replications)
    steps = round(np.clip(designs * between(*recipe.instances.steps), *_STEPS))
    warmup = between(3, np.clip(replications / 6, 4, 25))
    return Settings(
        Varied(designs, replications),
        budget=designs * replications,
        warmup=warmup,
        step_budget=designs * (replications - warmup) / steps,
        warmup_replications=round(warmup),
        reward="dense",
    )
