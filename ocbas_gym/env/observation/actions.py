"""The action space, and the check that turns any batch of actions into shares."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ocbas_gym.errors import InputError
from ocbas_gym.support.arrays import Array, Floats32


def action_space(kind: str, designs: int) -> spaces.Space[Any]:
    if kind == "design":
        return spaces.Discrete(designs)
    return spaces.Box(-1.0, 1.0, (designs,), np.float32)


def shares_of(
    actions: Any, kind: str, designs: int, batch: tuple[int, ...], checked: bool
) -> Floats32:
    """Convert actions to shares [design, episode]. `batch` is () for one, and (episodes,) for
    several."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"An action must be an array of numbers, not {actions!r:.80}.")
    shape = batch if kind == "design" else (*batch, designs)
    if array.shape != shape:
        meaning = "one design's index" if kind == "design" else "a share for each design"
        raise InputError(
            f"The action has shape {array.shape}, but action={kind!r} takes shape {shape}: "
            f"{meaning}."
        )
    if kind == "design":
        return _one_hot(array.reshape(-1), designs)
    columns = array.T if batch else array[:, None]
    if array.dtype != np.float32:
        with np.errstate(all="ignore"):  # a share too large for float32 is refused below
            columns = columns.astype(np.float32)
    columns = np.ascontiguousarray(columns)
    if checked and not np.isfinite(columns).all():
        design, episode = np.argwhere(~np.isfinite(columns))[0]
        share = "NaN" if np.isnan(columns[design, episode]) else "infinite"
        raise InputError(f"The action's share for design {design} is {share}; it must be finite.")
    return columns


def _one_hot(chosen: Array, designs: int) -> Floats32:
    matches = chosen == np.arange(designs)[:, None]
    if np.count_nonzero(matches) != len(chosen):
        wrong = chosen[~matches.any(axis=0)][0]
        raise InputError(
            f"The action is {'NaN' if np.isnan(wrong) else wrong}; "
            f"it must be a design's index, from 0 to {designs - 1}."
        )
    return matches.astype(np.float32)
