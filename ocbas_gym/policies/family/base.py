"""What the policies that are fitted to a family share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.held_out import labels_of
from ocbas_gym.env.observation.named_table import TableObservation
from ocbas_gym.env.observation.table import as_batch
from ocbas_gym.env.settings import Settings
from ocbas_gym.env.training_sample import on_training_split, priors_of, training_settings
from ocbas_gym.errors import InputError
from ocbas_gym.inference.family.costs import Seen
from ocbas_gym.inference.family.priors import Priors
from ocbas_gym.inference.question import Question
from ocbas_gym.problems.base import Problem
from ocbas_gym.support.arrays import Array, Floats
from ocbas_gym.support.threads import on_one_thread


class Fitted(ABC):
    """Without a `family`, it is fitted to whichever family it is scored on."""

    name: str
    summary: str
    view = "table"
    answer = "agent"
    action = "shares"
    clocks = True
    warms_up = False
    trained_on: tuple[str, ...] = ()

    def __init__(
        self, family: Any = None, *, instances: Sequence[int] | None = None, **options: Any
    ) -> None:
        self._is_free = family is None
        self._instances = instances
        self.problem: Problem | None = None  # whose designs it knows
        if family is not None:
            self._fit_to(training_settings(family, options))

    def prepare_for(self, settings: Settings) -> None:
        """Get ready to be scored under these settings."""
        if settings.shuffle:
            raise InputError(f"{self.name} knows the designs by their places. Leave shuffle out.")
        if self._is_free:
            self._fit_to(on_training_split(settings))
        elif self.problem and self.problem.names != settings.problem.names:
            raise InputError(f"This {self.name} was fitted to a family of other designs.")

    @on_one_thread
    def _fit_to(self, settings: Settings) -> None:
        if refusal := self.refusal(settings.question):
            raise InputError(refusal)
        self.problem = settings.problem
        self.trained_on = tuple(dict.fromkeys(self.trained_on + labels_of(settings)))
        self._fit(priors_of(settings, self._instances), settings.question.goal.outputs[0].tolerance)

    def refusal(self, goal: Question) -> str | None:
        """Return why it cannot pursue this goal, or None if it can."""
        if goal.confidence or goal.goal.has_threats or goal.top > 1:
            return f"{self.name} looks for the one best design of one output, on a budget."
        return None

    @on_one_thread
    def predict(
        self,
        observation: dict[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, None]:
        """Choose the action, as a Stable-Baselines3 model does. It keeps no state."""
        batch, is_batch = as_batch(observation)
        table = TableObservation(batch)
        if self.problem is None:
            raise InputError(
                f"{self.name} must be fitted to a family first, as in "
                f"{type(self).__name__}('OCBAS-Tuning-v0') or {type(self).__name__}(my_family)."
            )
        if (designs := table.counts.shape[1]) != self.problem.size:
            raise InputError(
                f"This {self.name} was fitted to {self.problem.size:,} designs, not {designs:,}."
            )
        shares = np.zeros(table.counts.shape, np.float32)
        is_asked = table.is_asked
        for rows, decide in ((is_asked, self.answers), (~is_asked, self.shares)):
            if rows.any():
                shares[rows] = decide(TableObservation({x: y[rows] for x, y in batch.items()}))
        actions = shares.argmax(axis=1) if table.entry("single_design").any() else shares
        return (actions if is_batch else actions[0]), None

    @abstractmethod
    def _fit(self, priors: Priors, tolerance: float) -> None: ...

    @abstractmethod
    def shares(self, table: TableObservation) -> Floats:
        """Return the next step's shares [episode, design]."""

    @abstractmethod
    def answers(self, table: TableObservation) -> Floats:
        """Return a score [episode, design], which is largest for the answer."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def seen_in(table: TableObservation) -> Seen:
    return Seen(table.counts, table.means, table.stds)


def filled(worth: Floats, needs: Floats, room: Floats) -> Floats:
    """Return the part of each episode's `room` that each design gets, if they take what they need
    in order of their worth. One whose worth is not positive gets none."""
    order = np.argsort(-worth, axis=1)
    wanted = np.take_along_axis(np.where(worth > 0, needs, 0.0), order, axis=1)
    granted = np.clip(room[:, None] - (wanted.cumsum(axis=1) - wanted), 0, wanted)
    shares = np.empty(worth.shape)
    np.put_along_axis(shares, order, granted, axis=1)
    return shares
