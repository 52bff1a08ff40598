"""The base class of the built-in policies: Stable-Baselines3's `predict` around a batched rule."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.aiming import keep_level, take_aim
from ocbas_gym.env.observation.layout import ThreatColumns, layout_of
from ocbas_gym.env.observation.unpack import unpack, unpack_aim
from ocbas_gym.errors import InputError
from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Aim, Estimates
from ocbas_gym.inference.question import Question
from ocbas_gym.inference.snapshot import Snapshot
from ocbas_gym.policies.capping import separations, within_cap
from ocbas_gym.policies.from_study import inputs_of
from ocbas_gym.support.arrays import Array, Floats, Floats32
from ocbas_gym.support.compiling.jit import kernel


class Policy(ABC):
    """An allocation rule. It works under either kind of grant and of action."""

    name: str
    summary: str  # for `ocbas list`
    grant = "time"  # the kind that `evaluate` runs it under, unless told otherwise
    ignores_budget = False  # if true, one pass gives its PCS at every budget
    trained_on: tuple[str, ...] = ()  # the ids it was trained or chosen on
    view = "designs"
    answer = "means"
    _rule_without_threats: str | None = None  # that it is under a goal with no threats, if another
    _needs_two_replications = True
    _aims = True  # whether it is shown a tolerance or a top m restated as the paper's goal
    _heeds_deadline = True
    _pairs = True  # whether it can run on common random numbers

    def _rule_for(self, aim: Aim) -> "Policy":
        """Return the rule for this goal. A policy that hands some goals to another overrides
        this."""
        return self

    def refusal(self, goal: Question) -> str | None:
        """Return why the policy cannot pursue this goal, or None if it can."""
        if goal.deadline and self.grant != "time":
            return f"{self.name} hands out replications, so it does not go with a deadline."
        objectives = len(goal.goal.objectives)
        limits = len(goal.goal.outputs) - objectives
        refusal = self._threat_refusal(objectives, limits) if goal.goal.has_threats else None
        return refusal or self._pairing_refusal(goal.common)

    @property
    def only_for_threats(self) -> bool:
        """Whether it hands over to another rule under any goal that has no threats."""
        return self._rule_without_threats is not None

    def is_meant_for(self, goal: Question) -> bool:
        """Return whether it can pursue this goal itself, without handing over to another rule."""
        is_itself = goal.goal.has_threats or not self.only_for_threats
        return is_itself and not self.refusal(goal)

    def rule_under(self, question: Question) -> str | None:
        """Return the name of the rule that it hands over to under this question, if any."""
        return None if question.goal.has_threats else self._rule_without_threats

    def ignores_budget_under(self, goal: Question) -> bool:
        return self.ignores_budget

    def _threat_refusal(self, objectives: int, limits: int) -> str | None:
        """Return why it cannot pursue a goal with threats. A rule that can overrides this method
        and `_against_threats`."""
        return (
            f"{self.name} looks for the best mean of one output. For this goal, use the default "
            "policy, threats or ea."
        )

    def _pairing_refusal(self, paired: bool) -> str | None:
        if paired and not self._pairs:
            return (
                f"{self.name} assumes independent replications, so it does not go with "
                "common=True. Use paired or ocbas-shrunk."
            )
        return None

    @abstractmethod
    def _shares(self, estimates: Estimates) -> Floats:
        """Return the shares [design, episode] of the step, in any scale."""

    def _decide(
        self, estimates: Estimates, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Floats, Any]:
        """Return the shares and the next state. A rule that keeps a state overrides this."""
        return self._shares(estimates), None

    def _pursue(
        self, estimates: Estimates, aim: Aim, state: Any, episode_start: ArrayLike | None
    ) -> tuple[Floats, Any]:
        if refusal := self._pairing_refusal(len(aim.lead) > 0):
            raise InputError(refusal)
        if not self._aims:
            return self._decide(estimates, state, episode_start)
        take_aim(estimates, aim)
        shares, state = self._rule_for(aim)._decide(estimates, state, episode_start)
        if len(aim.lead):
            keep_level(shares, estimates, aim)
        return shares, state

    def _against_threats(self, estimates: Estimates, parts: ThreatColumns) -> Floats:
        return self._shares(estimates)

    def _respond(
        self,
        estimates: Estimates,
        goal: Aim | ThreatColumns | None,
        state: Any,
        episode_start: ArrayLike | None,
    ) -> tuple[Floats, Any]:
        """Return the shares [design, episode] in any scale, and the next state."""
        if goal is None:
            return self._decide(estimates, state, episode_start)
        if isinstance(goal, Aim):
            return self._pursue(estimates, goal, state, episode_start)
        limits = int(goal.limited[:, 0].sum())
        if refusal := self._threat_refusal(len(goal.limited) - limits, limits):
            raise InputError(refusal)
        return self._against_threats(estimates, goal), None

    @property
    def reads_the_study(self) -> bool:
        """Whether a live study may call `shares_for`. Not if a subclass has its own `predict`."""
        return type(self).predict is Policy.predict

    def shares_for(self, snapshot: Snapshot, state: Any, is_first: bool) -> tuple[Floats, Any]:
        """Return the shares [design] of a live study's next step, and the next state."""
        estimates, goal = inputs_of(snapshot)
        shares, state = self._respond(estimates, goal, state, np.array([is_first]))
        if self._needs_two_replications and estimates.replications.min() < 2:
            shares = (estimates.replications < 2).astype(np.float64)
        if estimates.single_design:
            shares = (np.arange(len(shares))[:, None] == shares.argmax()).astype(np.float64)
        return shares[:, 0], state

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Choose the action, as a Stable-Baselines3 model does.

        Args:
            observation: One observation, or a batch with one in each row.
            state: What the last call returned, or None at first. Most rules keep none.
            episode_start: For each row, whether its episode has just begun.
            deterministic: Ignored, since no rule draws random numbers.

        Returns:
            The action or actions, and the state to pass back in.

        Raises:
            InputError: If that is no observation, or the rule cannot pursue the goal that it shows.

        Example:
            >>> import gymnasium as gym
            >>> from ocbas_gym.policies import EA
            >>> shares, _ = EA().predict(gym.make("OCBAS-Uniform-v0").reset(seed=0)[0])
            >>> round(float(shares[0]), 3)
            0.1
        """
        array = np.asarray(observation, np.float32)
        layout = layout_of(array)
        if array.ndim > 2:
            raise InputError(f"Expected one observation or a batch, not shape {array.shape}.")
        columns = np.ascontiguousarray(array.T if array.ndim == 2 else array[:, None])
        estimates = unpack(columns[: layout.plain_width])
        if layout.has_deadline and self._heeds_deadline and not estimates.single_design:
            estimates = estimates._replace(cap=layout.read(columns, "cap").astype(np.float64))
        goal: Aim | ThreatColumns | None = None
        if layout.outputs:
            goal = layout.threat_columns(columns)
        elif layout.has_goal:
            goal = unpack_aim(columns[: layout.goal_width])
        shares, state = self._respond(estimates, goal, state, episode_start)
        action: Array = _action(shares, estimates.replications, self._needs_two_replications)
        if len(estimates.cap) and estimates.cap.min() < 1:
            z = layout.read(columns, "separation") if layout.outputs else separations(estimates)
            action = within_cap(action, z, estimates.cap)
        action = action.T
        if estimates.single_design:
            action = action.argmax(axis=1)
        return (action if array.ndim == 2 else action[0]), state

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@kernel
def _action(shares: Floats, replications: Floats, needs_two: bool) -> Floats32:
    """Normalise the shares. If any designs have fewer than two results, they split the step
    equally."""
    designs, episodes = shares.shape
    enough = 2.0 if needs_two else 0.0
    total = np.zeros(episodes)
    short = np.zeros(episodes)
    for design in range(designs):
        for episode in range(episodes):
            total[episode] += shares[design, episode]
            short[episode] += 1.0 if replications[design, episode] < enough else 0.0
    scale = np.empty(episodes)
    for episode in range(episodes):
        scale[episode] = 1 / (
            short[episode] if short[episode] > 0 else max(total[episode], NEAR_ZERO)
        )
    action = np.empty((designs, episodes), np.float32)
    for design in range(designs):
        for episode in range(episodes):
            waiting = 1.0 if replications[design, episode] < enough else 0.0
            share = waiting if short[episode] > 0 else shares[design, episode]
            action[design, episode] = share * scale[episode]
    return action
