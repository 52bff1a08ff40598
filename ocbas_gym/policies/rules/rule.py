"""The public way to write a batched rule."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.layout import ThreatColumns
from ocbas_gym.errors import InputError, flag
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.inference.beliefs.one_output.variances import steady_variances
from ocbas_gym.policies.base import Policy
from ocbas_gym.policies.targets import in_grant_units, toward
from ocbas_gym.support.arrays import Bools, Floats

_LEAST_TARGET = 1e-100  # of the largest, since `toward` divides by each


class Evidence(NamedTuple):
    """What a `Rule` is given. Each array is [episode, design], or [episode, 1] for the last two.

    Values are in pooled standard deviations, and times are fractions of the time spent. Under
    constraints or several objectives, these fields describe the first objective. The observation's
    `chosen`, `separation` and `part` are then there too, with its `output_gap` and `output_std` as
    [episode, output, design], and its `output_limited`.

    Attributes:
        gap: The sample mean's distance behind the leader's. It is tiny, but not 0, for the leader.
        variance: The shrunken variance of one replication, which is never 0.
        sample_variance: The plain sample variance.
        replications: The number of finished replications.
        time: The time granted so far.
        mean_time: The mean time of one replication.
        leads: Whether this design is the leader, which one design in each episode is.
        step: The time to hand out now.
        budget_left: The fraction of the budget that is left.
    """

    gap: Floats
    variance: Floats
    sample_variance: Floats
    replications: Floats
    time: Floats
    mean_time: Floats
    leads: Bools
    step: Floats
    budget_left: Floats


class ThreatEvidence(Evidence):
    """The evidence under constraints or several objectives. The fields of `Evidence` then describe
    the first objective, and these extra ones are as in the observation."""

    chosen: Bools  # [episode, design], like the next two
    separation: Floats
    part: Floats
    output_gap: Floats  # [episode, output, design], like the next
    output_std: Floats
    output_limited: Bools  # [episode, output]


class Rule(Policy):
    """A policy from a function that weighs the designs, for a whole batch of episodes at once.

    Grants, kinds of action, goals and designs short of two replications are taken care of.

    Args:
        weigh: Takes an `Evidence`, and returns a weight of 0 or more for each [episode, design].
            Under constraints or several objectives it has the threats' columns too.
        targets: Whether the weights split all the time, as Theorem 2's do, or only this step's.
        ignores_budget: Promises that it does not read `budget_left`, so one pass gives a curve.
        trained_on: The ids that it was tuned on.
        name: Its label in results. By default it is the function's name.

    Example:
        >>> from ocbas_gym import evaluate
        >>> neyman = Rule(lambda seen: np.sqrt(seen.variance * seen.mean_time), targets=True)
        >>> evaluate("OCBAS-Uniform-v0", neyman, episodes=500).pcs.round(1)
        array([0.8])
    """

    def __init__(
        self,
        weigh: Callable[[Evidence], ArrayLike],
        *,
        targets: bool = False,
        ignores_budget: bool = False,
        trained_on: Sequence[str] = (),
        name: str | None = None,
    ) -> None:
        self._weigh = weigh
        self._targets = flag("targets", targets)
        self.name = name or str(getattr(weigh, "__name__", "rule"))
        self.ignores_budget = flag("ignores_budget", ignores_budget)
        self.trained_on = (trained_on,) if isinstance(trained_on, str) else tuple(trained_on)

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        return None

    def _shares(self, estimates: Estimates) -> Floats:
        return self._weighed(_evidence(estimates), estimates)

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        evidence = ThreatEvidence(*_evidence(estimates))
        evidence.chosen = parts.chosen.T > 0
        evidence.separation = parts.separation.T.astype(np.float64)
        evidence.part = parts.part.T.astype(np.float64)
        evidence.output_gap = np.moveaxis(parts.gap, -1, 0).astype(np.float64)
        evidence.output_std = np.moveaxis(parts.std, -1, 0).astype(np.float64)
        evidence.output_limited = parts.limited.T > 0
        return self._weighed(evidence, estimates)

    def _weighed(self, evidence: Evidence, estimates: Estimates) -> Floats:
        designs, episodes = estimates.gap.shape
        weights = np.asarray(self._weigh(evidence), np.float64)
        if weights.shape != (episodes, designs):
            raise InputError(
                f"{self.name} returned shape {weights.shape}; a rule returns a weight for each "
                f"episode and design, {(episodes, designs)}."
            )
        weights = np.where((estimates.replications < 2).any(axis=0), 1.0, weights.T)
        if not ((weights >= 0) & (weights < np.inf)).all():
            raise InputError(f"{self.name} returned a weight that is negative, NaN or infinite.")
        most = weights.max(axis=0)
        weights = np.ascontiguousarray(
            np.where(most > 0, weights / np.maximum(most, NEAR_ZERO), 1.0)
        )
        if self._targets:
            return toward(np.maximum(weights, _LEAST_TARGET), estimates)
        return in_grant_units(weights, estimates)

    def __repr__(self) -> str:
        return f"Rule({self.name})"


def _evidence(estimates: Estimates) -> Evidence:
    return Evidence(
        gap=estimates.gap.T.copy(),
        variance=steady_variances(estimates).steady.T,
        sample_variance=estimates.variance.T.copy(),
        replications=np.maximum(estimates.replications.T, 1),
        time=estimates.time.T.copy(),
        mean_time=estimates.mean_time.T.copy(),
        leads=estimates.leader[:, None] == np.arange(len(estimates.gap)),
        step=estimates.step_time[:, None].copy(),
        budget_left=estimates.budget_left[:, None].copy(),
    )
