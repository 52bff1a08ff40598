"""Playing a family's training instances, for a prior to be fitted to."""

import dataclasses
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ocbas_gym.env.batch import Batch
from ocbas_gym.env.catalogue import CUSTOM, resolve
from ocbas_gym.env.defaults import settings_for
from ocbas_gym.env.settings import Settings
from ocbas_gym.errors import InputError
from ocbas_gym.inference.family.priors import Priors
from ocbas_gym.inference.family.sample import TrainingSample
from ocbas_gym.problems.families.base import TRAIN
from ocbas_gym.support.compiling import thresholds
from ocbas_gym.support.threads import on_one_thread

_SEED = 2**63 + 1  # above any that a score may use
_MOST_CELLS = 1_100_000  # instances × designs
_RUNS = 2, 8  # of each design of an instance. Few instances get more
_BATCH = 500


def training_settings(family: Any, options: dict[str, Any]) -> Settings:
    """Return the settings of the training split, given an id, a `Family` or a list of problems."""
    env_id, given = resolve(family, options) if isinstance(family, str) else (CUSTOM, options)
    if not isinstance(family, str):
        given = {"problem": family, "budget": 1.0, "warmup": 0, "warmup_replications": 0} | given
    return on_training_split(settings_for(env_id, given))


def on_training_split(settings: Settings) -> Settings:
    problem = settings.family.on_split(TRAIN)
    if not settings.has_truth:
        raise InputError("A prior is fitted to the tasks' true means. Give them their true_means.")
    plain: dict[str, Any] = {"shuffle": False, "warmup": 0, "warmup_replications": 0}
    return dataclasses.replace(settings, problem=problem, **plain)


@on_one_thread
def priors_of(settings: Settings, instances: Sequence[int] | None = None) -> Priors:
    """Return the priors of the goal's first output, fitted to some of the training `instances`.

    By default they are fitted to all, and the family keeps them.
    """
    training = on_training_split(settings)
    every = training.family.instances
    if instances is not None:
        listed = list(instances) if np.iterable(instances) else []
        if not listed or not all(isinstance(x, Integral) and int(x) in every for x in listed):
            raise InputError(
                f"instances must list some of the training split's numbers, not {instances!r:.80}."
            )
        return Priors(_sample(training, listed))
    output = settings.question.goal.outputs[0]
    kept = settings.family.priors
    if (key := (output.name, output.sign, settings.common)) not in kept:
        kept[key] = Priors(_sample(training, every))
    return kept[key]


def _sample(settings: Settings, listed: Sequence[int]) -> TrainingSample:
    family = settings.family
    most = max(_MOST_CELLS // family.size, 2)
    places = np.random.default_rng(0).choice(len(listed), min(most, len(listed)), replace=False)
    instances = np.array([listed[place] for place in places.tolist()], np.int64)
    runs = int(np.clip(most // len(instances), *_RUNS)) if family.compiled else _RUNS[0]
    thresholds.expect(runs * len(instances) * family.size * 100)
    parts = np.array_split(instances, -(-len(instances) // _BATCH))
    costs, values, times = (
        np.concatenate(each, axis=-2)
        for each in zip(*(_played(settings, part, runs) for part in parts), strict=True)
    )
    if (is_unseen := np.isnan(costs).all(axis=0)).any():  # such a design is taken to be average
        for each in (costs, values, times):
            each[..., is_unseen] = np.nanmean(each, axis=-1, keepdims=True)
    _, group, sizes = np.unique(family.groups(instances), return_inverse=True, return_counts=True)
    weights = sizes[group] ** -0.5
    return TrainingSample(costs, values, times, weights / weights.sum())


def _played(settings: Settings, instances: Any, runs: int) -> list[Any]:
    """Return the true costs, and the costs and times of the first run in so many episodes."""
    batch = Batch(settings, len(instances))
    running = batch.ledger.running
    first_runs = []
    for run in range(runs):
        seeds = np.full(batch.size, _SEED + run, np.uint64)
        batch.reset(np.arange(batch.size), seeds, instances, instances.astype(np.uint64))
        first_runs.append((batch.ledger.sign * running.value.T, running.time.T.copy()))
    found = batch.true_costs[0].T, *map(np.array, zip(*first_runs, strict=True))
    return [np.where(batch.present.T, each, np.nan) for each in found]
