"""The rule over the surfaces, from its first runs to its last."""

import math

import numpy as np

from ocbas_gym import limits
from ocbas_gym.beliefs.samples import ENOUGH
from ocbas_gym.beliefs.surface.findings import Findings
from ocbas_gym.goals.table import by_threats
from ocbas_gym.policies.surface.ending import PATIENCE, search_is_over
from ocbas_gym.policies.surface.worth import Runs, Step, worthiest
from ocbas_gym.study.pace import SPENT
from ocbas_gym.study.question import Question
from ocbas_gym.study.survey import FINALIST_RUNS, FINALS_PART, Fits, Survey
from ocbas_gym.system.arrays import Floats, Ints
from ocbas_gym.system.threads import on_one_thread

GROWTH = 0.15  # a step, as a part of what has been spent
_FIRST_DESIGNS = 6  # for each factor
_TO_THE_EDGES = 100  # see `Space.spread`. The first designs show each factor's whole effect
_EVENLY = 4
_SWEEP = 3  # steps at once, while every design is being run
_BEFORE_THE_SWEEP = 0.2  # runs for each design, that a confidence about all first spends searching
_PICKS = 30  # in a step of the usual size
_MOST_PICKS = 300
_COVERING = 0.1  # of a step, for designs far from any that have run
_COVERING_LATER = 0.03  # once the settings are covered, unless the noise may have hidden a peak
_COVERING_IF_BLANK = 0.8
_MOST_COVERING = 12  # designs in a step, once the settings are covered
_BEFORE_COVERING = 100  # runs, for each factor
# On the worth of a design that has not run, once a study is past its first runs. A neighbour
# that has run says nearly as much, and each further design makes a selection among them longer.
_THRIFT = 0.7
_GREED = 3.0  # see `Step`
_FINAL_STEPS = 3
_FINAL_RIVALS = 2


class Search:
    """`look` at the findings, and then ask for `next_runs` until there are new ones.

    With `among_tried`, a confidence is only about the designs that the search has tried.
    """

    findings: Findings

    def __init__(self, question: Question, among_tried: bool = False) -> None:
        self._goal = by_threats(question.goal)
        self._must_run_all = bool(question.confidence) and not among_tried
        self._ends_by_itself = bool(question.confidence) and among_tried
        self._fits: Fits | None = None
        self.survey: Survey | None = None  # until enough designs have a result

    def look(self, findings: Findings, afresh: bool = False) -> None:
        """Fit the model, starting from the last fit unless it is to start `afresh`."""
        self.findings = findings
        self.survey = None
        if findings.are_enough:
            earlier = self._fits if findings.lacking().any() and not afresh else None
            self.survey = Survey(self._goal, findings, earlier)
            self._fits = self.survey.fits

    @property
    def goes_by_own_runs(self) -> bool:
        """Whether every design has run, and a rule that has no use for factors should take over."""
        if self.survey and not (self._must_run_all or self._ends_by_itself):
            return self.survey.goes_by_own_runs
        return not self.findings.lacking().any()

    def is_over(self, run_designs: Ints) -> bool:
        """Return whether such a rule should now select among the designs that have been tried."""
        survey = self.survey
        return bool(self._ends_by_itself and survey and search_is_over(survey, run_designs))

    def runs_every_design(self, pending: Floats, left: float) -> bool:
        """Return whether to give each design its two runs now, as the time that is `left` allows.

        A confidence about all of them needs that, and so does a model that is of no use.
        """
        if self._ends_by_itself or not (self.survey and self.covers_all(pending, left)):
            return False
        findings = self.findings
        has_searched = findings.runs >= _BEFORE_THE_SWEEP * len(findings.space.allowed)
        can_wait = self.covers_all(pending, left - 2 * GROWTH * findings.time)
        return self.survey.needs_own_runs or (self._must_run_all and (has_searched or not can_wait))

    def shares_seeds(self, pending: Floats, left: float) -> bool:
        """Shared seeds spoil a surface for good, and one with few designs may only seem rough."""
        is_final = self.runs_every_design(pending, left)
        return is_final and (self._must_run_all or self.findings.coverage >= 1)

    def covers_all(self, pending: Floats, time: float) -> bool:
        lacking = np.maximum(self.findings.lacking() - pending, 0).sum()
        return bool(len(pending) <= limits.DESIGNS and lacking * self.findings.run_time <= time)

    @on_one_thread
    def next_runs(
        self,
        pending: Floats,
        left: float,
        step: float | None = None,
        least: int = ENOUGH,
        may_wait: bool = True,
    ) -> Runs:
        """There are none if it needs results first, and `may_wait`. `pending` [design] has those
        that are under way, which the time that is `left` allows for. A design gets `least` results
        or more."""
        findings = self.findings
        job = least * findings.run_time
        committed = findings.time + pending.sum() * findings.run_time
        step = max(min(step or GROWTH * committed, left), job)
        # The first designs stay within half of the budget. Until a run has ended, one at a time.
        affordable = (left - committed) / 2 / job if findings.runs else 1
        if runs := self._first_runs(pending, affordable, least):
            return runs
        begun = len(np.union1d(findings.tried, np.flatnonzero(pending)))
        has_heard_of_half = 2 * len(findings.tried) >= min(begun, self.first_designs)
        if may_wait and pending.any() and not (self.survey and has_heard_of_half):
            return []
        if not self.survey:
            return self._spread(pending, 1, least) or self._lacking(pending, step, least)
        if self.runs_every_design(pending, left):
            runs = self._lacking(pending, _SWEEP * step, least)
            if runs or self._must_run_all:
                return runs
        if runs := self._of_new_levels(pending, min(step, left), least):
            return runs
        if self._ends_by_itself:
            step = min(step, max(PATIENCE * findings.space.factors * findings.run_time, job))
        if left < math.inf and self.survey.affords_finals((committed + left) / findings.run_time):
            finals = FINALS_PART * (committed + left)
            if left < finals + job:
                return self._of_the_finalists(
                    pending, min(step, finals / _FINAL_STEPS, left), least
                )
            step = min(step, left - finals)
        return self._against_the_threats(pending, step, least)

    @on_one_thread
    def one_round(self, pending: Floats, time: float, least: int) -> Runs:
        """Runs that take this long, and are all made before any of their results is seen."""
        job = least * self.findings.run_time
        if not self.survey:
            runs = self._spread(pending, math.floor(time / job / SPENT), least)
            each = math.floor(time / self.findings.run_time / SPENT) // max(len(runs), 1)
            return [(design, each) for design, _ in runs]
        first = self._first_runs(pending, time / 2 // job, least)
        first = first or self._of_new_levels(pending, time / 2, least)
        pending = pending.copy()
        pending[[design for design, _ in first]] += least
        rest = time - len(first) * job
        has_finals = self.survey.affords_finals(self.findings.runs + time / self.findings.run_time)
        finals = FINALS_PART * rest * has_finals
        runs = first + (self._of_the_finalists(pending, finals, least) if finals else [])
        runs += self._against_the_threats(pending, rest - finals, least)
        kept: Runs = []
        run_times = self.findings.times_of(np.array([design for design, _ in runs], np.int64))
        for (design, count), run_time in zip(runs, run_times.tolist(), strict=True):
            count = min(count, math.floor(time / run_time / SPENT))
            if count >= least:
                kept.append((design, count))
                time -= count * run_time
        return kept

    @property
    def first_designs(self) -> int:
        return _FIRST_DESIGNS * self.findings.space.factors

    def _first_runs(self, pending: Floats, most: float, results: int) -> Runs:
        begun = len(np.union1d(self.findings.tried, np.flatnonzero(pending)))
        return self._spread(
            pending, math.ceil(max(min(self.first_designs - begun, most), 0)), results
        )

    def _of_new_levels(self, pending: Floats, time: float, results: int) -> Runs:
        """Return first runs for settings that no design has been tried at. The model would take
        them to be like the others."""
        findings = self.findings
        if findings.runs < _BEFORE_COVERING * findings.space.factors:
            return []
        new = findings.space.beyond(np.union1d(findings.tried, np.flatnonzero(pending)))
        count = min(_FIRST_DESIGNS, math.ceil(time / results / findings.run_time))
        return [(design, results) for design in new[:count].tolist()]

    def _spread(self, pending: Floats, count: int, results: int, of: int = _TO_THE_EDGES) -> Runs:
        """Of designs that are far from those that have been begun."""
        if not count:
            return []
        begun = np.union1d(self.findings.tried, np.flatnonzero(pending))
        designs = self.findings.space.spread(count, begun, of)
        return [(design, results) for design in designs.tolist()]

    def _against_the_threats(self, pending: Floats, time: float, least: int) -> Runs:
        assert self.survey
        usual = GROWTH * self.findings.time or time
        picks = min(round(_PICKS * max(time / usual, 1) ** 0.5), _MOST_PICKS) if time > 0 else 1
        part = self._part_for_covering(least)
        findings = self.findings
        is_late = findings.runs >= _BEFORE_COVERING * findings.space.factors
        greed, thrift = _GREED, _THRIFT if is_late else 1.0
        if is_late and len(self._goal.objectives) > 1:  # a Pareto set needs its whole front
            greed = thrift = 1.0
        aside = self._of_the_unseen(pending, time * part, least)
        step = Step(time * (1 - part) if aside else time, picks, least, pending, greed, thrift)
        return aside + worthiest(self.survey, self.survey.rivals, step)

    def _part_for_covering(self, least: int) -> float:
        """Return the part of a step that goes to designs far from any that have run. That begins
        once the first promising region has had its runs, and never ends, since a peak may hide."""
        assert self.survey
        findings = self.findings
        if self.survey.is_blank:
            return _COVERING_IF_BLANK
        if findings.runs < _BEFORE_COVERING * findings.space.factors * least / ENOUGH:
            return 0.0
        is_noisy = any(surface.is_noisy for surface in self.survey.surfaces.values())
        return _COVERING if is_noisy or findings.coverage < 1 else _COVERING_LATER

    def _of_the_unseen(self, pending: Floats, time: float, least: int) -> Runs:
        runs = time / self.findings.run_time
        count = math.ceil(runs / least)
        if count > _MOST_COVERING and self.findings.coverage >= 1:
            count = _MOST_COVERING
        each = max(round(runs / max(count, 1)), least)
        return self._spread(pending, count, each, _EVENLY)

    def _lacking(self, pending: Floats, step: float, least: int) -> Runs:
        """In no order, so that any part of them is a fair sample."""
        findings = self.findings
        lacking = findings.lacking() - pending
        designs = np.random.default_rng(findings.space.seed).permutation(len(lacking))
        designs = designs[lacking[designs] > 0][: math.ceil(step / least / findings.run_time)]
        each = np.maximum(lacking[designs], least * (least > ENOUGH)).astype(np.int64)
        return list(zip(designs.tolist(), each.tolist(), strict=True))

    def _of_the_finalists(self, pending: Floats, time: float, least: int) -> Runs:
        """Return runs for the chosen designs until they are finalists, and then for their closest
        rivals too. Each run goes to the design that has had the fewest, a rival's counting double.
        """
        assert self.survey
        findings = self.findings
        chosen = self.survey.chosen
        rivals = self.survey.rivals
        rivals = rivals.only(np.flatnonzero(findings.successes[rivals.designs]))
        closest = rivals.designs[np.argsort(-rivals.log_weight)[:_FINAL_RIVALS]]
        designs = np.append(chosen, closest)
        before = (findings.successes + pending)[designs]
        has = before.copy()
        times = findings.times_of(designs)
        is_rival = np.arange(len(designs)) >= len(chosen)
        each = max(round(time / times.sum() / _PICKS), 1) if len(designs) else 0
        while time > 0 and each:
            turn = int(np.where(is_rival, 2 * has + FINALIST_RUNS, has).argmin())
            more = each if has[turn] > before[turn] or least <= ENOUGH else max(each, least)
            has[turn] += more
            time -= more * times[turn]
        added = (has - before).astype(np.int64)
        return [run for run in zip(designs.tolist(), added.tolist(), strict=True) if run[1]]
