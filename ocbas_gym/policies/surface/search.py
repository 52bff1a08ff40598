"""The stages of a search, from its first space-filling runs to the runs of its finalists."""

import math

import numpy as np

from ocbas_gym import limits
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.goals.table import by_threats
from ocbas_gym.inference.models.base import Model
from ocbas_gym.inference.pace import SPENT
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.surface.search_data import FEWEST_DESIGNS, SearchData
from ocbas_gym.inference.surface.stopping import PATIENCE, search_is_over
from ocbas_gym.inference.surface.surrogate import Surrogate, most_promising
from ocbas_gym.policies.surface import endgame, exploring
from ocbas_gym.policies.surface.acquisition import Runs, Step, best_runs
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.threads import on_one_thread

GROWTH = 0.2  # a step, as a share of the time spent
_LEAST_STEP = 0.35  # times the root of the budget, in runs, which saves fits on a large budget
_FIRST_DESIGNS = 2  # for each factor, beside the fewest that a model needs
_ENOUGH_OUTSIDE = 6  # designs for each factor, whose earlier runs replace the first designs
_SWEEP = 3  # steps at once, while every design is being run
_BEFORE_THE_SWEEP = 0.2  # runs for each design, that a confidence about all first spends searching
_CHEAP_SWEEP = 0.2  # of what is left of a budget. For so little every design runs, to give a PCS
_PICKS = 24  # in a step of the usual size
_MOST_PICKS = 300
# See `Step`. In a long search a tried neighbour says nearly as much as a new design, and each new
# design makes a selection among the tried ones longer.
_THRIFT = 0.7
_GREED = 3.0
_FINAL_STEPS = 3


class Search:
    """Call `update` with the results, and then `next_runs` until there are new ones.

    With `among_tried`, a confidence is only about the designs that the search has tried.
    """

    data: SearchData

    def __init__(
        self, question: Question, among_tried: bool = False, model: Model | None = None
    ) -> None:
        self._goal = by_threats(question.goal)
        self._model = model
        self._must_run_all = bool(question.confidence) and not among_tried
        self._ends_by_itself = bool(question.confidence) and among_tried
        self._among_tried = among_tried
        self.surrogate: Surrogate | None = None  # until enough designs have a result
        self.is_in_finals = False

    def update(self, data: SearchData, afresh: bool = False) -> None:
        """Fit the models, starting from the last fit unless it is to start `afresh`."""
        self.data = data
        data.space.forget_candidates()
        earlier = None if afresh or data.has_run_all else self.surrogate
        self.surrogate = None
        if data.are_enough:
            models = earlier.models if earlier else None
            self.surrogate = Surrogate(self._goal, data, self._model, models)

    @property
    def goes_by_own_runs(self) -> bool:
        """Whether every design has run, and a rule that has no use for factors should take over."""
        if self.surrogate and not (self._must_run_all or self._ends_by_itself):
            return self.surrogate.goes_by_own_runs
        return self.data.has_run_all

    def is_over(self, run_designs: Ints) -> bool:
        """Return whether such a rule should now select among the designs that have been tried."""
        if self.surrogate is None:
            return self.data.is_exhausted
        return self._ends_by_itself and search_is_over(self.surrogate, run_designs)

    def runs_every_design(self, pending: Pending, left: float) -> bool:
        """Return whether to give each design its two runs now, as the time that is `left` allows.

        A confidence about all of them needs that, and so does a model that is of no use.
        """
        if self._ends_by_itself or not (self.surrogate and self.can_run_all(pending, left)):
            return False
        has_searched = self.data.runs >= _BEFORE_THE_SWEEP * self.data.space.size
        can_wait = self.can_run_all(pending, left - 2 * GROWTH * self.data.time)
        is_due = self._must_run_all and (has_searched or not can_wait)
        return is_due or self.surrogate.needs_own_runs

    def shares_seeds(self, pending: Pending, left: float) -> bool:
        """Return whether the next runs may use common random numbers. Those spoil the model for
        good, and a model of few designs may only seem to be rough."""
        is_final = self.runs_every_design(pending, left)
        return is_final and (self._must_run_all or self.data.coverage >= 1)

    def can_run_all(self, pending: Pending, time: float) -> bool:
        data = self.data
        is_small = max(data.space.size, data.space.listed) <= limits.DESIGNS
        return is_small and data.runs_lacking(pending) * data.run_time <= time

    def least_runs(self, batch: int) -> int:
        """Return the fewest runs that a design gets at once. A claim about the tried designs
        needs two of each. So does a long search with noise, or the model would only be slower."""
        needs_two = self._among_tried or (self.data.is_long() and not self.data.seems_noise_free)
        return max(batch, ENOUGH if needs_two else 1)

    @on_one_thread
    def next_runs(
        self,
        pending: Pending,
        left: float,
        step: float | None = None,
        batch: int = 1,
        may_wait: bool = True,
    ) -> Runs:
        """Return the runs of the next step, with at least a `batch` of replications in each.

        The time that is `left` already allows for the `pending` runs. If the search needs their
        results first and `may_wait`, there are no runs.
        """
        data = self.data
        least = self.least_runs(batch)
        job = least * data.run_time
        committed = data.time + pending.total * data.run_time
        step = max(min(step or self._usual_step(committed, left), left), job)
        # The first designs stay within half of the budget. Until a run has ended they go one at a
        # time, and if their times differ, in waves that can avoid the slow ones.
        affordable = (left - committed) / 2 / job if data.runs else 1
        if not data.are_enough or data.times_differ:
            affordable = min(affordable, max(len(data.tried) // 2, 1 + bool(data.runs)))
        if runs := self._first_runs(pending, affordable, least):
            return runs
        half_have_ended = 2 * len(data.tried) >= min(len(data.begun(pending)), self.first_designs)
        if may_wait and pending and not (self.surrogate and half_have_ended):
            return []
        if not self.surrogate:
            return self._starters(pending, 1, least) or exploring.sweep(data, pending, step, least)
        if self.runs_every_design(pending, left):
            runs = exploring.sweep(data, pending, _SWEEP * step, least)
            if runs or self._must_run_all:
                return runs
        if self._sweep_is_cheap(pending, left) and (
            runs := exploring.sweep(data, pending, step, least)
        ):
            return runs
        if runs := exploring.new_levels(data, pending, min(step, left), least):
            return runs
        if self._ends_by_itself:
            step = min(step, max(PATIENCE * data.space.factors * data.run_time, job))

        budget = committed + left
        finals = (
            budget * self.surrogate.finals_part(budget / data.run_time) if left < math.inf else 0
        )
        kept = finals or endgame.time_of_last_runs(self.surrogate, budget, batch)
        if not kept or left >= kept + job:
            self.is_in_finals = False
            return self._explore_and_exploit(
                pending, min(step, left - kept) if kept else step, least
            )
        if finals:
            return self._finals(pending, min(step, finals / _FINAL_STEPS, left), least)
        runs = endgame.last_runs(self.surrogate, pending, batch)
        return runs or self._explore_and_exploit(pending, step, least)

    @on_one_thread
    def one_round(self, pending: Pending, time: float, least: int) -> Runs:
        """Return runs that take this long, and are all made before any result is seen."""
        data = self.data
        job = least * data.run_time
        if not self.surrogate:
            runs = self._starters(pending, math.floor(time / job / SPENT), least)
            each = math.floor(time / data.run_time / SPENT) // max(len(runs), 1)
            return [(design, each) for design, _ in runs]
        first = self._first_runs(pending, time / 2 // job, least)
        first = first or exploring.new_levels(data, pending, time / 2, least)
        pending = pending.plus(first)
        rest = time - len(first) * job
        finals = rest * self.surrogate.finals_part(data.runs + time / data.run_time)
        runs = first + (self._finals(pending, finals, least) if finals else [])
        runs += self._explore_and_exploit(pending, rest - finals, least)
        kept: Runs = []
        run_times = data.times_of(np.array([design for design, _ in runs], np.int64))
        for (design, count), run_time in zip(runs, run_times.tolist(), strict=True):
            count = min(count, math.floor(time / run_time / SPENT))
            if count >= least:
                kept.append((design, count))
                time -= count * run_time
        return kept

    def _usual_step(self, committed: float, left: float) -> float:
        budget = max(committed + left, 0) if left < math.inf else 0
        return max(GROWTH * committed, _LEAST_STEP * math.sqrt(budget) * self.data.run_time**0.5)

    def _sweep_is_cheap(self, pending: Pending, left: float) -> bool:
        is_wanted = left < math.inf and not (self._ends_by_itself or self.data.seems_noise_free)
        return is_wanted and self.can_run_all(pending, _CHEAP_SWEEP * left)

    @property
    def first_designs(self) -> int:
        usual = FEWEST_DESIGNS + _FIRST_DESIGNS * self.data.space.factors
        return max(usual - self.data.designs_outside, FEWEST_DESIGNS)

    def _first_runs(self, pending: Pending, most: float, each: int) -> Runs:
        lacking = self.first_designs - len(self.data.begun(pending))
        return self._starters(pending, math.ceil(max(min(lacking, most), 0)), each)

    def _starters(self, pending: Pending, count: int, each: int) -> Runs:
        """Return runs for far-apart designs, or for the most promising if earlier runs outside the
        space have done that work."""
        data = self.data
        if not count or data.designs_outside < _ENOUGH_OUTSIDE * data.space.factors:
            return exploring.far_apart(data, pending, count, each)
        among = np.setdiff1d(data.space.seeded_sample(0), data.begun(pending))
        designs = (
            most_promising(self._goal, data, self._model, among)[:count] if among.size else among
        )
        return [(design, each) for design in designs.tolist()]

    def _explore_and_exploit(self, pending: Pending, time: float, least: int) -> Runs:
        assert self.surrogate
        data = self.data
        usual = GROWTH * data.time or time
        picks = min(round(_PICKS * max(time / usual, 1) ** 0.5), _MOST_PICKS) if time > 0 else 1
        greed, thrift = _GREED, _THRIFT if data.is_long() else 1.0
        if data.is_long() and self.surrogate.is_a_pareto_set:  # which needs its whole front
            greed = thrift = 1.0
        share = exploring.exploring_share(self.surrogate, least)
        far = exploring.exploring_runs(data, pending, time * share, least)
        checks = exploring.noise_checks(data, pending) if least < ENOUGH else []
        time = time * (1 - share * bool(far)) - len(checks) * data.run_time
        step = Step(time, picks, least, pending.plus(checks), greed, thrift)
        return far + checks + best_runs(self.surrogate, step)

    def _finals(self, pending: Pending, time: float, least: int) -> Runs:
        """The finals begin with the predicted best, whether or not it has run."""
        assert self.surrogate
        stays = self.is_in_finals or self.surrogate.is_a_pareto_set
        chosen = self.surrogate.chosen if stays else self.surrogate.refined_leaders()
        self.is_in_finals = True
        return endgame.finalists_runs(self.surrogate, chosen, pending, time, least)
