"""What a study knows at one moment. Each part is computed when it is first needed."""

import copy
import functools
from functools import cached_property

import numpy as np

from ocbas_gym.inference.beliefs.estimators import Estimator
from ocbas_gym.inference.beliefs.one_output.codec import PaperForm
from ocbas_gym.inference.beliefs.samples import SampleBelief
from ocbas_gym.inference.endings import Progress
from ocbas_gym.inference.goals.threatened import ThreatGoal
from ocbas_gym.inference.goals.threats import ThreatTotals
from ocbas_gym.inference.question import Question
from ocbas_gym.support.arrays import Bools, Floats

_POSTERIOR_DRAWS = 16


class Snapshot:
    """A study's estimates in float64, which are valid until it has more results."""

    needs_pcs = True  # in its verdict. It is slow to compute for many designs

    def __init__(
        self,
        question: Question,
        estimator: Estimator,
        progress: Progress,
        usable: Bools,
        watched: bool,
    ) -> None:
        self.question = question
        self.progress = progress
        self.usable = usable  # [design]: whether it could be chosen
        self.replications: Floats = estimator.measured[0].tally.replications  # [design, episode]
        self.busy: Floats = estimator.measured[0].tally.busy  # the time that those took
        self.partner = estimator.partner
        self.lead = estimator.lead
        self._estimator = estimator
        self._watched = watched

    @cached_property
    def belief(self) -> SampleBelief:
        """The belief about every output that the goal reads."""
        return self._estimator.belief(self.usable, self._watched)

    @cached_property
    def paper_form(self) -> PaperForm:
        """The first output, in the form that the paper's rules and formulas take."""
        return self._estimator.paper_form(self.usable)

    @cached_property
    def threats(self) -> ThreatTotals:
        """The threats to the current answer."""
        return self._threat_goal.threats(self.belief.means, self.belief.chosen)

    @cached_property
    def risk(self) -> Floats:
        """A bound on each episode's probability of a wrong choice. It is 1 unless the study may
        stop on it."""
        if self.question.ending.early:
            return self.question.goal.risk(self)
        return np.ones(len(self.partner))

    @property
    def reached(self) -> Bools:
        """Whether each episode ends here, whatever budget is left."""
        return self.question.ending.reached(self.risk)

    @property
    def chance_correct(self) -> Floats:
        """Each episode's posterior probability of a correct choice, estimated from a few fixed
        draws."""
        noise = _fixed_noise(*self.belief.mean.shape[:2])
        return self._threat_goal.share_correct(self.belief, self.belief.chosen, noise)

    def expecting(self, runs: Floats) -> "Snapshot":
        """Return a snapshot as if these `runs` [design, episode] had ended and changed no mean. It
        is for a policy to decide by, and keeps the current risk."""
        twin = copy.copy(self)
        twin.risk = self.risk
        twin.paper_form = self.paper_form.with_more(runs)
        if self.question.goal.has_threats:
            means = self.belief.means.grown(1 + runs / self.belief.dof)
            twin.threats = self._threat_goal.threats(means, self.belief.chosen)
        return twin

    @property
    def _threat_goal(self) -> ThreatGoal:
        assert isinstance(self.question.goal, ThreatGoal)
        return self.question.goal


@functools.cache
def _fixed_noise(outputs: int, designs: int) -> Floats:
    """Return the same noise at every step, so that a reward changes only when the estimates do."""
    half = np.random.default_rng(0).standard_normal((outputs, designs, 1, _POSTERIOR_DRAWS // 2))
    return np.concatenate((half, -half), axis=-1)
