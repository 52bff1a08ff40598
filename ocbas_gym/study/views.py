"""What a policy is shown of an observation, and what its action addresses."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ocbas_gym.study import contenders
from ocbas_gym.study.actions import action_space, shares_of
from ocbas_gym.study.columns import rows_of
from ocbas_gym.study.question import Question
from ocbas_gym.system.arrays import Floats32

_FLOAT32 = np.dtype(np.float32)


class DesignsView:
    """Every design, in the episode's order."""

    def __init__(self, designs: int, action: str, question: Question, episodes: int = 1) -> None:
        self._designs = designs
        self._action = action
        self._layout = question.layout
        self._choices = designs
        # The shape of an action that needs no conversion: one episode's float32 shares.
        self._ready_shape = (designs,) if action == "shares" else None

    def observation_space(self) -> spaces.Box[np.float32]:
        return self._layout.space(self._designs)

    def action_space(self) -> spaces.Space[Any]:
        return action_space(self._action, self._choices)

    def rows(self, columns: Floats32) -> Floats32:
        """What the policy sees, as [episode, feature]."""
        return rows_of(columns)

    row: Any = staticmethod(np.ndarray.ravel)  # the same for a batch of one, with no Python call

    def shares(self, actions: Any, batch_shape: tuple[int, ...], checked: bool = True) -> Floats32:
        """The answer to what was last shown, as [design, episode]. Unless `checked`, it may hold
        a NaN or an infinity, which the compiled step finds at less cost."""
        ready = type(actions) is np.ndarray and actions.shape == self._ready_shape
        if ready and not (checked or batch_shape) and actions.dtype is _FLOAT32:
            return actions.copy()[:, None]
        return shares_of(actions, self._action, self._choices, batch_shape, checked)


class ContendersView(DesignsView):
    """The leader and its closest rivals."""

    def __init__(self, designs: int, action: str, question: Question, episodes: int = 1) -> None:
        super().__init__(contenders.PLACES, action, question)
        self._show = question.layout.contenders
        self._targets = np.zeros((episodes, contenders.PLACES), np.int64)
        self._shares = np.zeros((designs, episodes), np.float32)

    def observation_space(self) -> spaces.Box[np.float32]:
        return self._layout.contenders_space

    def rows(self, columns: Floats32) -> Floats32:
        return self._show(columns, self._targets)

    def row(self, columns: Floats32) -> Floats32:
        return self._show(columns, self._targets)[0]

    def shares(self, actions: Any, batch_shape: tuple[int, ...], checked: bool = True) -> Floats32:
        if (
            not (checked or batch_shape)
            and type(actions) is np.ndarray
            and actions.dtype is _FLOAT32
            and actions.shape == self._ready_shape
        ):
            weights = actions[:, None]
        else:
            weights = shares_of(actions, self._action, self._choices, batch_shape, checked)
        contenders.design_shares(weights, self._targets, self._shares)
        return self._shares


VIEWS = {"designs": DesignsView, "contenders": ContendersView}
