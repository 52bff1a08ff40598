"""What a study knows at one moment. Each part is worked out when it is first wanted."""

import copy
import functools

import numpy as np

from ocbas_gym.beliefs.estimators import Estimator
from ocbas_gym.beliefs.one_output.codec import PaperForm
from ocbas_gym.beliefs.samples import SampleBelief
from ocbas_gym.goals.threatened import ThreatGoal
from ocbas_gym.goals.threats import Threats
from ocbas_gym.study.endings import Progress
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Bools, Floats
from ocbas_gym.system.lazy import lazy

_POSTERIOR_DRAWS = 16


class Snapshot:
    """It holds until the study has more results. Its numbers are float64, and a view encodes it."""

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

    @lazy
    def belief(self) -> SampleBelief:
        """Of every output that the goal reads."""
        return self._estimator.belief(self.usable, self._watched)

    @lazy
    def paper_form(self) -> PaperForm:
        """The first output, for the released rules and formulas."""
        return self._estimator.paper_form(self.usable)

    @lazy
    def threats(self) -> Threats:
        """To the present answer."""
        return self._threat_goal.threats(self.belief.means, self.belief.chosen)

    @lazy
    def risk(self) -> Floats:
        """[episode]: a bound on the chance of a wrong choice. 1 unless the study may stop on it."""
        if self.question.ending.early:
            return self.question.goal.risk(self)
        return np.ones(len(self.partner))

    @property
    def reached(self) -> Bools:
        """[episode]: whether the study ends here, whatever budget is left."""
        return self.question.ending.reached(self.risk)

    @property
    def chance_correct(self) -> Floats:
        """[episode]: roughly, by a few fixed draws from the belief."""
        noise = _fixed_noise(*self.belief.mean.shape[:2])
        return self._threat_goal.share_correct(self.belief, self.belief.chosen, noise)

    def expecting(self, runs: Floats) -> "Snapshot":
        """For a policy to decide by, as if these `runs` [design, episode] had ended and changed no
        mean. Its risk is still the present one."""
        twin = copy.copy(self)
        twin.risk = self.risk
        twin.paper_form = self.paper_form.with_more(runs)
        if self.question.goal.has_threats:
            means = self.belief.means.grown(1 + runs / self.belief.freedom)
            twin.threats = self._threat_goal.threats(means, self.belief.chosen)
        return twin

    @property
    def _threat_goal(self) -> ThreatGoal:
        assert isinstance(self.question.goal, ThreatGoal)
        return self.question.goal


@functools.cache
def _fixed_noise(outputs: int, designs: int) -> Floats:
    """The same in every step, so that a reward changes only as the estimates do."""
    half = np.random.default_rng(0).standard_normal((outputs, designs, 1, _POSTERIOR_DRAWS // 2))
    return np.concatenate((half, -half), axis=-1)
