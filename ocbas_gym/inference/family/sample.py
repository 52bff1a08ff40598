"""What a prior is fitted to."""

from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Floats

_RADII = 2.0 ** np.arange(-6, 3)  # as multiples of the costs' range
_RANK = 32  # of the Gaussian by which a transform is judged


class TrainingSample(NamedTuple):
    """Some training instances. An entry is NaN where an instance lacks the design."""

    costs: Floats  # [instance, design]: the true means
    runs: Floats  # [run, instance, design]: the costs of a few runs, and their `times`
    times: Floats
    weights: Floats  # [instance]. They sum to 1, and near copies have less


class Compression(NamedTuple):
    """The transform asinh((cost - origin) / radius). Beyond the radius it is like a logarithm."""

    origin: float
    radius: float

    def forward(self, costs: Floats) -> Floats:
        return np.arcsinh((costs - self.origin) / self.radius)

    def inverse(self, values: Floats) -> Floats:
        return self.origin + self.radius * np.sinh(values)

    def slope(self, costs: Floats) -> Floats:
        return 1 / np.hypot(costs - self.origin, self.radius)


def compression_for(costs: Floats) -> Compression:
    """Return the transform under which the `costs` [instance, design] are likeliest as Gaussians.

    That is the method of Box and Cox (1964). It tames a cliff, and leaves Gaussian costs alone.
    """
    low = float(np.nanmin(costs))
    span = float(np.nanmax(costs)) - low or 1.0
    filled = np.where(np.isnan(costs), np.nanmean(costs, axis=0), costs)[:500]
    rank = min(_RANK, len(filled) // 4, filled.shape[1] // 2)

    def log_likelihood(transform: Compression) -> float:
        values = transform.forward(filled)
        variances = np.linalg.svdvals(values - values.mean(axis=0)) ** 2 + 1e-300
        rest = filled.shape[1] - rank
        spread = np.log(variances[:rank]).sum() + rest * np.log(variances[rank:].sum())
        return float(np.log(transform.slope(filled)).sum(axis=1).mean() - spread / 2)

    origins = {low, min(low, 0.0)}
    each = [Compression(origin, span * x) for origin in origins for x in _RADII.tolist()]
    return max(sorted(each), key=log_likelihood)
