"""What a study's results say at one moment. Each part is worked out when it is first wanted."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.tally import Tally, statistics
from ocbas_gym.goals.base import Goal
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.means import (
    Means,
    Measured,
    sample_means,
    write_errors,
    write_errors_at_limit,
)
from ocbas_gym.inference.skew import allow_for_skew
from ocbas_gym.inference.threats import Threats
from ocbas_gym.study.columns import observe
from ocbas_gym.study.comparisons import Comparisons
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.unpack import unpack
from ocbas_gym.system.arrays import Bools, Floats, Floats32
from ocbas_gym.system.lazy import lazy

_HOPELESS = 1e6  # how far behind a design is put, in ranges of the others' results
_POSTERIOR_DRAWS = 16


class Exclusion(NamedTuple):
    """The designs that break a limit on a known value. They are never usable, nor run."""

    designs: Bools
    known_costs: Floats  # [output, design]. NaN for an output that is simulated


class StudySummary:
    """`goals.base.Summary` describes the attributes."""

    def __init__(
        self,
        goal: Goal,
        measured: Sequence[Measured],
        comparisons: Sequence[Comparisons],
        progress: Progress,
        usable: Bools,
        watched: bool,
        exclusion: Exclusion | None,
    ) -> None:
        self.goal = goal
        self.measured = measured  # for each output, like the next
        self.comparisons = comparisons
        self.watched = watched
        self.progress = progress
        self.usable = usable
        self._exclusion = exclusion
        self.replications = comparisons[0].tally.replications

    @lazy
    def tally(self) -> Tally:
        tally = self.comparisons[0].tally
        return tally if self.usable.all() else _with_hopeless(tally, ~self.usable)

    @lazy
    def _observed(self) -> tuple[Floats32, Floats]:
        spent, step, budget, whole_replications, single_design, _ = self.progress
        return observe(self.tally, spent, budget, step, whole_replications, single_design)

    @property
    def plain_columns(self) -> Floats32:
        """The paper's observation, [column, episode]."""
        return self._observed[0]

    @property
    def per_unit(self) -> Floats:
        return self._observed[1]

    @lazy
    def estimates(self) -> Estimates:
        return unpack(self.plain_columns)

    @lazy
    def costs(self) -> Floats:
        costs = sample_means([each.tally for each in self.comparisons])
        if not self.usable.all():
            plain = costs.copy()
            costs[:, ~self.usable] = np.inf
            if (
                self._exclusion is not None
            ):  # their own numbers show why, whether or not they have run
                excluded, known = self._exclusion
                known = known[..., None]
                costs[:, excluded] = np.where(np.isnan(known), plain, known)[:, excluded]
        return costs

    @lazy
    def chosen(self) -> Bools:
        """[design, episode]: the present answer of a `ThreatGoal`."""
        assert isinstance(self.goal, ThreatGoal)
        return self.goal.includes(self.costs)

    @lazy
    def means(self) -> Means:
        costs = self.costs
        errors = np.empty_like(costs)
        for index, output in enumerate(self.goal.outputs):
            measured = self.measured[index]
            if output.limit is None:
                tally = self.comparisons[index].tally
                exact = measured.exact
                write_errors(
                    tally, exact, output.tolerance, costs[index], self.chosen, errors[index]
                )
            else:
                bound = output.highest_cost, output.tolerance
                write_errors_at_limit(measured, output.sign, *bound, costs[index], errors[index])
                if self.watched:
                    allow_for_skew(measured, *bound, costs[index], errors[index])
        count = self.replications
        if not self.usable.all():  # they need no more results
            count = np.where(self.usable[:, None], count, np.maximum(count, 2))
        return Means(costs, errors, count, self.watched)

    @lazy
    def threats(self) -> Threats:
        assert isinstance(self.goal, ThreatGoal)
        return self.goal.threats(self.means, self.chosen)

    @property
    def chance_correct(self) -> Floats:
        """[episode]: roughly, by a few fixed draws from the posterior, for a `ThreatGoal`."""
        assert isinstance(self.goal, ThreatGoal)
        return self.goal.share_correct(self.means, self.chosen, _fixed_noise(*self.costs.shape[:2]))


@functools.cache
def _fixed_noise(outputs: int, designs: int) -> Floats:
    """The same in every step, so that a reward changes only as the estimates do."""
    half = np.random.default_rng(0).standard_normal((outputs, designs, 1, _POSTERIOR_DRAWS // 2))
    return np.concatenate((half, -half), axis=-1)


def _with_hopeless(tally: Tally, hopeless: Bools) -> Tally:
    """A copy of one episode's tally, in which these designs are far behind all the others."""
    found = statistics(tally, 0, 1.0)
    shown = ~hopeless & (found.replications > 0)
    worst = span = 0.0
    if shown.any():
        means = found.means[shown]
        spread = np.sqrt(np.nan_to_num(found.variances[shown])).max()
        worst = means.max()
        span = np.ptp(means) + spread + np.abs(means).max() / _HOPELESS
    copy = Tally(*(sums.copy() for sums in tally))
    copy.anchor[hopeless] = worst + _HOPELESS * (span or 1.0)
    copy.replications[hopeless] = 2
    copy.total[hopeless] = 0
    copy.squares[hopeless] = 0
    return copy
