"""Section III of the paper, for a given law of replication time.

As in the paper, a replication takes a whole number of time units. `time_pmf` is a mapping from
times to their probabilities, or the probabilities of the times 1, 2, 3, … in order.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ocbas_gym import limits
from ocbas_gym.errors import InputError, design_count, number, per_design, positive, whole
from ocbas_gym.support.arrays import Floats

__all__ = ["apcs", "gaussian_limit_cdf", "posterior_cdf", "replications_pmf", "replications_tail"]

TimePmf: TypeAlias = Mapping[int, float] | ArrayLike
_NEGLIGIBLE = 1e-30
_ROUNDING = 1e-6  # of a sum of probabilities that were typed in
_IMPOSSIBLE = 1e-12


def _checked(time_pmf: TimePmf) -> Floats:
    """Return the validated probabilities, indexed by time - 1."""
    if isinstance(time_pmf, Mapping):
        chances = {whole("A time", t, 1, limits.THEORY_TIME): p for t, p in time_pmf.items()}
        time_pmf = [chances.get(time, 0.0) for time in range(1, max(chances, default=0) + 1)]
    pmf = per_design("time_pmf", time_pmf, low=0)
    if abs(pmf.sum() - 1) > _ROUNDING:
        raise InputError(f"time_pmf must sum to 1, not {pmf.sum():g}.")
    return pmf / pmf.sum()


def replications_tail(time_pmf: TimePmf, time: float) -> Floats:
    """Lemma 1: the probability of finishing at least c replications, P(t₁ + … + t_c ≤ time).

    Args:
        time_pmf: The law of a replication's time: a mapping from whole times to their
            probabilities, or the probabilities of 1, 2, 3, … in order.
        time: The time that the design is granted.

    Returns:
        That probability for c = 0, 1, … until it is 0.

    Example:
        >>> replications_tail({1: 0.5, 2: 0.5}, time=2).tolist()
        [1.0, 1.0, 0.25, 0.0]
    """
    pmf = _checked(time_pmf)
    last = math.floor(number("time", time, 0, limits.THEORY_TIME))
    tail = [1.0]
    earliest = 0
    ends = np.ones(1)  # the law of the c-th replication's end, from `earliest` on
    while ends.size:
        ends = np.convolve(ends, pmf)[: last - earliest]
        tail.append(min(float(ends.sum()), tail[-1]))
        likely = np.flatnonzero(ends > _NEGLIGIBLE)
        if not likely.size:
            break
        earliest = earliest + 1 + likely[0]
        ends = ends[likely[0] : likely[-1] + 1]
    return np.array([*tail[:-1], 0.0])


def replications_pmf(time_pmf: TimePmf, time: float) -> Floats:
    """Lemma 2: the probability of finishing exactly c replications, P(n ≥ c) - P(n ≥ c + 1).

    Args:
        time_pmf: The law of a replication's time: a mapping from whole times to their
            probabilities, or the probabilities of 1, 2, 3, … in order.
        time: The time that the design is granted.

    Returns:
        That probability for c = 0, 1, …

    Example:
        >>> replications_pmf({1: 0.5, 2: 0.5}, time=2).tolist()
        [0.0, 0.75, 0.25]
    """
    return 0.0 - np.diff(replications_tail(time_pmf, time))


def posterior_cdf(
    x: ArrayLike,
    mean: float,
    std: float,
    time_pmf: TimePmf,
    time: float,
    prior_cdf: Callable[[Floats], ArrayLike] | None = None,
) -> Floats:
    """Theorem 1: G(x) = Σ_c Φ((x - mean) / (std / √c)) P(n = c) + G⁰(x) P(n = 0).

    Args:
        x: The point or points at which to evaluate it.
        mean: The design's true mean.
        std: The standard deviation of one replication.
        time_pmf: The law of a replication's time: a mapping from whole times to their
            probabilities, or the probabilities of 1, 2, 3, … in order.
        time: The time that the design is granted.
        prior_cdf: G⁰. It is needed only if `time` may finish no replication.

    Returns:
        G(x).

    Raises:
        InputError: If `prior_cdf` is needed and not given.

    Example:
        >>> round(float(posterior_cdf(1, mean=0, std=2, time_pmf={5: 1}, time=20)), 4)
        0.8413
    """
    points = np.asarray(x, np.float64)
    counts = replications_pmf(time_pmf, time)
    z = (points - number("mean", mean, -limits.MAGNITUDE)) / positive("std", std)
    cdf = np.zeros_like(z)
    for count in np.flatnonzero(counts[1:]) + 1:
        cdf += counts[count] * ndtr(z * math.sqrt(count))
    if prior_cdf is not None:
        return cdf + counts[0] * np.asarray(prior_cdf(points))
    if counts[0] > _IMPOSSIBLE:
        raise InputError(
            f"A time of {time:g} finishes no replication with probability {counts[0]:.3g}, so "
            "Theorem 1 needs prior_cdf."
        )
    return cdf


def gaussian_limit_cdf(
    x: ArrayLike, mean: float, std: float, time_pmf: TimePmf, time: float
) -> Floats:
    """Lemma 3: for a long time, G is close to N(mean, std² μ / time), μ being the mean time.

    Args:
        x: The point or points at which to evaluate it.
        mean: The design's true mean.
        std: The standard deviation of one replication.
        time_pmf: The law of a replication's time: a mapping from whole times to their
            probabilities, or the probabilities of 1, 2, 3, … in order.
        time: The time that the design is granted.

    Returns:
        That Gaussian's distribution function at x.

    Example:
        >>> round(float(gaussian_limit_cdf(1, mean=0, std=2, time_pmf={5: 1}, time=20)), 4)
        0.8413
    """
    pmf = _checked(time_pmf)
    mean_time = pmf @ np.arange(1, len(pmf) + 1)
    error = positive("std", std) * math.sqrt(mean_time / positive("time", time))
    return ndtr((np.asarray(x, np.float64) - number("mean", mean, -limits.MAGNITUDE)) / error)


def apcs(means: ArrayLike, variances: ArrayLike, mean_times: ArrayLike, times: ArrayLike) -> float:
    """The approximate PCS: 1 - Σ_{i≠b} Φ(-δ_i / σ_bi), where σ_bi² = σ_b² μ_b / T_b + σ_i² μ_i /
    T_i.

    Args:
        means: Each design's mean. The smallest is best.
        variances: The variance of one replication of each design, or one number for all.
        mean_times: The mean time of one replication of each design, or one number for all.
        times: The time that each design is granted, or one number for all.

    Returns:
        Bonferroni's lower bound on the PCS. It can be negative.

    Example:
        >>> round(apcs(means=[0, 1], variances=1, mean_times=10, times=20), 4)
        0.8413
    """
    mean = per_design("means", means)
    designs = design_count(len(mean))
    best = mean.argmin()
    least = 1 / limits.MAGNITUDE
    variance = per_design("variances", variances, designs, low=0)
    mean_time = per_design("mean_times", mean_times, designs, low=least)
    of_means = variance * mean_time / per_design("times", times, designs, low=least)
    spread = np.maximum(np.sqrt(of_means + of_means[best]), least)
    return float(1 - np.delete(ndtr((mean[best] - mean) / spread), best).sum())
