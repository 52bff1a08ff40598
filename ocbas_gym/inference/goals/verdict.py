"""The verdict on one study: the choice, how certain it is, and which designs remain candidates."""

import enum
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ocbas_gym.inference.beliefs.intervals import Z_975
from ocbas_gym.inference.beliefs.partners import Differences
from ocbas_gym.inference.models.base import Model
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints

_SURE_RISK = 0.03  # shared among the designs. The rest of 5% allows for adaptive sampling
_MOST_DRAWS = 20_000  # for a sampled PCS, which gives it a standard error of 0.004 at most
_FEWEST_DRAWS = 100
_DRAWN_NUMBERS = 10**7
CROWD = 100  # designs, past which a PCS is checked: see `Verdict.with_pcs`
_MOST_RUN = 10  # designs
_MOST_OFF = 0.2  # of a PCS
_NEGLIGIBLE = 0.01


class Withheld(enum.Enum):
    """The reason why a large study has no PCS."""

    CROWD = enum.auto()  # too many designs have few runs
    LIMIT = enum.auto()  # some designs lie almost on a limit that has no tolerance


class Prediction(NamedTuple):
    """A model's estimate of each design's true mean, and its 95% interval."""

    mean: Floats  # NaN for a design that breaks a limit on a known value
    low: Floats
    high: Floats

    @classmethod
    def of(cls, model: Model, mean: Floats, variance: Floats, sign: float) -> "Prediction":
        """Convert a model's posterior to the output's own unit and sign."""
        margin = Z_975 * model.error_inflation * np.sqrt(variance)
        middle, *ends = (sign * model.to_costs(mean + side * margin) for side in (0, -1, 1))
        return cls(middle + 0.0, np.minimum(*ends), np.maximum(*ends))


class Modelled(NamedTuple):
    """What a verdict adds if it has fitted models of the designs' factors."""

    predictions: Mapping[str, Prediction]  # by the name of each simulated output
    ranks: bool  # whether the choice and the order go by them, or else by the designs' own runs
    is_rough: bool  # whether they have predicted the runs badly
    models: Mapping[str, Model]  # by the same names


class Verdict(NamedTuple):
    """A goal fills in the first group of fields, and the study the rest."""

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
    modelled: Modelled | None = None
    # [design]: whether it could have run and never has. None unless the study may leave some so.
    untried: Bools | None = None
    is_open_ended: bool = False  # whether a Space has further designs, which it does not list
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
    def has_tried_all(self) -> bool:
        return not self.is_open_ended and bool(self.is_tried.all())

    @property
    def is_by_predictions(self) -> bool:
        return bool(self.modelled and self.modelled.ranks)

    @property
    def is_chosen(self) -> Bools:
        is_chosen = np.zeros(len(self.order), bool)
        is_chosen[self.chosen] = True
        return is_chosen

    def main_rivals(self, runs: Array) -> Ints:
        """Return the designs that are left out and have had the most `runs` [design]."""
        return most_run(self.others, runs)

    def with_pcs(self, pcs: float, against_the_main_rivals: Callable[[], float]) -> "Verdict":
        """Add the PCS, or withhold it if designs with few runs would change it much.

        The posterior gives each such design a small chance of being the best. Hundreds of them can
        take the PCS to 0, even though the choice is nearly always right.
        """
        highest = pcs + min(pcs + _NEGLIGIBLE, _MOST_OFF)
        if pcs >= 1 - _MOST_OFF or against_the_main_rivals() < highest:
            return self._replace(pcs=pcs)
        return self._replace(pcs=math.nan, withheld=Withheld.CROWD)


def most_run(designs: Ints, runs: Array) -> Ints:
    return designs[np.argsort(-runs[designs], kind="stable")[:_MOST_RUN]]


def z_to_be_sure(designs: int) -> float:
    """Return the number of standard errors needed to be sure of so many designs at once."""
    return -scipy.special.ndtri(_SURE_RISK / designs)


def draws_for(numbers_in_each: int) -> int:
    """Return how many posterior draws to estimate a PCS from."""
    return max(min(_MOST_DRAWS, _DRAWN_NUMBERS // numbers_in_each), _FEWEST_DRAWS)
