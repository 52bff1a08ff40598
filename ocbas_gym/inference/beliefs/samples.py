"""The belief that uses each design's own results, whether or not those are paired."""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ocbas_gym.inference.beliefs.base import Belief
from ocbas_gym.inference.beliefs.errors import write_errors, write_errors_at_limit
from ocbas_gym.inference.beliefs.measured import Measured
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.beliefs.skew import allow_for_skew
from ocbas_gym.support.arrays import Bools, Floats

ENOUGH = 2  # results, for a variance
# From costs [output, design, episode] to the designs [design, episode] that they make the answer.
Answer: TypeAlias = Callable[[Floats], Bools]


class Moments(NamedTuple):
    """Each array is [output, design, episode]."""

    mean: Floats
    scatter: Floats  # the variance of one result, times the number of results less one


class Exclusion(NamedTuple):
    """The designs that break a limit on a known value. They are never usable, nor run."""

    designs: Bools
    known_costs: Floats  # [output, design]. NaN for an output that is simulated


class SampleBelief(Belief):
    """A belief whose variances are shrunk toward those of the designs near the current answer."""

    def __init__(
        self,
        outputs: Sequence[Output],
        measured: Sequence[Measured],
        moments: Moments,
        answer: Answer,
        usable: Bools,
        exclusion: Exclusion | None,
        watched: bool,
    ) -> None:
        self.watched = watched
        self._outputs = outputs
        self._measured = measured
        self._answer = answer
        self._mean, self._scatter = moments
        # A run may give some outputs and not others, so a design goes by its fewest results.
        self._count = functools.reduce(np.minimum, [each.tally.replications for each in measured])
        if not usable.all():
            self._count_out(~usable, exclusion)

    def _count_out(self, unusable: Bools, exclusion: Exclusion | None) -> None:
        """Mark designs as needing no more results. An excluded one keeps the values that exclude
        it."""
        plain = self._mean
        self._mean = np.where(unusable[:, None], np.inf, plain)
        self._count = np.where(unusable[:, None], np.maximum(self._count, ENOUGH), self._count)
        if exclusion is not None:
            known = exclusion.known_costs[..., None]
            own = np.where(np.isnan(known), plain, known)
            self._mean[:, exclusion.designs] = own[:, exclusion.designs]

    @property
    def mean(self) -> Floats:
        return self._mean

    @cached_property
    def chosen(self) -> Bools:
        """The current answer, as [design, episode]."""
        return self._answer(self._mean)

    @cached_property
    def variance(self) -> Floats:
        errors = np.empty_like(self._mean)
        for index, output in enumerate(self._outputs):
            measured = self._measured[index]
            mean = self._mean[index]
            scatter = self._scatter[index]
            variance = errors[index]
            if output.limit is None:
                count = measured.tally.replications
                exact = measured.exact
                write_errors(count, scatter, exact, output.tolerance, mean, self.chosen, variance)
                continue
            bound = output.highest_cost, output.tolerance
            write_errors_at_limit(measured, scatter, output.sign, *bound, mean, variance)
            if self.watched:
                allow_for_skew(measured, *bound, mean, variance)
        return errors

    @cached_property
    def dof(self) -> Floats:
        return np.maximum(self._count, 1.0)

    @cached_property
    def known(self) -> Bools:
        return self._count >= ENOUGH
