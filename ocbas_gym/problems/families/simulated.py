"""What the simulated families share: a grid of designs, and a great many instances."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ocbas_gym.engine.streams import instance_draws
from ocbas_gym.errors import one_of
from ocbas_gym.problems.families.base import SHIFTED, TEST, TRAIN, VALIDATION, BaseFamily
from ocbas_gym.space.factors import whole_factors
from ocbas_gym.support.arrays import Floats, Ints, Words

_VALIDATION_STRIDE = 22  # 11 divides no parameter's number of levels, so all of them are covered


class Lattice:
    """Every combination of some parameters' levels, numbered in order."""

    def __init__(self, **levels: Sequence[float] | Floats) -> None:
        self.levels = {name: np.asarray(own, np.float64) for name, own in levels.items()}
        self._shape = [len(own) for own in levels.values()]
        self.size = int(np.prod(self._shape))

    def at(self, numbers: Ints) -> dict[str, Floats]:
        places = np.unravel_index(numbers % self.size, self._shape)
        return {name: own[at] for (name, own), at in zip(self.levels.items(), places, strict=True)}


def on_lattices(usual: Lattice, shifted: Lattice, numbers: Ints) -> dict[str, Floats]:
    """Return the parameters of these instances. The shifted ones are numbered after the usual."""
    later = shifted.at(numbers - usual.size)
    return {
        name: np.where(numbers < usual.size, own, later[name])
        for name, own in usual.at(numbers).items()
    }


class SimulatedFamily(BaseFamily):
    """The usual instances with even numbers are for training, and the odd ones for testing. Every
    eleventh training instance is also one for validation. The shifted instances come after these.

    Where an instance is a point of a lattice, each parameter has an odd number of levels. Training
    and testing are then like the two colours of a chessboard.
    """

    splits = TRAIN, VALIDATION, TEST, SHIFTED
    overlapping_splits = TRAIN, VALIDATION
    usual: int  # how many instances there are of each kind
    shifted: int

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
        self.split = one_of("split", split, self.splits)

    @property
    def instances(self) -> range:
        end = self.usual // 2 * 2
        return {
            TRAIN: range(0, end, 2),
            VALIDATION: range(0, end, _VALIDATION_STRIDE),
            TEST: range(1, end, 2),
            SHIFTED: range(self.usual, self.usual + self.shifted),
        }[self.split]

    def instances_of(self, seeds: Words, numbers: Ints, keys: Words) -> Words:
        """Each episode draws its instance at random."""
        row = (TRAIN, TEST, VALIDATION, SHIFTED).index(self.split)
        own = self.instances
        places = (instance_draws(keys, row + 1)[0][row] * len(own)).astype(np.int64)
        return (own.start + own.step * places).astype(np.uint64)

    def new_instances(self, law: Any, episodes: Ints, instances: Words) -> Floats:
        return self.set_up(law, episodes, instances.astype(np.int64))

    @abstractmethod
    def set_up(self, law: Any, episodes: Ints, instances: Ints) -> Floats:
        """Give these episodes these instances, and return their true means [design, episode]."""
