"""What the results of one run say: the choice, how sure it is, and what is still in the running."""

import enum
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocbas_gym.beliefs.distributions import normal_quantile
from ocbas_gym.beliefs.partners import Differences
from ocbas_gym.system.arrays import Array, Bools, Floats, Ints

if TYPE_CHECKING:
    from ocbas_gym.beliefs.surface.output import OutputSurface

_SURE_RISK = 0.03  # shared among the designs. The rest of 5% allows for adaptive sampling
_MOST_DRAWS = 20_000  # for a sampled PCS, which gives it a standard error of 0.004 at most
_FEWEST_DRAWS = 100
_DRAWN_NUMBERS = 10**7
CROWD = 100  # designs, past which a PCS is checked: see `Verdict.with_pcs`
_MOST_RUN = 10  # designs
_MOST_OFF = 0.2  # of a PCS
_NEGLIGIBLE = 0.01


class Withheld(enum.Enum):
    """Why a large study has no PCS."""

    CROWD = enum.auto()  # of designs that have hardly run
    LIMIT = enum.auto()  # that has no tolerance, and on which some designs almost lie


class Prediction(NamedTuple):
    """A surface's estimate of each design's true mean, and its 95% interval."""

    mean: Floats  # NaN for a design that breaks a limit on a known value
    low: Floats
    high: Floats


class Surveyed(NamedTuple):
    """What a verdict adds if it has learned from the designs' factors."""

    predictions: Mapping[str, Prediction]  # by the name of each simulated output
    ranks: bool  # whether the choice and the order go by them, or else by the designs' own runs
    is_rough: bool  # whether they have predicted the runs badly
    surfaces: Mapping[str, "OutputSurface"]  # by the same names


class Verdict(NamedTuple):
    """A goal fills in the first part, and the study the rest."""

    order: Ints  # of the designs: the chosen, and then the others, best first
    size: int  # how many are chosen
    candidates: Bools  # [design]: not ruled out at 95%
    pcs: float = math.nan  # NaN if it cannot be estimated
    possible_loss: float = math.nan  # at 95%, in the values' unit
    further_budget: float = math.nan  # to rule the other candidates out; infinite on an exact tie
    undecided: Bools | None = None  # [design]: of a set, neither surely in nor surely out
    standing: Ints | None = None  # [limit, design]: see `goals.limited`
    surely_feasible: Ints | None = None  # the best designs of those that meet the limits at 95%
    expected_loss: float = math.nan  # in the values' unit
    withheld: Withheld | None = None

    confident: bool = False
    flat: Bools = None  # type: ignore[assignment]  # [design]: two or more results, all the same
    feasible: Bools = None  # type: ignore[assignment]  # [design]: by its means
    differences: Differences | None = None
    # By name, the estimates [design] of each simulated objective that the choice went by.
    compared: Mapping[str, Floats] = {}
    surveyed: Surveyed | None = None
    # [design]: whether it could have run and never has. None unless the study may leave some so.
    untried: Bools | None = None
    drifts: bool = False  # whether the means are adjusted for drift over the runs
    passed_over: Ints | None = None  # the designs that an agent named, but which have no result

    @property
    def chosen(self) -> Ints:
        return self.order[: self.size]

    @property
    def others(self) -> Ints:
        return self.order[self.size :]

    @property
    def rivals(self) -> Ints:
        """The candidates that have run, and are not chosen."""
        return self.others[(self.candidates & self.is_tried)[self.others]]

    @property
    def is_tried(self) -> Bools:
        return np.ones(len(self.order), bool) if self.untried is None else ~self.untried

    @property
    def is_by_predictions(self) -> bool:
        return bool(self.surveyed and self.surveyed.ranks)

    @property
    def is_chosen(self) -> Bools:
        is_chosen = np.zeros(len(self.order), bool)
        is_chosen[self.chosen] = True
        return is_chosen

    def main_rivals(self, runs: Array) -> Ints:
        """The designs that are left out and have had the most `runs` [design]."""
        return most_run(self.others, runs)

    def with_pcs(self, pcs: float, against_the_main_rivals: Callable[[], float]) -> "Verdict":
        """A posterior leaves every design that has had few runs a small chance to be the best, and
        a crowd of them can take a PCS to 0 though the choice is nearly always right. So there is
        none, if they would move it much."""
        highest = pcs + min(pcs + _NEGLIGIBLE, _MOST_OFF)
        if pcs >= 1 - _MOST_OFF or against_the_main_rivals() < highest:
            return self._replace(pcs=pcs)
        return self._replace(pcs=math.nan, withheld=Withheld.CROWD)


def most_run(designs: Ints, runs: Array) -> Ints:
    return designs[np.argsort(-runs[designs], kind="stable")[:_MOST_RUN]]


def z_to_be_sure(designs: int) -> float:
    """How many standard errors it takes to be sure of each of this many designs at once."""
    return -normal_quantile(_SURE_RISK / designs)


def draws_for(numbers_in_each: int) -> int:
    """How many draws from the posterior a PCS is estimated by."""
    return max(min(_MOST_DRAWS, _DRAWN_NUMBERS // numbers_in_each), _FEWEST_DRAWS)
