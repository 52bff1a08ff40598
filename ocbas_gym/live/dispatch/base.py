"""What an experiment needs of whoever picks its runs, and what that is told."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.live.results import Results


class Allocation(NamedTuple):
    """As the user gave them."""

    policy: Any
    label: str  # the policy's name
    budget: float | None
    warmup: float | None = None
    step: float | None = None
    # Under a deadline: the time that is left, as a multiple of what the runs have taken so far.
    time_ahead: Callable[[], float] | None = None
    batch: int = 1  # the replications that one run gives
    in_rounds: bool = False  # whether far more runs may be under way than a step hands out
    least_step: float = 0.0  # in replications, unless a step is given

    def horizon(self, budget: float, committed: float, spent_here: float) -> float:
        """What can be expected to have been spent at the end, at the same rate until any deadline.
        `spent_here` leaves out the runs of a log that was resumed."""
        if not (self.time_ahead and spent_here):
            return budget
        return min(budget, committed + spent_here * self.time_ahead())


class Dispatcher(Protocol):
    shares_seeds: bool  # on common random numbers. If not, its next run is to have new ones

    @property
    def risk(self) -> float:
        """The bound on the chance of a wrong choice, at the last decision."""

    def start(self) -> int | None:
        """The design to run now. None if nothing more may start until there are more results."""

    def begun(self, design: int) -> None:
        """For a run that it did not choose."""

    def withdraw(self, design: int) -> None:
        """For one that will have no result."""

    def finish(self, design: int, failed: bool) -> None:
        """For one whose result is now in the results."""

    def verdict(self, results: Results, seed: int) -> Verdict:
        """On a copy of the results."""
