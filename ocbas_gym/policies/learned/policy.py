"""A trained allocator, run without torch."""

import os
from pathlib import Path

from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.inference.beliefs.one_output.estimates import Aim, Estimates
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.learned.network import time_shares
from ocbas_gym.policies.learned.weights import Weights, load_weights
from ocbas_gym.policies.rules.paired import Paired
from ocbas_gym.policies.rules.threats import Threats
from ocbas_gym.policies.targets import in_grant_units
from ocbas_gym.support.arrays import Floats

SHIPPED = Path(__file__).with_name("learned.json")


class Learned(Policy):
    """A trained allocator, run without torch.

    Args:
        weights: A file from `ocbas train`. By default it is the allocator that ships with the
            package.

    Raises:
        InputError: If the file does not hold weights.

    Example:
        >>> Learned().trained_on
        ('OCBAS-Train-v0', 'OCBAS-Random-v0')
    """

    name = "learned"
    summary = "the trained allocator that ships with the package"

    def __init__(self, weights: str | os.PathLike[str] | Weights | None = None) -> None:
        if weights is None:
            weights = load_weights(SHIPPED)
        elif not isinstance(weights, Weights):
            self.name = os.fspath(weights)
            weights = load_weights(Path(weights))
        self.weights = weights
        self.trained_on = weights.trained_on

    def _rule_for(self, aim: Aim) -> Policy:
        """Hand over under a confidence. The network plans for the remaining budget, which is then
        only a cap."""
        return Paired() if aim.confidence else self

    def rule_under(self, question: Question) -> str | None:
        if question.goal.has_threats:
            return Threats.name
        return Paired.name if question.confidence else None

    def ignores_budget_under(self, goal: Question) -> bool:
        return goal.goal.has_threats  # where the network does not run

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        return None

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        """Hand over, since the network knows only one output."""
        return Threats()._against_threats(estimates, parts)

    def _shares(self, estimates: Estimates) -> Floats:
        return in_grant_units(time_shares(self.weights.layers, estimates), estimates)


class LearnedV1(Learned):
    """The first shipped allocator, whose weights are in version 1 of the format."""

    name = "learned-v1"
    summary = "the first trained allocator, kept as it was"

    def __init__(self) -> None:
        super().__init__(load_weights(SHIPPED.with_name("learned-v1.json")))
