"""An output transform that keeps very poor designs from dominating the fit near the answer."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.models.base import Focus
from ocbas_gym.support.arrays import Floats

_LINEAR_SHARE = 0.25  # of the designs that have run
_LEAST_WIDTH = 4.0  # standard deviations of a run. Less would flatter an unlucky mean


class OutputTransform(NamedTuple):
    """The identity from `low` to `high`, and logarithmic beyond."""

    low: float
    high: float
    width: float  # the distance beyond either end at which the slope has halved

    def forward(self, costs: Floats) -> Floats:
        inside, beyond = self._split(costs)
        return inside + self.width * np.sign(beyond) * np.log1p(np.abs(beyond))

    def slope(self, costs: Floats) -> Floats:
        return 1 / (1 + np.abs(self._split(costs)[1]))

    def inverse(self, values: Floats) -> Floats:
        inside, beyond = self._split(values)
        return inside + self.width * np.sign(beyond) * np.expm1(np.minimum(np.abs(beyond), 100))

    def _split(self, costs: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(costs, self.low, self.high)
        return inside, (costs - inside) / self.width


def transform_for(means: Floats, variances: Floats, focus: Focus) -> OutputTransform:
    """Return a transform that is linear over the means nearest to the limit, or else over the best
    ones. `variances` are those of one run."""
    if focus.limit is None:
        low = -np.inf
        high = max(float(np.quantile(means, _LINEAR_SHARE)), focus.worst)
        reach = high - means.min()
    else:
        reach = float(np.quantile(np.abs(means - focus.limit), _LINEAR_SHARE))
        low = focus.limit - reach
        high = focus.limit + reach
    inside = variances[(low <= means) & (means <= high)]
    noise = float(np.sqrt(np.median(inside))) if inside.size else 0.0
    width = max(reach, _LEAST_WIDTH * noise) or float(np.ptp(means)) or 1.0
    return OutputTransform(low, high, width)
