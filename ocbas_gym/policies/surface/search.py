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
from ocbas_gym.inference.surface.surrogate import (
    FINALIST_RUNS,
    Surrogate,
    most_promising,
)
from ocbas_gym.policies.surface.acquisition import Runs, Step, best_runs
from ocbas_gym.support.arrays import Ints
from ocbas_gym.support.threads import on_one_thread

GROWTH = 0.2  # a step, as a share of the time spent
_FIRST_STEP = 0.35  # times the root of the budget, in runs
_FIRST_DESIGNS = 2  # for each factor, beside the fewest that a model needs
_NEW_LEVELS = 6  # designs in a step
_REPEAT_EVERY = 30  # runs, in which at least one repeats a design
_TO_RUN_ALL = 0.2  # of a budget: if that gives every design two runs, they get them, for a PCS
_TO_THE_EDGES = 100  # see `SearchSpace.spread`. The first designs show each factor's whole effect
_EVENLY = 4
_SWEEP = 3  # steps at once, while every design is being run
_BEFORE_THE_SWEEP = 0.2  # runs for each design, that a confidence about all first spends searching
_PICKS = 24  # in a step of the usual size
_MOST_PICKS = 300
_EXPLORING = 0.1  # of a step, for designs far from any that have run
_EXPLORING_LATER = 0.03  # once the space is covered, unless the noise may have hidden a peak
_EXPLORING_IF_BLANK = 0.8
_MOST_EXPLORED = 12  # designs in a step, once the space is covered
_BEFORE_EXPLORING = 100  # runs for each factor
# See `Step`. After the first runs, a tried neighbour says nearly as much as a new design, and each
# new design makes a selection among the tried ones longer.
_THRIFT = 0.7
_GREED = 3.0
_FRONT_PART = 0.04
_PARETO_GREED = 1.0
_LAST_PART = 0.2  # of a budget, at most
_FINAL_STEPS = 3
_FINAL_RIVALS = 2


def _usual_step(committed: float, left: float, run_time: float) -> float:
    """On a large budget even the first steps have several runs, which saves fitting the model."""
    runs = (committed + left) / run_time if left < math.inf else 0
    return max(GROWTH * committed, _FIRST_STEP * math.sqrt(max(runs, 0)) * run_time)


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
        self._makes_a_claim = bool(question.confidence) or among_tried
        self.surrogate: Surrogate | None = None  # until enough designs have a result
        self.is_in_finals = self._is_first = False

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

    @on_one_thread
    def next_runs(
        self,
        pending: Pending,
        left: float,
        step: float | None = None,
        least: int = 1,
        may_wait: bool = True,
    ) -> Runs:
        """Return the runs of the next step, with at least `least` replications in each.

        The time that is `left` already allows for the `pending` runs. If the search needs their
        results first and `may_wait`, there are no runs.
        """
        data = self.data
        asked, least = least, self.least_runs(least)
        job = least * data.run_time
        committed = data.time + pending.total * data.run_time
        step = max(min(step or _usual_step(committed, left, data.run_time), left), job)
        # The first designs stay within half of the budget. Until a run has ended, one at a time.
        affordable = (left - committed) / 2 / job if data.runs else 1
        if runs := self._first_runs(pending, affordable, least):
            return runs
        half_have_ended = 2 * len(data.tried) >= min(len(data.begun(pending)), self.first_designs)
        if may_wait and pending and not (self.surrogate and half_have_ended):
            return []
        if not self.surrogate:
            return self._starters(pending, 1, least) or self._sweep(pending, step, least)
        if self.runs_every_design(pending, left):
            runs = self._sweep(pending, _SWEEP * step, least)
            if runs or self._must_run_all:
                return runs
        is_cheap = left < math.inf and self.can_run_all(pending, _TO_RUN_ALL * left)
        if is_cheap and not self._ends_by_itself and (runs := self._sweep(pending, step, least)):
            return runs
        if runs := self._new_levels(pending, min(step, left), least):
            return runs
        if self._ends_by_itself:
            step = min(step, max(PATIENCE * data.space.factors * data.run_time, job))
        total = committed + left
        if left < math.inf and (
            finals := total * self.surrogate.finals_part(total / data.run_time)
        ):
            self._is_first = not self.is_in_finals and len(self._goal.objectives) == 1
            self.is_in_finals = left < finals + job
            if self.is_in_finals:
                return self._finals(pending, min(step, finals / _FINAL_STEPS, left), least)
            step = min(step, left - finals)
        elif last := self._time_of_last_runs(total, least):
            if left >= last + job:
                step = min(step, left - last)
            elif runs := self._last_runs(pending, left, asked):
                return runs
        return self._explore_and_exploit(pending, step, least)

    def least_runs(self, least: int) -> int:
        """Return the fewest runs that a design gets at once. A claim needs two of each design. So
        does a long search, in which more designs would only slow the model."""
        data = self.data
        is_long = self._is_late and not data.seems_noise_free
        return max(least, ENOUGH if self._makes_a_claim or is_long else 1)

    @property
    def _is_late(self) -> bool:
        return self.data.runs >= _BEFORE_EXPLORING * self.data.space.factors

    def _time_of_last_runs(self, total: float, least: int) -> float:
        """Return the time that a budget with no finalists keeps, to run the predicted best."""
        assert self.surrogate
        if total == math.inf:
            return 0.0
        if len(self._goal.objectives) > 1:
            return _FRONT_PART * total
        time = max(least, ENOUGH) * float(self.data.times_of(self.surrogate.leaders).sum())
        return time if time <= _LAST_PART * total else 0.0

    def _last_runs(self, pending: Pending, left: float, least: int) -> Runs:
        assert self.surrogate
        leaders = self.surrogate.refined_leaders()
        if len(self._goal.objectives) == 1:
            return self._up_to(ENOUGH, leaders, pending, least)
        rivals = self.surrogate.rivals_among(np.setdiff1d(leaders, self.data.begun(pending)))
        return self._up_to(1, rivals.designs[np.argsort(rivals.evidence)], pending, least)

    def _up_to(self, runs: int, designs: Ints, pending: Pending, least: int) -> Runs:
        lacking = (runs - self.data.runs_of(designs) - pending.of(designs)).astype(np.int64)
        each = zip(designs.tolist(), lacking.tolist(), strict=True)
        return [(design, count if least <= ENOUGH else least) for design, count in each if count > 0]

    def _noise_checks(self, pending: Pending) -> Runs:
        """Return second runs, if too few have been made to tell noise from a rough surface. They go
        to the best means. While no run has varied, every other one goes to the worst, since a rare
        outcome is the least likely to be repeated."""
        data = self.data
        again = pending.total - np.count_nonzero(data.runs_of(pending.designs) == 0)
        repeats = int(data.repeats + again)
        is_single = data.runs_of(data.usable) + pending.of(data.usable) == 1
        singles = data.usable[is_single][data.sample_means()[data.simulated[0], is_single].argsort()]
        checks = []
        for repeat in range(repeats, min(1 + data.runs // _REPEAT_EVERY, repeats + len(singles))):
            singles = singles[::-1] if data.seems_noise_free and repeat % 2 else singles
            checks.append((int(singles[0]), 1))
            singles = singles[:0:-1] if data.seems_noise_free and repeat % 2 else singles[1:]
        return checks

    @on_one_thread
    def one_round(self, pending: Pending, time: float, least: int) -> Runs:
        """Return runs that take this long, and are all made before any result is seen."""
        data = self.data
        least = self.least_runs(least)
        job = least * data.run_time
        if not self.surrogate:
            runs = self._starters(pending, math.floor(time / job / SPENT), least)
            each = math.floor(time / data.run_time / SPENT) // max(len(runs), 1)
            return [(design, each) for design, _ in runs]
        first = self._first_runs(pending, time / 2 // job, least)
        first = first or self._new_levels(pending, time / 2, least)
        pending = Pending([*pending.counts.items(), *first])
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
        if not count or data.designs_outside < 3 * _FIRST_DESIGNS * data.space.factors:
            return self._spread(pending, count, each)
        among = np.setdiff1d(data.space.seeded_sample(0), data.begun(pending))
        designs = (
            most_promising(self._goal, data, self._model, among)[:count] if among.size else among
        )
        return [(design, each) for design in designs.tolist()]

    def _new_levels(self, pending: Pending, time: float, each: int) -> Runs:
        """Return first runs for settings that no design has been tried at. The model would take
        them to be like the others."""
        data = self.data
        if not self._is_late:
            return []
        new = data.space.beyond(data.begun(pending))
        count = min(_NEW_LEVELS, math.ceil(time / each / data.run_time))
        return [(design, each) for design in new[:count].tolist()]

    def _spread(self, pending: Pending, count: int, each: int, of: int = _TO_THE_EDGES) -> Runs:
        """Return runs for the designs farthest from those already started."""
        if not count:
            return []
        designs = self.data.space.spread(count, self.data.begun(pending), of)
        return [(design, each) for design in designs.tolist()]

    def _explore_and_exploit(self, pending: Pending, time: float, least: int) -> Runs:
        assert self.surrogate
        data = self.data
        usual = GROWTH * data.time or time
        picks = min(round(_PICKS * max(time / usual, 1) ** 0.5), _MOST_PICKS) if time > 0 else 1
        is_late = self._is_late
        greed, thrift = _GREED, _THRIFT if is_late else 1.0
        if is_late and len(self._goal.objectives) > 1:  # a Pareto set needs its whole front
            greed, thrift = _PARETO_GREED, 1.0
        share = self._share_for_exploring(least)
        exploring = self._explore(pending, time * share, least)
        time *= 1 - share if exploring else 1
        checks = self._noise_checks(pending) if least == 1 else []
        pending = Pending([*pending.counts.items(), *checks])
        time -= len(checks) * data.run_time
        step = Step(time, picks, least, pending, greed, thrift)
        return exploring + checks + best_runs(self.surrogate, step)

    def _share_for_exploring(self, least: int) -> float:
        """Return the share of a step that goes to designs far from any that have run. That begins
        once the first promising region has had its runs, and never ends, since a peak may hide."""
        assert self.surrogate
        data = self.data
        if self.surrogate.is_blank:
            return _EXPLORING_IF_BLANK
        if data.runs < _BEFORE_EXPLORING * data.space.factors * max(least / ENOUGH, 1):
            return 0.0
        is_noisy = any(model.is_noisy for model in self.surrogate.models.values())
        return _EXPLORING if is_noisy or data.coverage < 1 else _EXPLORING_LATER

    def _explore(self, pending: Pending, time: float, least: int) -> Runs:
        runs = time / self.data.run_time
        count = math.ceil(runs / least)
        if count > _MOST_EXPLORED and self.data.coverage >= 1:
            count = _MOST_EXPLORED
        each = max(round(runs / max(count, 1)), least)
        return self._spread(pending, count, each, _EVENLY)

    def _sweep(self, pending: Pending, step: float, least: int) -> Runs:
        """Return runs for the designs that lack two. They are in random order, so that any part of
        a sweep is a fair sample."""
        designs = self.data.space.shuffled()
        lacking = ENOUGH - self.data.runs_of(designs) - pending.of(designs)
        kept = np.flatnonzero(lacking > 0)[: math.ceil(step / least / self.data.run_time)]
        each = np.maximum(lacking[kept], least * (least > ENOUGH)).astype(np.int64)
        return list(zip(designs[kept].tolist(), each.tolist(), strict=True))

    def _finals(self, pending: Pending, time: float, least: int) -> Runs:
        """Return runs for the chosen designs until they are finalists, and then for their closest
        rivals too. Each run goes to the design that has had the fewest, a rival's counting double.
        """
        assert self.surrogate
        data = self.data
        chosen = self.surrogate.chosen
        if self._is_first:
            chosen = self.surrogate.refined_leaders()
        rivals = self.surrogate.rivals
        rivals = rivals.only(np.flatnonzero(data.successes_of(rivals.designs) * ~np.isin(rivals.designs, chosen)))
        closest = rivals.designs[np.argsort(-rivals.log_weight)[:_FINAL_RIVALS]]
        designs = np.append(chosen, closest)
        before = data.successes_of(designs) + pending.of(designs)
        counts = before.copy()
        times = data.times_of(designs)
        is_rival = np.arange(len(designs)) >= len(chosen)
        each = max(round(time / times.sum() / _PICKS), 1) if len(designs) else 0
        while time > 0 and each:
            turn = int(np.where(is_rival, 2 * counts + FINALIST_RUNS, counts).argmin())
            more = each if counts[turn] > before[turn] or least <= ENOUGH else max(each, least)
            counts[turn] += more
            time -= more * times[turn]
        added = (counts - before).astype(np.int64)
        return [run for run in zip(designs.tolist(), added.tolist(), strict=True) if run[1]]
