"""The priors of one family. Each is fitted when it is first needed."""

from functools import cached_property
from typing import TYPE_CHECKING

from ocbas_gym.inference.family.costs import GaussianPrior, InstancePrior
from ocbas_gym.inference.family.sample import TrainingSample, compression_for

if TYPE_CHECKING:
    from ocbas_gym.inference.family.times import TimePrior


class Priors:
    def __init__(self, sample: TrainingSample) -> None:
        self.sample = sample
        self.transform = compression_for(sample.costs)

    @cached_property
    def gaussian(self) -> GaussianPrior:
        return GaussianPrior(self.sample, self.transform)

    @cached_property
    def instances(self) -> InstancePrior:
        return InstancePrior(self.sample, self.transform)

    @cached_property
    def times(self) -> "TimePrior":
        from ocbas_gym.inference.family.times import TimePrior  # which loads SciPy

        return TimePrior(self.sample)
