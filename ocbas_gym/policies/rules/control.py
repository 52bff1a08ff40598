"""The controls for view="contenders": what the view achieves with no learning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.env.observation.contenders import PLACES
from ocbas_gym.support.arrays import Floats32


class EqualContenders:
    """Splits every step equally over the places."""

    name = "contenders-ea"
    summary = "equal shares for the leader and its four closest rivals"
    grant = "time"
    action = "shares"
    view = "contenders"
    trained_on = ()

    def predict(self, observation: ArrayLike, *_: Any, **__: Any) -> tuple[Floats32, None]:
        return np.full((*np.shape(observation)[:-1], PLACES), 1 / PLACES, np.float32), None


class FirstContender(EqualContenders):
    """Gives every step to place 0.

    Under constraints or several objectives the places are in order of weight, so the view has then
    already made a good rule's decision.
    """

    name = "contenders-first"
    summary = "every step to the first place of the contenders view"

    def predict(self, observation: ArrayLike, *_: Any, **__: Any) -> tuple[Floats32, None]:
        shares = np.zeros((*np.shape(observation)[:-1], PLACES), np.float32)
        shares[..., 0] = 1
        return shares, None
