"""What counts as an answer, and how the designs are compared."""

from dataclasses import dataclass

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, flag, number, whole
from ocbas_gym.system.arrays import Floats, Ints


@dataclass(frozen=True)
class Goal:
    """Each field is an option of the environments and of `select_best`."""

    common: bool = False  # replication j of every design has the same random inputs
    tolerance: float = 0.0  # a design less than this from the best is correct too
    confidence: float | None = None  # stop as soon as the choice is this sure
    top: int = 1  # how many designs to choose

    def __post_init__(self) -> None:
        checked = {
            "common": flag("common", self.common),
            "tolerance": number("tolerance", self.tolerance),
            "top": whole("top", self.top, 1, limits.DESIGNS),
        }
        if self.confidence is not None:
            checked["confidence"] = number("confidence", self.confidence, 0.5, 1 - 1e-6)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def plain(self) -> bool:
        """The paper's goal: the very best design, from independent replications, on a budget."""
        return self == _PLAIN

    def check(self, designs: int) -> None:
        if self.top >= designs:
            raise InputError(f"top={self.top} must be below the number of designs, {designs}.")
        if designs * self.top > limits.DESIGNS_TIMES_TOP:
            raise InputError(
                f"Designs × top is {designs * self.top:,}; the limit is "
                f"{limits.DESIGNS_TIMES_TOP:,}, since each chosen design is compared with the rest."
            )

    def shortfall(self, costs: Floats, chosen: Ints) -> Floats:
        """How much better than the worst of `chosen` [place, episode] the best one left out is."""
        episodes, left_out = np.arange(costs.shape[1]), costs.copy()
        left_out[chosen, episodes] = np.inf
        return np.maximum(costs[chosen, episodes].max(axis=0) - left_out.min(axis=0), 0.0)

    def accepts(self, shortfall: Floats) -> np.ndarray:
        """A design that only rounding puts inside the tolerance is on its edge, and so outside."""
        return (shortfall == 0) | (shortfall < self.tolerance * (1 - 1e-9))


_PLAIN = Goal()
