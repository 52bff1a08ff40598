"""The paper's Theorem 2: the split of time that asymptotically maximises the APCS."""

import numpy as np
from numpy.typing import ArrayLike

from ocbas_gym import limits
from ocbas_gym.errors import design_count, number, per_design, positive
from ocbas_gym.inference.beliefs.one_output.estimates import TINY
from ocbas_gym.policies.targets import top_up, top_up_capped
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.compiling.jit import kernel
from ocbas_gym.support.compiling.same_math import index


@kernel
def theorem2(gap: Floats, variance: Floats, mean_time: Floats, best: Ints) -> Floats:
    """Return the ratios of the times T, as [design, episode].

    T_i = σ_i² μ_i / δ_i²                        (3)
    T_b = sqrt(σ_b² μ_b Σ T_i² / (σ_i² μ_i))     (4), where T_i² / (σ_i² μ_i) = T_i / δ_i²
    """
    designs, episodes = gap.shape
    time = np.empty((designs, episodes))
    rivals = np.zeros(episodes)
    for i in range(designs):
        for episode in range(episodes):
            closeness = 1 / (gap[i, episode] * gap[i, episode])
            time[i, episode] = variance[i, episode] * mean_time[i, episode] * closeness
            rivals[episode] += time[i, episode] * closeness if i != best[episode] else 0.0
    for episode in range(episodes):
        b = index(best[episode])
        time[b, episode] = np.sqrt(variance[b, episode] * mean_time[b, episode] * rivals[episode])
    return time


def allocate(
    means: ArrayLike,
    variances: ArrayLike,
    mean_times: ArrayLike,
    budget: float,
    spent: ArrayLike | None = None,
    deadline: float | None = None,
) -> Floats:
    """Split more time among designs by Theorem 2. The smallest mean is best.

    Args:
        means: Each design's mean.
        variances: The variance of one replication of each design, or one number for all.
        mean_times: The mean time of one replication of each design, or one number for all.
        budget: The time to split.
        spent: The time that each design has already had. One that is past its target gets nothing,
            and the others share the budget in the theorem's ratios.
        deadline: The most further time that any one design may get, as when each has a machine of
            its own. The others are filled up, and what none can take is left unspent.

    Returns:
        The further time for each design.

    Raises:
        InputError: If a number is out of range, or the lengths differ.

    Example:
        >>> allocate(means=[0, 1], variances=1, mean_times=[1, 4], budget=300).round().tolist()
        [100.0, 200.0]
    """
    mean = per_design("means", means)
    designs = design_count(len(mean))
    variance = per_design("variances", variances, designs, low=0)
    time = per_design("mean_times", mean_times, designs, low=1 / limits.MAGNITUDE)
    held = per_design("spent", 0 if spent is None else spent, designs, low=0)
    amount = np.array([number("budget", budget)])

    def relative(values: Floats, floor: float) -> Floats:  # the ratios do not depend on the units
        return np.maximum(values / (values.max() or 1.0), floor).reshape(designs, 1)

    weights = theorem2(
        relative(mean - mean.min(), TINY),
        relative(variance, TINY**2),
        relative(time, TINY),
        np.array([mean.argmin()]),
    )
    if deadline is None:
        return top_up(weights, held.reshape(designs, 1), amount).ravel()
    most = np.array([positive("deadline", deadline)])
    return top_up_capped(weights, held.reshape(designs, 1), amount, most).ravel()
