"""A question put to some results. An environment's batch, a live run and a plan each hold one."""

from collections.abc import Sequence

import numpy as np

from ocbas_gym.engine.tally import statistics
from ocbas_gym.goals.verdict import Verdict
from ocbas_gym.inference.means import Measured
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.question import Question
from ocbas_gym.study.sources import Source
from ocbas_gym.study.summary import Exclusion, StudySummary
from ocbas_gym.system.arrays import Bools, Floats, Floats32, Ints, Words

_NO_PROGRESS = Progress(np.zeros(0), np.zeros(0), 0.0)  # for what does not depend on it


class Study:
    """Its holder adds replications to what is `measured` of each of the goal's outputs, and then
    calls `update`. Where a method takes `usable` [design], the other designs are counted out."""

    def __init__(
        self, question: Question, measured: Sequence[Measured], exclusion: Exclusion | None = None
    ) -> None:
        goal = question.goal
        self.question = question
        self._measured = measured
        self._exclusion = exclusion
        self._all = np.ones(len(measured[0].tally.anchor), bool)
        self._comparisons = [
            question.evidence.comparisons(each.tally, output, goal.partner_rank)
            for each, output in zip(measured, goal.outputs, strict=True)
        ]

    @property
    def partner(self) -> Ints:
        """[episode]: the design that the others are paired with, or -1."""
        return self._comparisons[0].partner

    def restart(self, episodes: Ints, first_partner: int = 0) -> None:
        for comparisons in self._comparisons:
            comparisons.restart(episodes, first_partner)

    def update(
        self, sources: Sequence[Source], episodes: Ints, lasting: Ints, usable: Bools | None = None
    ) -> None:
        """Take in these episodes' new replications. It leaves a trace only in the `lasting`."""
        usable = self._all if usable is None else usable
        for comparisons, source in zip(self._comparisons, sources, strict=True):
            comparisons.update(source, episodes, usable, lasting)
        if self._comparisons[0].follows_choice:
            chosen = self.summary(_NO_PROGRESS, usable).chosen
            for comparisons, source in zip(self._comparisons, sources, strict=True):
                comparisons.follow(source, episodes, usable, chosen)

    def summary(
        self, progress: Progress, usable: Bools | None = None, watched: bool = False
    ) -> StudySummary:
        """It is always `watched` if the study may stop on it."""
        return StudySummary(
            self.question.goal,
            self._measured,
            self._comparisons,
            progress,
            self._all if usable is None else usable,
            watched or self.question.ending.early,
            self._exclusion,
        )

    def observe(self, progress: Progress, usable: Bools | None = None) -> Floats32:
        """A new array of observations, [column, episode]."""
        return self.question.layout.columns(self.summary(progress, usable), self.question.ending)

    def next_step(
        self, progress: Progress, done: Floats, usable: Bools | None = None
    ) -> tuple[Floats32, Bools]:
        """Size the next step in `progress`, after `done` [episode] of time or replications.

        Returns the observations, and which episodes have reached their ending.
        """
        self.question.ending.grow_step(progress, done, len(self._all))
        columns = self.observe(progress, usable)
        return columns, self._reached(columns)

    def _reached(self, columns: Floats32) -> Bools:
        return self.question.ending.reached(self.question.layout.risk(columns))

    def choice(self, progress: Progress, keys: Words, usable: Bools | None = None) -> Ints:
        """[rank, episode], padded with -1."""
        return self.question.goal.choose(self.summary(progress, usable), keys)

    def verdict(
        self,
        sources: Sequence[Source],
        seed: int,
        usable: Bools,
        failed: Bools,
        chosen: Ints | None,
    ) -> Verdict:
        """For one episode. `failed` marks the designs of which a run has failed, and `chosen` is
        for a procedure that makes its own choice."""
        goal = self.question.goal
        tally = self._measured[0].tally
        progress = Progress(tally.granted.sum(axis=0), step=np.ones(1), budget=1.0)
        if chosen is None:
            choice = self.choice(progress, np.array([seed], np.uint64), usable)
            chosen = choice[choice >= 0]
        count = tally.replications[:, 0]
        flat = usable & (count > 1)
        for each in self._measured:
            flat &= statistics(each.tally, 0, 1.0).variances == 0
        too_few = ((count < 2) & ~failed & usable).any() or (count[chosen] < 2).any()
        judged = not (too_few or (usable.any() and flat[usable].all()))
        summary = self.summary(progress, usable, watched=True)
        verdict = goal.verdict(summary, chosen, seed, judged)
        differences = None
        winner = goal.winner(verdict)
        if winner is not None and not self._measured[0].exact[0]:
            differences = self._comparisons[0].differences(sources[0], winner, goal.outputs[0].sign)
        return verdict._replace(
            confident=judged and bool(self._reached(self.observe(progress, usable))[0]),
            flat=flat,
            feasible=goal.feasible(summary.costs)[:, 0],
            differences=differences,
            compared={
                output.name: statistics(self._comparisons[index].tally, 0, output.sign).means
                for index, output in enumerate(goal.objectives)
                if not self._measured[index].exact[0]
            },
        )
