"""A question applied to some results. An environment's batch and an experiment each hold one."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.engine.tally import statistics
from ocbas_gym.inference.beliefs.estimators import Estimator, Independent, InPairs
from ocbas_gym.inference.beliefs.history import History
from ocbas_gym.inference.beliefs.measured import Measured
from ocbas_gym.inference.beliefs.samples import ENOUGH, Exclusion
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.support.arrays import Bools, Floats, Ints


class Study:
    """Its owner adds replications to what is `measured` of each output, and then calls `update`.

    Where a method takes `usable` [design], the other designs are left out of consideration.
    """

    def __init__(
        self, question: Question, measured: Sequence[Measured], exclusion: Exclusion | None = None
    ) -> None:
        goal = question.goal
        self.question = question
        self._measured = measured
        self._all = np.ones(len(measured[0].tally.anchor), bool)
        self.estimator: Estimator
        if question.common:
            rank = goal.partner_rank
            self.estimator = InPairs(goal.outputs, measured, goal.includes, exclusion, rank)
        else:
            self.estimator = Independent(goal.outputs, measured, goal.includes, exclusion)

    def update(
        self,
        histories: Sequence[History],
        episodes: Ints,
        lasting: Ints,
        usable: Bools | None = None,
    ) -> None:
        """Take in these episodes' new replications. Only the `lasting` episodes keep the
        changes."""
        self.estimator.update(histories, episodes, lasting, self._all if usable is None else usable)

    def snapshot(
        self, progress: Progress, usable: Bools | None = None, watched: bool = False
    ) -> Snapshot:
        """Return what is known now. The belief is always `watched` if the study may stop on it."""
        usable = self._all if usable is None else usable
        watched = watched or self.question.ending.early
        return Snapshot(self.question, self.estimator, progress, usable, watched)

    def next_step(self, progress: Progress, done: Floats, usable: Bools | None = None) -> Snapshot:
        """Size the next step in `progress`, after `done` [episode] of time or replications."""
        self.question.ending.grow_step(progress, done, len(self._all))
        return self.snapshot(progress, usable)

    def verdict(
        self,
        history: History,
        seed: int,
        usable: Bools,
        failed: Bools,
        chosen: Ints | None,
        needs_pcs: bool = True,
    ) -> Verdict:
        """Judge one episode, whose first output has this `history`.

        `failed` marks the designs that have had a failure. `chosen` is for a procedure that makes
        its own choice.
        """
        goal = self.question.goal
        progress = Progress(spent=np.ones(1), step=np.ones(1), budget=1.0)  # it does not matter
        snapshot = self.snapshot(progress, usable, watched=True)
        snapshot.needs_pcs = needs_pcs
        choice = goal.choose(snapshot, np.array([seed], np.uint64))
        is_by_the_means = chosen is None or set(chosen) == set(choice[choice >= 0])
        chosen = choice[choice >= 0] if chosen is None else chosen
        short = snapshot.replications[:, 0] < ENOUGH
        flat = usable & ~short
        for each in self._measured:
            flat &= statistics(each.tally, 0, 1.0).variances == 0
        too_few = (short & ~failed & usable).any() or short[chosen].any()
        judged = not (too_few or (usable.any() and flat[usable].all()))
        verdict = goal.verdict(snapshot, chosen, seed, judged)
        differences = None
        winner = goal.winner(verdict)
        if winner is not None and not self._measured[0].exact[0]:
            differences = self.estimator.differences(history, winner)
        return verdict._replace(
            confident=judged and is_by_the_means and bool(snapshot.reached[0]),
            flat=flat,
            feasible=goal.feasible(snapshot.belief.mean)[:, 0],
            differences=differences,
            compared=self._compared(),
        )

    def _compared(self) -> dict[str, Floats]:
        """Return each simulated objective's estimates with the user's sign, and NaN for no
        result."""
        costs = self.estimator.moments().mean[..., 0]
        costs[np.isinf(costs)] = np.nan
        return {
            output.name: output.sign * costs[index] + 0.0
            for index, output in enumerate(self.question.goal.objectives)
            if not self._measured[index].exact[0]
        }
