"""What the built-in families share: numbered instances, and their split."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.errors import one_of
from ocbas_gym.problems.base import Problem
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints, Words

SPLITS = "train", "test"


class Family(Problem):
    """A family of numbered instances. Even numbers are for training, and odd ones for testing.

    Where an instance is a point of a lattice, each parameter has an odd number of levels. The
    splits are then like the two colours of a chessboard, and both cover every parameter's range.
    """

    drawn = True
    instances: int

    def __init__(
        self,
        levels: Mapping[str, Sequence[int]],
        true_means: Floats,
        mean_times: Floats,
        split: str,
    ) -> None:
        """The designs are every combination of the factors' `levels`. The means and the times are
        those of a typical instance."""
        designs = list(itertools.product(*levels.values()))
        names = [", ".join(map("{}={}".format, levels, design)) for design in designs]
        super().__init__(names, true_means, mean_times)
        self.factors = whole_factors(list(levels), designs)
        self.split = one_of("split", split, SPLITS)

    def numbers(self, keys: Words) -> Ints:
        """Return the numbers of the instances that these episodes draw."""
        parity = SPLITS.index(self.split)
        chances = instance_draws(keys, len(SPLITS))[0][parity]
        return 2 * (chances * (self.instances // 2)).astype(np.int64) + parity

    def new_instances(self, law: Any, episodes: Ints, keys: Words) -> Floats:
        return self.set_up(law, episodes, self.numbers(keys))

    @abstractmethod
    def set_up(self, law: Any, episodes: Ints, numbers: Ints) -> Floats:
        """Give these episodes these instances, and return their true means [design, episode]."""
