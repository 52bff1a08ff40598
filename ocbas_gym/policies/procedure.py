"""The base class of procedures such as KN, which screen, stop and choose by themselves."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ocbas_gym.engine.ledger import Ledger
from ocbas_gym.env.observation.views import DesignsView
from ocbas_gym.errors import InputError
from ocbas_gym.inference.question import Question
from ocbas_gym.policies.declarations import check_fit
from ocbas_gym.policies.samplers.base import LiveStudy, Sampler
from ocbas_gym.policies.samplers.rounds import Rounds, RoundsSampler
from ocbas_gym.support.arrays import Bools, Floats, Ints


class ProcedureOutcome(NamedTuple):
    selected: Ints  # [episode], like the next two
    time: Floats
    confident: Bools


class Procedure(ABC):
    """A procedure runs in `evaluate`, `compare` and `select_best`. It has no `predict`."""

    name: str
    summary: str  # for `ocbas list`
    first_stage: int  # rounds in which no design is dropped
    grant = "replications"
    view = "designs"
    answer = "means"
    trained_on = ()

    @abstractmethod
    def refusal(self, goal: Question) -> str | None:
        """Return why it cannot answer this question, or None if it can."""

    def live_sampler(self, study: LiveStudy) -> Sampler:
        question = study.results.question
        space = DesignsView(study.size, "shares", question).observation_space()
        check_fit(self, study.size, question, space)
        if study.skips_failures or np.isnan(study.results.rows.cost).any():
            raise InputError(
                f"{self.name} needs every replication, so it does not go with on_failure='skip'."
            )
        return RoundsSampler(self.begin(question, study.size), self.first_stage, study)

    @abstractmethod
    def begin(self, question: Question, designs: int) -> Rounds:
        """Start the procedure for a live study."""

    @abstractmethod
    def play(self, question: Question, ledger: Ledger) -> ProcedureOutcome:
        """Play a batch of episodes from start to end."""
