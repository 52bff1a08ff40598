"""The knowledge gradient for each unit of time, under priors that are fitted to a family."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ocbas_gym.env.observation.named_table import TableObservation
from ocbas_gym.errors import flag
from ocbas_gym.inference.family.gaussian import Posterior
from ocbas_gym.inference.family.priors import Priors
from ocbas_gym.policies.family.base import Fitted, filled, seen_in
from ocbas_gym.support.arrays import Floats

if TYPE_CHECKING:
    from ocbas_gym.inference.family.times import RunTimes

_TIME_POWER = 0.6  # of a run's likely time, by which its worth is divided
_PICKS = 4  # in a step, that allow for each other
_CAUTION = 0.5  # posterior standard deviations, which count against a design as the answer


class Prior(Fitted):
    """Runs the designs that teach it most for their time, by a family's training instances.

    docs/methods/prior.md has the method. It takes observations of `view="table"`, and gives its
    own answer, which may be a design that never ran.

    Args:
        family: A family's id, a `Family` or a list of problems. Without one, it is fitted to
            whichever family it is scored on.
        reads_times: If False, it takes all runs to be equally long when it chooses among them.
        **options: Any options of `gym.make` that the fit needs, such as `objective`. To fit it to
            only some training instances, as in cross-validation, list them as `instances`.

    Raises:
        InputError: If that is no family, or the goal is not the best design of one output.

    Example:
        >>> from ocbas_gym import evaluate
        >>> result = evaluate("OCBAS-Learners-v0", Prior("OCBAS-Learners-v0"), episodes=20)
        >>> bool(result.pcs[0] > 0.6)
        True
    """

    name = "prior"
    summary = "fitted to a family: the knowledge gradient for each unit of time"

    def __init__(self, family: Any = None, reads_times: bool = True, **options: Any) -> None:
        self._reads_times = flag("reads_times", reads_times)
        super().__init__(family, **options)

    def _fit(self, priors: Priors, tolerance: float) -> None:
        self.costs = priors.gaussian
        self._times = priors.times

    def run_times(self, table: TableObservation) -> "RunTimes":
        return self._times.next_runs(table.counts, table.times, table.running)

    def _weights(
        self, table: TableObservation, posterior: Posterior, values: Floats, times: "RunTimes"
    ) -> Floats:
        """Return a multiplier of each design's knowledge gradient, which is in `values`. A subclass
        may learn it."""
        return np.ones(table.counts.shape)

    def shares(self, table: TableObservation) -> Floats:
        from ocbas_gym.policies.family.knowledge_gradient import Lookahead  # which loads SciPy

        seen = seen_in(table)
        posterior = self.costs.posterior(seen)
        lookahead = Lookahead(posterior, self.costs.noise(seen), table.present)
        times = self.run_times(table)
        needs = times.remaining(0.5)
        values = lookahead.values()
        discount = self._weights(table, posterior, values, times)
        if self._reads_times:
            discount *= times.chance_to_end(table.budget_left[:, None]) / needs**_TIME_POWER
        if table.entry("single_design").any():
            worth = discount * values
            return worth == worth.max(axis=1, keepdims=True)
        if table.whole_replications:
            needs = np.ones(needs.shape)
        room = table.step if table.whole_replications else np.minimum(table.step, table.budget_left)
        shares = np.zeros(needs.shape)
        episodes = np.arange(len(shares))
        for _ in range(_PICKS):
            picks = (discount * values).argmax(axis=1)
            granted = np.minimum(needs[episodes, picks], room)
            shares[episodes, picks] += granted
            room = room - granted
            if not room.any():
                break
            lookahead.assume(picks)
            values = lookahead.values()
        else:
            shares += filled(discount * values * (shares == 0), needs, room)
        return shares / np.maximum(shares.max(axis=1, keepdims=True), np.finfo(float).tiny)

    def answers(self, table: TableObservation) -> Floats:
        costs = cautious_costs(self.costs.posterior(seen_in(table)))
        costs = np.where(table.present, costs, np.inf)
        return costs == costs.min(axis=1, keepdims=True)


def cautious_costs(posterior: Posterior) -> Floats:
    """Return each design's posterior mean, plus a penalty for what is still unknown about it."""
    return posterior.mean + _CAUTION * np.sqrt(posterior.variance)


class BlindPrior(Prior):
    name = "prior-blind"
    summary = "the control for prior: it chooses its runs without regard to their times"

    def __init__(self, family: Any = None, **options: Any) -> None:
        super().__init__(family, reads_times=False, **options)
