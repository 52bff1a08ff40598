"""Several policies' scores on the same episodes, and their paired differences."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ocbas_gym.benchmark.evaluation import Evaluation
from ocbas_gym.errors import unknown
from ocbas_gym.inference.beliefs.proportions import Difference, paired


class Curves(Mapping[str, Evaluation]):
    """Each policy's Evaluation by its label."""

    def __init__(
        self, evaluations: Iterable[Evaluation], reference: str, run: dict[str, Any]
    ) -> None:
        self._evaluations = {evaluation.policy: evaluation for evaluation in evaluations}
        self.reference = reference
        self.budgets = self[reference].budgets
        self.run = run  # the environment, options, episodes and seed

    def __getitem__(self, policy: str) -> Evaluation:
        if policy not in self._evaluations:
            raise KeyError(str(unknown("policy", policy, self._evaluations)))
        return self._evaluations[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._evaluations)

    def __len__(self) -> int:
        return len(self._evaluations)

    def difference(self, policy: str, reference: str | None = None) -> Difference:
        """Return `policy`'s PCS minus the reference's, with an interval from the paired
        episodes."""
        return paired(self[policy].correct, self[reference or self.reference].correct)

    def budget_to_match(self, policy: str, reference: str | None = None) -> float | None:
        """Return the budget that `policy` needs to reach the reference's PCS at the largest
        budget."""
        target = self[reference or self.reference].pcs[self.budgets.argmax()]
        return self[policy].budget_to_reach(float(target))
