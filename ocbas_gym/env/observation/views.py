"""The views: what a policy is shown of an observation, and what its action refers to."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ocbas_gym.env.observation import contenders
from ocbas_gym.env.observation.actions import action_space, shares_of
from ocbas_gym.env.observation.columns import rows_of
from ocbas_gym.env.observation.layout import layout_for
from ocbas_gym.env.observation.threat_contenders import contenders_for_threats
from ocbas_gym.inference.question import Question
from ocbas_gym.support.arrays import Floats32, Ints

_FLOAT32 = np.dtype(np.float32)


class DesignsView:
    """Shows every design, in the episode's order."""

    def __init__(self, designs: int, action: str, question: Question, episodes: int = 1) -> None:
        self._action = action
        self.layout = layout_for(question, designs)
        self._choices = designs
        # The shape of an action that needs no conversion: one episode's float32 shares.
        self._ready_shape = (designs,) if action == "shares" else None

    def observation_space(self) -> spaces.Box[np.float32]:
        return self.layout.space()

    def action_space(self) -> spaces.Space[Any]:
        return action_space(self._action, self._choices)

    def rows(self, columns: Floats32) -> Floats32:
        """Return what the policy sees, as [episode, feature]."""
        return rows_of(columns)

    row: Any = staticmethod(np.ndarray.ravel)  # the same for a batch of one, with no Python call

    def shares(self, actions: Any, batch_shape: tuple[int, ...], checked: bool = True) -> Floats32:
        """Convert actions to shares [design, episode]. Unless they are `checked`, they may contain
        NaN or infinity, which the compiled step detects at less cost."""
        ready = type(actions) is np.ndarray and actions.shape == self._ready_shape
        if ready and not (checked or batch_shape) and actions.dtype is _FLOAT32:
            return actions.copy()[:, None]
        return shares_of(actions, self._action, self._choices, batch_shape, checked)


class ContendersView(DesignsView):
    """Shows the leader and its closest rivals."""

    def __init__(self, designs: int, action: str, question: Question, episodes: int = 1) -> None:
        super().__init__(contenders.PLACES, action, question)
        self.layout = layout_for(question, designs)
        self._show = contenders.contenders if question.plain else self._of_any_layout
        self._targets = np.zeros((episodes, contenders.PLACES), np.int64)
        self._shares = np.zeros((designs, episodes), np.float32)

    def observation_space(self) -> spaces.Box[np.float32]:
        return contenders.space(contenders.WIDTH + self.layout.has_deadline)

    def _of_any_layout(self, columns: Floats32, targets: Ints) -> Floats32:
        layout = self.layout
        if layout.outputs:
            view = contenders_for_threats(layout, columns, targets)
        elif layout.has_goal:
            view = contenders.contenders_for_goal(columns[: layout.goal_width], targets)
        else:
            view = contenders.contenders(columns[: layout.plain_width], targets)
        return np.column_stack((view, layout.read(columns, "cap"))) if layout.has_deadline else view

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


class AskingView(DesignsView):
    """Wraps a flat view, and appends a flag that says whether the next action is the answer."""

    def __init__(self, inner: DesignsView) -> None:
        self._inner = inner
        self.layout = inner.layout

    def observation_space(self) -> spaces.Box[np.float32]:
        inner = self._inner.observation_space()
        return spaces.Box(np.append(inner.low, np.float32(0)), np.append(inner.high, np.float32(1)))

    def action_space(self) -> spaces.Space[Any]:
        return self._inner.action_space()

    def rows(self, columns: Floats32) -> Floats32:
        return np.column_stack((self._inner.rows(columns[:-1]), columns[-1]))

    def row(self, columns: Floats32) -> Floats32:
        return self.rows(columns)[0]

    def shares(self, actions: Any, batch_shape: tuple[int, ...], checked: bool = True) -> Floats32:
        return self._inner.shares(actions, batch_shape, checked)


FLAT_VIEWS = {"designs": DesignsView, "contenders": ContendersView}
VIEWS = *FLAT_VIEWS, "table"
