"""The interface of a sampler, and the study that it reads. See docs/guides/extending.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ocbas_gym.engine.tally import Statistics, statistics
from ocbas_gym.errors import positive
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.judging import verdict_of
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.pace import SPENT
from ocbas_gym.inference.pending import Pending
from ocbas_gym.support.arrays import Bools


class Allocation(NamedTuple):
    """The user's options for allocating the budget."""

    policy: Any
    label: str  # the policy's name
    budget: float | None
    warmup: float | None = None
    step: float | None = None
    # Under a deadline: the time that is left, as a multiple of what the runs have taken so far.
    time_ahead: Callable[[], float] | None = None
    batch: int = 1  # the replications that one run gives
    in_rounds: bool = False  # whether far more runs may be pending than a step hands out


class LiveStudy:
    """A live study, as a sampler sees it. `budget` is infinite if none was given."""

    def __init__(
        self,
        results: Results,
        allocation: Allocation,
        budget: float,
        skips_failures: bool = False,
        names: Sequence[str] = (),
    ) -> None:
        self.results = results
        self.names = names  # of the designs
        self.allocation = allocation
        self.budget = budget
        self.skips_failures = skips_failures
        self.batch = allocation.batch
        self.step = None if allocation.step is None else positive("step_budget", allocation.step)
        self._spent_before = results.spent

    @property
    def size(self) -> int:
        """The number of designs."""
        return len(self.results.busy)

    @property
    def allowed(self) -> Bools:
        """Whether each design may run. One that breaks a limit on a known value may not."""
        return ~self.results.excluded

    def costs(self, output: int = 0) -> Statistics:
        """Return the statistics of one of the goal's outputs, negated if it is to be maximised."""
        return statistics(self.results.measured[output].tally, 0, 1.0)

    @property
    def spent_here(self) -> float:
        """The time spent, apart from the runs of a log that was resumed."""
        return self.results.spent - self._spent_before

    def committed(self, pending: int) -> float:
        """Return the time spent, plus the mean time of so many pending replications."""
        return self.results.spent * (1 + pending / max(self.results.size, 1))

    def is_spent(self, pending: int) -> bool:
        return self.committed(pending) >= self.budget * SPENT

    def horizon(self, committed: float) -> float:
        """Return the time that will have been spent at the end, at the rate so far."""
        time_ahead = self.allocation.time_ahead
        if not (time_ahead and self.spent_here):
            return self.budget
        return min(self.budget, committed + self.spent_here * time_ahead())


class Sampler(ABC):
    """Decides which designs a live study runs next. Give one to `select_best` as its `policy`."""

    # Under common random numbers, whether its last proposals share seeds with other designs.
    shares_seeds = True
    runs_finalists = False  # whether those are a search's last runs, which pair with a baseline's
    risk = 1.0  # a bound on the probability of a wrong choice, at its last decision

    @abstractmethod
    def propose(self, study: LiveStudy, pending: Pending, n: int) -> Sequence[int]:
        """Return the indices of up to `n` designs to run now, with repeats if it likes.

        It returns none if it needs results first. With none `pending`, that ends the study.
        """

    def verdict(self, results: Results, seed: int) -> Verdict:
        """Judge a copy of the results. A procedure that makes its own choice overrides this."""
        return verdict_of(results, seed)
