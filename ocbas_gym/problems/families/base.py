"""What every family has: numbered instances, and splits that keep some of them for testing."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from ocbas_gym.engine.streams import episode_keys, instance_draws
from ocbas_gym.errors import InputError, one_of
from ocbas_gym.problems.base import Problem
from ocbas_gym.support.arrays import Array, Ints, Words

TRAIN, VALIDATION, TEST, SHIFTED = "train", "validation", "test", "shifted"


class BaseFamily(Problem):
    """A problem of which each episode plays one instance, from those of its `split`."""

    drawn = True
    splits: Sequence[str] = TRAIN, VALIDATION, TEST
    split = TRAIN
    overlapping_splits: Sequence[str] = ()  # that share instances
    priors: dict[Hashable, Any]  # that have been fitted to its training split

    def __init_subclass__(cls) -> None:
        cls.priors = {}

    @property
    @abstractmethod
    def instances(self) -> Sequence[int]:
        """The numbers of this split's instances, in rising order."""

    def on_split(self, split: str) -> Self:
        other = copy.copy(self)
        other.split = one_of("split", split, self.splits)
        return other

    def instances_of(self, seeds: Words, numbers: Ints, keys: Words) -> Words:
        """A seed's episodes go through the instances in turn, from a random start. So a score
        covers them evenly."""
        listed = np.asarray(self.instances, np.uint64)
        starts = instance_draws(episode_keys(seeds, 0 * numbers), 1)[0][0] * len(listed)
        order = np.random.default_rng(0).permutation(len(listed))
        return listed[order[(starts.astype(np.int64) + numbers) % len(listed)]]

    def checked_instances(self, given: Any, count: int) -> Words:
        """Return the `instance` option of `reset`, as a number for each of so many episodes."""
        numbers = np.asarray(given)
        if numbers.dtype.kind not in "iu" or numbers.shape not in ((), (count,)):
            each = f", or {count:,} of them" * (count > 1)
            raise InputError(f"instance must be a whole number{each}, not {given!r:.80}.")
        instances = self.instances
        for number in np.unique(numbers).tolist():
            if number not in instances:
                raise InputError(
                    f"Instance {number} is not in the {self.split} split. "
                    "env.unwrapped.instances lists those that are."
                )
        return np.broadcast_to(numbers, count).astype(np.uint64)

    def parameters(self, instances: Ints) -> dict[str, Array]:
        """Return what tells these instances apart, by name."""
        return {}

    def groups(self, instances: Ints) -> Ints:
        """Return a label for each instance, which near copies share."""
        return instances
