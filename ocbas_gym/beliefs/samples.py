"""The belief that goes by each design's own results, whether those are paired or not."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ocbas_gym.beliefs.base import Belief
from ocbas_gym.beliefs.errors import write_errors, write_errors_at_limit
from ocbas_gym.beliefs.measured import Measured
from ocbas_gym.beliefs.output import Output
from ocbas_gym.beliefs.skew import allow_for_skew
from ocbas_gym.system.arrays import Bools, Floats
from ocbas_gym.system.lazy import lazy

ENOUGH = 2  # results, for a variance
# From costs [output, design, episode] to the designs [design, episode] that they make the answer.
Answer: TypeAlias = Callable[[Floats], Bools]


class Moments(NamedTuple):
    """Each is [output, design, episode]."""

    mean: Floats
    scatter: Floats  # the variance of one result, times the number of results less one


class Exclusion(NamedTuple):
    """The designs that break a limit on a known value. They are never usable, nor run."""

    designs: Bools
    known_costs: Floats  # [output, design]. NaN for an output that is simulated


class SampleBelief(Belief):
    """Variances are steadied by those of the designs near the present answer."""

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
        """They need no more results. An excluded design keeps its numbers, which show why."""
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

    @lazy
    def chosen(self) -> Bools:
        """[design, episode]: the present answer."""
        return self._answer(self._mean)

    @lazy
    def error(self) -> Floats:
        errors = np.empty_like(self._mean)
        for index, output in enumerate(self._outputs):
            measured = self._measured[index]
            mean = self._mean[index]
            scatter = self._scatter[index]
            error = errors[index]
            if output.limit is None:
                count = measured.tally.replications
                exact = measured.exact
                write_errors(count, scatter, exact, output.tolerance, mean, self.chosen, error)
                continue
            bound = output.highest_cost, output.tolerance
            write_errors_at_limit(measured, scatter, output.sign, *bound, mean, error)
            if self.watched:
                allow_for_skew(measured, *bound, mean, error)
        return errors

    @lazy
    def freedom(self) -> Floats:
        return np.maximum(self._count, 1.0)

    @lazy
    def known(self) -> Bools:
        return self._count >= ENOUGH
