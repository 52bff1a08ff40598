"""What each round trains on. Every seed here lies above those that `evaluate` accepts."""

import math

import numpy as np

from ocbas_gym import limits
from ocbas_gym.env.catalogue import TRAIN
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.held_out import labels_of
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.policies.learned.features import FEATURES
from ocbas_gym.policies.learned.network import Layer
from ocbas_gym.policies.learned.policy import Learned
from ocbas_gym.policies.learned.weights import Weights
from ocbas_gym.policies.lookup import as_policy
from ocbas_gym.training.recipe import Recipe

VALIDATION_SEED = limits.SEED + 1
_STEPS = 24, 200  # the fewest and most in a drawn episode


def training_seed(rng: np.random.Generator) -> int:
    return VALIDATION_SEED + 1 + int(rng.integers(2**62))


def seen_environment(recipe: Recipe) -> str:
    """Return the id that the learning curve is measured on."""
    return recipe.env or TRAIN


def trained_on(recipe: Recipe) -> tuple[str, ...]:
    """Return the labels of what is not held out. Random is one, since it lies within the training
    family."""
    own: tuple[str, ...] = TRAIN, "OCBAS-Random-v0"
    if recipe.env:
        own = labels_of(settings_for(recipe.env, recipe.options))
    start = starting_weights(recipe)
    return tuple(dict.fromkeys(own + (start.trained_on if start else ())))


def draw_settings(recipe: Recipe, rng: np.random.Generator) -> Settings:
    if recipe.env:
        has_prior = settings_for(recipe.env, recipe.options).problem.has_prior
        reward = {"reward": "informed" if has_prior else "dense"}
        return settings_for(recipe.env, reward | recipe.options)

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    designs = round(between(*recipe.instances.designs))
    replications = between(*recipe.instances.replications)
    steps = round(np.clip(designs * between(*recipe.instances.steps), *_STEPS))
    warmup = between(3, np.clip(replications / 6, 4, 25))
    options = {
        "designs": designs,
        "replications": replications,
        "warmup": warmup,
        "step_budget": designs * (replications - warmup) / steps,
        "warmup_replications": round(warmup),
        "reward": "informed",
    }
    return settings_for(TRAIN, options)


def starting_weights(recipe: Recipe) -> Weights | None:
    """Return the weights that the recipe starts from. Features that they lack get zero weights."""
    if not recipe.start:
        return None
    policy = as_policy(recipe.start)[1]
    if not isinstance(policy, Learned):
        raise InputError(f"start must be a learned policy or a weights file, not {recipe.start!r}.")
    (weight, bias), *rest = policy.weights.layers
    first = Layer(np.pad(weight, ((0, 0), (0, FEATURES - weight.shape[1]))), bias)
    return policy.weights._replace(layers=[first, *rest])
