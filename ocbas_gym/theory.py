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
from ocbas_gym.system.arrays import Floats

__all__ = ["apcs", "gaussian_limit_cdf", "posterior_cdf", "replications_pmf", "replications_tail"]

TimePmf: TypeAlias = Mapping[int, float] | ArrayLike
_NEGLIGIBLE = 1e-30


def _checked(time_pmf: TimePmf) -> Floats:
    """Probabilities indexed by time - 1."""
    if isinstance(time_pmf, Mapping):
        chances = {whole("A time", t, 1, limits.THEORY_TIME): p for t, p in time_pmf.items()}
        time_pmf = [chances.get(time, 0.0) for time in range(1, max(chances, default=0) + 1)]
    pmf = per_design("time_pmf", time_pmf, low=0)
    if abs(pmf.sum() - 1) > 1e-6:
        raise InputError(f"time_pmf must sum to 1, not {pmf.sum():g}.")
    return pmf / pmf.sum()


def replications_tail(time_pmf: TimePmf, time: float) -> Floats:
    """Lemma 1: P(n ≥ c) = P(t₁ + … + t_c ≤ time), for c = 0, 1, … until it is 0."""
    pmf, last = _checked(time_pmf), math.floor(number("time", time, 0, limits.THEORY_TIME))
    tail = [1.0]
    earliest, ends = 0, np.ones(1)  # the law of the c-th replication's end, from `earliest` on
    while ends.size:
        ends = np.convolve(ends, pmf)[: last - earliest]
        tail.append(min(float(ends.sum()), tail[-1]))
        likely = np.flatnonzero(ends > _NEGLIGIBLE)
        if not likely.size:
            break
        earliest, ends = earliest + 1 + likely[0], ends[likely[0] : likely[-1] + 1]
    return np.array([*tail[:-1], 0.0])


def replications_pmf(time_pmf: TimePmf, time: float) -> Floats:
    """Lemma 2: P(n = c) = P(n ≥ c) - P(n ≥ c + 1), for c = 0, 1, …"""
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

    `prior_cdf` is G⁰. It is needed only if `time` may finish no replication.
    """
    points, counts = np.asarray(x, np.float64), replications_pmf(time_pmf, time)
    z = (points - number("mean", mean, -limits.MAGNITUDE)) / positive("std", std)
    cdf = np.zeros_like(z)
    for count in np.flatnonzero(counts[1:]) + 1:
        cdf += counts[count] * ndtr(z * math.sqrt(count))
    if prior_cdf is not None:
        return cdf + counts[0] * np.asarray(prior_cdf(points))
    if counts[0] > 1e-12:
        raise InputError(
            f"A time of {time:g} finishes no replication with probability {counts[0]:.3g}, so "
            "Theorem 1 needs prior_cdf."
        )
    return cdf


def gaussian_limit_cdf(
    x: ArrayLike, mean: float, std: float, time_pmf: TimePmf, time: float
) -> Floats:
    """Lemma 3: for a long time, G is close to N(mean, std² μ / time), μ being the mean time."""
    pmf = _checked(time_pmf)
    mean_time = pmf @ np.arange(1, len(pmf) + 1)
    error = positive("std", std) * math.sqrt(mean_time / positive("time", time))
    return ndtr((np.asarray(x, np.float64) - number("mean", mean, -limits.MAGNITUDE)) / error)


def apcs(means: ArrayLike, variances: ArrayLike, mean_times: ArrayLike, times: ArrayLike) -> float:
    """1 - Σ_{i≠b} Φ(-δ_i / σ_bi), where σ_bi² = σ_b² μ_b / T_b + σ_i² μ_i / T_i.

    The Bonferroni bound on the PCS when design i has had `times[i]`. It can be negative.
    """
    mean = per_design("means", means)
    designs, best, least = design_count(len(mean)), mean.argmin(), 1 / limits.MAGNITUDE
    variance = per_design("variances", variances, designs, low=0)
    mean_time = per_design("mean_times", mean_times, designs, low=least)
    errors = variance * mean_time / per_design("times", times, designs, low=least)
    spread = np.maximum(np.sqrt(errors + errors[best]), least)
    return float(1 - np.delete(ndtr((mean[best] - mean) / spread), best).sum())
