"""Estimators, which follow the results as they arrive and give the current belief."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ocbas_gym.inference.beliefs.history import History
from ocbas_gym.inference.beliefs.measured import Measured, write_moments
from ocbas_gym.inference.beliefs.one_output.codec import PaperForm, tally_with
from ocbas_gym.inference.beliefs.output import Output
from ocbas_gym.inference.beliefs.partners import Differences, Partnership
from ocbas_gym.inference.beliefs.samples import Answer, Exclusion, Moments, SampleBelief
from ocbas_gym.support.arrays import Bools, Floats, Ints


class Estimator(ABC):
    """Its owner adds results to what is `measured` of each output, and then calls `update`.

    Where a method takes `usable` [design], the other designs are left out of consideration.
    """

    needs_history: bool  # whether it reads past replications one by one, in `update`
    partner: Ints  # [episode]: the design that the others are paired with, or -1
    lead: Floats  # [design, episode]: see `pairing.Gap`. It has no rows without pairing

    def __init__(
        self,
        outputs: Sequence[Output],
        measured: Sequence[Measured],
        answer: Answer,
        exclusion: Exclusion | None = None,
    ) -> None:
        self.measured = measured
        self._outputs = outputs
        self._answer = answer
        self._exclusion = exclusion
        self._shape = len(outputs), *measured[0].tally.anchor.shape

    def belief(self, usable: Bools, watched: bool) -> SampleBelief:
        """Return the belief, which is valid until more results are added."""
        moments = self.moments()
        return SampleBelief(
            self._outputs, self.measured, moments, self._answer, usable, self._exclusion, watched
        )

    def moments(self) -> Moments:
        moments = Moments(np.empty(self._shape), np.empty(self._shape))
        for output in range(len(self._outputs)):
            self._write_moments(output, moments.mean[output], moments.scatter[output])
        return moments

    @abstractmethod
    def _write_moments(self, output: int, mean: Floats, scatter: Floats) -> None:
        """Write one output's means and scatters, each as [design, episode]."""

    @abstractmethod
    def paper_form(self, usable: Bools) -> PaperForm:
        """Return the first output in the paper's form."""

    @abstractmethod
    def restart(self, episodes: Ints, first_partner: int = 0) -> None:
        """Forget these episodes' results."""

    @abstractmethod
    def update(
        self, histories: Sequence[History], episodes: Ints, lasting: Ints, usable: Bools
    ) -> None:
        """Take in these episodes' new results. Only the `lasting` episodes keep the changes."""

    @abstractmethod
    def differences(self, history: History, winner: int) -> Differences | None:
        """Return one episode's paired differences in the first output, if the runs are paired."""


class Independent(Estimator):
    """The paper's estimator, in which every replication has its own random inputs."""

    needs_history = False

    def __init__(
        self,
        outputs: Sequence[Output],
        measured: Sequence[Measured],
        answer: Answer,
        exclusion: Exclusion | None = None,
    ) -> None:
        super().__init__(outputs, measured, answer, exclusion)
        self.partner = np.full(self._shape[-1], -1)
        self.lead = np.zeros((0, self._shape[-1]))

    def _write_moments(self, output: int, mean: Floats, scatter: Floats) -> None:
        write_moments(self.measured[output].tally, mean, scatter)

    def paper_form(self, usable: Bools) -> PaperForm:
        return PaperForm(self.measured[0].tally, usable)

    def restart(self, episodes: Ints, first_partner: int = 0) -> None:
        """Do nothing, since it keeps no state apart from its owner's tallies."""

    def update(
        self, histories: Sequence[History], episodes: Ints, lasting: Ints, usable: Bools
    ) -> None:
        """Do nothing, since it reads the tallies directly."""

    def differences(self, history: History, winner: int) -> None:
        return None


class InPairs(Estimator):
    """The estimator for common random numbers, in which replication j of every design has the same
    inputs. Objectives are compared in pairs. A limit uses the plain mean, since pairing does not
    help to estimate a level.

    The partner is the design of this `rank`. If that is 0, it is the most run design of the current
    answer.
    """

    needs_history = True

    def __init__(
        self,
        outputs: Sequence[Output],
        measured: Sequence[Measured],
        answer: Answer,
        exclusion: Exclusion | None = None,
        rank: int = 0,
    ) -> None:
        super().__init__(outputs, measured, answer, exclusion)
        self._rank = rank
        self._partnerships = {
            index: Partnership(measured[index].tally, rank)
            for index, output in enumerate(outputs)
            if output.compared
        }
        first = self._partnerships[0]
        self._paper_tally = tally_with(measured[0].tally, *first.restated)
        self.partner = first.partner
        self.lead = first.lead

    def _write_moments(self, output: int, mean: Floats, scatter: Floats) -> None:
        if output in self._partnerships:
            mean[:], scatter[:] = self._partnerships[output].restated
        else:
            write_moments(self.measured[output].tally, mean, scatter)

    def paper_form(self, usable: Bools) -> PaperForm:
        return PaperForm(self._paper_tally, usable)

    def restart(self, episodes: Ints, first_partner: int = 0) -> None:
        for partnership in self._partnerships.values():
            partnership.restart(episodes, first_partner)

    def update(
        self, histories: Sequence[History], episodes: Ints, lasting: Ints, usable: Bools
    ) -> None:
        for index, partnership in self._partnerships.items():
            partnership.update(histories[index], episodes, usable, lasting)
        if not self._rank:
            chosen = self.belief(usable, watched=False).chosen
            for index, partnership in self._partnerships.items():
                partnership.follow(histories[index], episodes, usable, chosen)

    def differences(self, history: History, winner: int) -> Differences:
        return self._partnerships[0].differences(history, winner, self._outputs[0].sign)
