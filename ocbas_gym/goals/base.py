"""What every goal provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ocbas_gym.engine.tally import Tally
from ocbas_gym.errors import number
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.inference.estimates import LARGEST, Estimates
from ocbas_gym.inference.means import Means
from ocbas_gym.inference.threats import Threats
from ocbas_gym.system.arrays import Array, Bools, Floats, Ints, Words


class Output(NamedTuple):
    """A number that a goal reads from each replication. Times `sign`, it is a cost."""

    name: str = "value"
    sign: float = 1.0
    compared: bool = False  # whether designs are set against each other on it, so pairing helps


class Summary(Protocol):
    """What the results so far say, for a batch of episodes."""

    @property
    def tally(self) -> Tally:
        """Of the first output, with paired means and variances if it is paired."""

    @property
    def estimates(self) -> Estimates:
        """The same, as a policy sees it."""

    @property
    def per_unit(self) -> Floats:
        """[episode]: what the first output was multiplied by in `estimates`."""

    @property
    def means(self) -> Means:
        """Of every output, in its own unit."""

    @property
    def threats(self) -> Threats:
        """To the present answer of a `ThreatGoal`."""

    @property
    def replications(self) -> Floats:
        """[design, episode]"""

    @property
    def usable(self) -> Bools:
        """[design]: false for one whose every run has failed."""


@dataclass(frozen=True, kw_only=True)
class Goal(ABC):
    """A kind of answer. Its fields, but for `maximize`, are options that users give.

    A *choice* is an array [rank, episode] of designs, best first, and padded with -1.
    """

    tolerance: float = 0.0  # a difference smaller than this does not matter
    maximize: bool = False

    planner: ClassVar[str]  # the name of the policy by which `plan` splits its budget
    has_threats: ClassVar[bool] = False  # or else it is restated as the paper's goal

    def __post_init__(self) -> None:
        self._set("tolerance", number("tolerance", self.tolerance))

    def _set(self, option: str, checked: Any) -> None:
        object.__setattr__(self, option, checked)

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "maximize"]

    @classmethod
    def is_asked_for(cls, options: dict[str, Any]) -> bool:
        """A user asks for a goal by giving those of its options that have no default."""
        return all(field.name in options for field in fields(cls) if field.default is MISSING)

    def check(self, designs: int) -> None:  # noqa: B027
        """Refuse a number of designs that the goal cannot take."""

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (Output(sign=-1.0 if self.maximize else 1.0, compared=True),)

    @property
    def partner_rank(self) -> int:
        """Paired designs are compared with the one of this rank, or with the most run one if 0."""
        return 0

    @abstractmethod
    def choose(self, summary: Summary, keys: Words) -> Ints:
        """The choice that the estimates point to. `keys` [episode] may break ties."""

    @abstractmethod
    def describe(self, choice: Ints, designs: int) -> dict[str, Array]:
        """What an episode's last `info` says of the choice, beyond its first design."""

    @abstractmethod
    def judge(self, costs: Floats, choice: Ints) -> dict[str, Array]:
        """`is_success` and `opportunity_cost`, by the true costs [output, design, episode]."""

    @abstractmethod
    def objection(self, costs: Floats, chosen: Ints) -> int | None:
        """A design that shows the `chosen` to be wrong, if the costs [output, design] are true."""

    @abstractmethod
    def risk(self, summary: Summary) -> Floats:
        """[episode]: a bound on the chance of a wrong choice, which may be looked at every step."""

    @abstractmethod
    def verdict(self, summary: Summary, chosen: Ints, seed: int, judged: bool) -> Verdict:
        """For one episode. Unless `judged`, there are too few results to rule anything out."""

    @abstractmethod
    def headline(self, verdict: Verdict, names: Sequence[str]) -> str:
        """The choice, in words."""

    @abstractmethod
    def doubts(self, verdict: Verdict, names: Sequence[str]) -> Iterator[str]:
        """Sentences on what is still open."""

    def scaled_tolerance(self, summary: Summary) -> Floats:
        """[episode]: the first output's tolerance, in the unit of `summary.estimates`."""
        with np.errstate(over="ignore"):
            return np.minimum(self.tolerance * summary.per_unit, LARGEST)

    def within(self) -> str:
        """The tolerance, as the end of "a confidence of 95%"."""
        return f", to within {self.tolerance:g}" if self.tolerance else ""


def membership(choice: Ints, designs: int) -> Bools:
    """[design, episode]: whether it is in the choice."""
    chosen = np.zeros((designs + 1, choice.shape[1]), bool)  # the padding lands in the last row
    chosen[choice, np.arange(choice.shape[1])] = True
    return chosen[:-1]
