"""Showing a family's agent the designs of a live study in the order that it was trained on."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.env.catalogue import BUILT_IN
from ocbas_gym.env.defaults import own_options, settings_for
from ocbas_gym.errors import DataWarning, warn
from ocbas_gym.policies.samplers.base import LiveStudy
from ocbas_gym.problems.base import Problem
from ocbas_gym.space.factors import Factor
from ocbas_gym.space.levels import written
from ocbas_gym.support.arrays import Floats, Floats32, Ints


class Arrangement(NamedTuple):
    order: Ints  # the study's design at each of the agent's places
    factors: Floats | None = None  # [place, factor], as they were in training

    def shown(self, observation: dict[str, Floats32]) -> dict[str, Floats32]:
        shown = {
            name: x if name == "episode" else x[:, self.order] for name, x in observation.items()
        }
        if self.factors is not None:
            shown["factors"] = self.factors[None].astype(np.float32)
        return shown

    def in_our_order(self, shares: Floats) -> Floats:
        return shares[self.order.argsort()]


def arrangement_for(policy: Any, study: LiveStudy) -> Arrangement:
    """Match the designs by their names, or else by their settings, however the factors are
    ordered."""
    results, size = study.results, study.size
    trained = _trained_designs(policy)
    if trained is None or trained.size != size:
        return Arrangement(np.arange(size))
    factors = trained.factors.table() if trained.factors else None
    order = _places(trained.names, study.names)
    if order is None and trained.factors and results.factors:
        theirs = trained.factors.each
        for ours in _pairings(theirs, results.factors.each):
            if (order := _places(_settings(theirs), _settings(ours))) is not None:
                break
    if order is None:
        warn(
            f"{study.allocation.label} was trained on other designs than these, from "
            f"{trained.names[0]!r:.80} to {trained.names[-1]!r:.80}. It knows them by their "
            "places, so check that yours are in the same order.",
            DataWarning,
        )
        return Arrangement(np.arange(size))
    return Arrangement(order, factors)


def _trained_designs(policy: Any) -> Problem | None:
    """Return the one family that a policy was fitted to, unless it runs on any designs."""
    if isinstance(problem := getattr(policy, "problem", None), Problem):
        return problem
    labels = getattr(policy, "trained_on", None) or ()
    ids = {label.partition("@")[0] for label in ([labels] if isinstance(labels, str) else labels)}
    families = [each for each in ids if each in BUILT_IN and "split" in own_options(each)]
    if len(families) != 1 or getattr(policy, "serves_any_size", False):
        return None
    return settings_for(families[0], {}).problem


def _places(wanted: Sequence[Any], among: Sequence[Any]) -> Ints | None:
    places = {key: place for place, key in enumerate(among)}
    is_the_same = len(places) == len(wanted) and places.keys() == set(wanted)
    return np.array([places[key] for key in wanted]) if is_the_same else None


def _levels(factor: Factor) -> list[str]:
    numbers = [f"{number:.12g}" for number in factor.numbers] if factor.ordered else []
    return numbers + [written(level) for level in factor.levels[len(numbers) :]]


def _settings(factors: Sequence[Factor]) -> list[tuple[str, ...]]:
    return list(zip(*(np.array(_levels(own))[own.codes].tolist() for own in factors), strict=True))


def _pairings(theirs: Sequence[Factor], ours: Sequence[Factor]) -> Any:
    """Yield our factors in each order in which they have the same levels as theirs. One that has
    the same name too is paired first."""
    choices = []
    for their in theirs:
        alike = [own for own in ours if set(_levels(own)) == set(_levels(their))]
        choices.append([own for own in alike if own.name == their.name] or alike)
    for pairing in itertools.product(*choices):
        if len({own.name for own in pairing}) == len(ours):
            yield pairing
