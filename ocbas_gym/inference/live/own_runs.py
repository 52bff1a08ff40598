"""The analysis of the designs' own replications. Every claim of a live study comes from here."""

import math

import numpy as np

from ocbas_gym.engine.tally import statistics
from ocbas_gym.inference.beliefs import drift
from ocbas_gym.inference.beliefs.history import Recorded
from ocbas_gym.inference.beliefs.measured import Measured, measure_afresh, nothing_measured
from ocbas_gym.inference.beliefs.samples import ENOUGH, Exclusion
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.results import Results
from ocbas_gym.inference.live.run_order import RunOrder
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.inference.study import Study
from ocbas_gym.support.arrays import Array, Bools, Floats, Ints

_ONE_EPISODE = np.zeros(1, np.int64)
_RETEST = 1.25  # drift is tested for again when the runs have grown by this factor
_CONSTANT_AFTER = 20  # repeated runs in all, none of which has differed from its design's first
_UNSEEN_CHANCE = 3.0  # over n: the chance that an outcome may have, if n runs have not shown it


class OwnRuns:
    """The statistical analysis of a live study's replications, for some `designs` or for all.

    Arrays have an entry for each of those designs. It follows the results as they grow.
    """

    def __init__(self, results: Results, designs: Ints | None = None) -> None:
        self.results = results
        self.designs = designs
        self.size = len(results.busy) if designs is None else len(designs)
        self.is_drifting = False  # whether the last step allowed for drift
        self._order = RunOrder(results)
        self._tested_at = -math.inf  # the number of rows
        self._running_study: Study | None = None
        self._studied: int | None = None  # how many rows that study has seen

    def of(self, values: Array) -> Array:
        """Pick these designs from the last axis of an array that has every design."""
        return values if self.designs is None else values[..., self.designs]

    # Studies

    def _new_study(self, measured: list[Measured]) -> Study:
        results = self.results
        exclusion = Exclusion(self.of(results.breaks_a_limit), self.of(results.known_costs))
        return Study(results.question, measured, exclusion)

    def _histories(self, costs: Floats) -> list[Recorded]:
        design, number = self.results.rows[:2]
        if self.designs is None:
            return [Recorded(design, number, own) for own in costs]
        kept = np.isin(design, self.designs)
        places = np.searchsorted(self.designs, design[kept])
        return [Recorded(places, number[kept], own[kept]) for own in costs]

    def _pair_up(self, study: Study, costs: Floats, afresh: bool) -> None:
        replications = self.of(self.results.replications)
        usable = (replications > 0) & self.of(self.results.usable)
        if afresh:
            study.estimator.restart(_ONE_EPISODE, int(np.where(usable, replications, 0).argmax()))
        study.update(self._histories(costs), _ONE_EPISODE, _ONE_EPISODE, usable)

    def _study_of(self, costs: Floats, granted: Floats) -> Study:
        """Return a new study of these costs [output, row], which depends on nothing earlier."""
        measured = []
        for history, is_known in zip(self._histories(costs), self.results.table.exact, strict=True):
            own = nothing_measured(self.size, 1)
            measure_afresh(own, history.design, history.cost, np.zeros(len(history.cost)))
            own.tally.busy[:, 0] = self.of(self.results.busy)
            own.tally.granted[:, 0] = granted
            own.exact[0] = is_known
            measured.append(own)
        study = self._new_study(measured)
        if study.estimator.needs_history:
            self._pair_up(study, costs, afresh=True)
        return study

    def study(self, granted: Floats) -> Study:
        """Return a study of the results, as if the designs had been granted these times."""
        results = self.results
        results.refresh()
        if results.size >= _RETEST * self._tested_at or self._order.is_established:
            self._test_for_drift()
        if self.designs is not None or self._order.is_established:
            return self._study_of(self._order.costs(drift.ESTABLISHED), granted)
        self._running_study = study = self._running_study or self._new_study(results.measured)
        results.tally.granted[:, 0] = granted
        if study.estimator.needs_history and self._studied != results.size:
            self._pair_up(study, results.costs, afresh=self._studied is None)
            self._studied = results.size
        return study

    def _test_for_drift(self) -> None:
        self._order.test()
        self._tested_at = max(self.results.size, 16)

    def snapshot(self) -> Snapshot:
        return self.study(self.of(self.results.busy)).snapshot(_no_step(), self._usable)

    @property
    def _usable(self) -> Bools:
        return self.of(self.results.usable)

    # Stopping

    def next_step(self, granted: Floats, progress: Progress, usable: Bools) -> Snapshot:
        """Size the next step, and return what a policy is to see. The study may stop if that
        snapshot has `reached` the confidence, and no chosen design is `unproven`."""
        done = np.array([self.results.spent])
        snapshot = self.study(granted).next_step(progress, done, usable)
        self.is_drifting = self._order.is_established
        if snapshot.reached.item():  # look again as a verdict does, since the two must agree
            self._test_for_drift()
            snapshot = self._most_doubtful(granted, progress, usable)
            self.is_drifting = self._order.is_suspected
        return snapshot

    def _most_doubtful(self, granted: Floats, progress: Progress, usable: Bools) -> Snapshot:
        """While drift is only suspected, a confidence must hold both with and without it."""
        order = self._order
        usual = self._study_of(order.costs(drift.ESTABLISHED), granted).snapshot(progress, usable)
        if order.is_established or not (order.is_suspected and usual.reached.item()):
            return usual
        wary = self._study_of(order.costs(drift.SUSPECTED), granted).snapshot(progress, usable)
        goal = self.results.question.goal
        chosen = np.flatnonzero(usual.belief.chosen[:, 0])
        if goal.objection(wary.belief.mean[..., 0], chosen) is not None:
            wary.risk = np.ones(1)
        return wary

    def unproven(self, chosen: Ints) -> Bools:
        """Mark the chosen designs that have shown no spread, if an outcome that is rare enough to
        have been missed, and as large as any that the others have shown, would overturn them."""
        results = self.results
        each = [statistics(measured.tally, 0, 1.0) for measured in results.measured]
        is_flat = self.of(np.all([own.variances == 0 for own in each], axis=0))
        unproven = is_flat & np.isin(np.arange(self.size), chosen)
        # A limit's error allows for outcomes that have not been seen, and a known value has none.
        if not unproven.any() or results.table.exact[0]:
            return np.zeros(self.size, bool)
        low, mean, high = map(self.of, results.ranges())
        chance = _UNSEEN_CHANCE / self.of(results.replications)[unproven].min()
        unlucky = np.where(unproven, mean + chance * np.nanmax(high - low, 1, keepdims=True), mean)
        unlucky[:, ~self._usable] = np.inf
        objection = results.question.goal.objection(np.nan_to_num(unlucky, nan=np.inf), chosen)
        return unproven & (objection is not None)

    # The verdict

    def verdict(self, seed: int, chosen: Ints | None = None, needs_pcs: bool = True) -> Verdict:
        """Judge the `chosen` designs, or else those that the means point to."""
        results = self.results
        results.refresh()
        self._test_for_drift()
        busy = self.of(results.busy)
        costs = self._order.costs(drift.ESTABLISHED)
        study = self._study_of(costs, busy)
        _mark_constant_limits(study)
        failed = self.of(results.failures) > 0
        verdict = study.verdict(
            self._histories(costs)[0], seed, self._usable, failed, chosen, needs_pcs
        )
        if not verdict.confident:
            return verdict
        snapshot = self._most_doubtful(busy, _no_step(), self._usable)
        return verdict._replace(confident=bool(snapshot.reached.item()))


def _no_step() -> Progress:
    return Progress(spent=np.ones(1), step=np.ones(1), budget=1.0)


def _mark_constant_limits(study: Study) -> None:
    """Take a limited output as exact if it differs between designs and has never varied within one,
    as a file's size does. Two levels are not enough, since they may be an event's."""
    for output, measured in zip(study.question.goal.outputs, study.estimator.measured, strict=True):
        tally = measured.tally
        if output.limit is not None and not tally.squares.any():
            repeats = np.maximum(tally.replications - 1, 0).sum()
            levels = np.unique(tally.anchor[tally.replications >= ENOUGH])
            measured.exact[0] |= repeats >= _CONSTANT_AFTER and len(levels) > 2
