"""The control for view="contenders": what the view achieves with no learning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym.observation.contenders import PLACES
from ocbas_gym.system.arrays import Floats32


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
