"""Correlation between successive runs, as on a machine that has slow spells.

A run's result is modelled as its design's mean, plus a level that follows a first-order
autoregression over the runs, plus independent noise. docs/methods/drift.md has the method.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Floats, Ints

SUSPECTED = 2.0  # a z score, above which a confidence must also hold with drift allowed for
ESTABLISHED = 4.0  # a z score, above which the means are adjusted
_FEWEST_PAIRS = 8
# Adaptive sampling repeats lucky designs, whose results then rise together. For each design, that
# adds up to this much of a variance to the sum of the products of successive residuals.
_REGRESSION_TO_THE_MEAN = 0.3
_CORRELATIONS = 0.6, 0.9, 0.97, 0.99, 0.998  # of the level, from one run to the next
_VARIANCE_RATIOS = 0.05, 0.2, 0.7, 2.5, 10.0, 40.0, 200.0  # the level's, over the noise's
_FITTED_RUNS = 20_000
_PROBES = 64  # groups of designs, whose precisions are found together
_FEWEST_EACH_SIDE = 5  # runs of a design, before and after a change
_CLEAR_CHANGE = 5.0  # standard errors


class RunSequence(NamedTuple):
    """One output's results, in the order in which their runs began."""

    design: Ints
    number: Ints  # of the replication
    cost: Floats

    def means(self, values: Floats) -> Floats:
        """Return for each run the mean of these values over its design's runs."""
        counts = np.maximum(np.bincount(self.design), 1)
        return (np.bincount(self.design, values) / counts)[self.design]


class DriftEvidence(NamedTuple):
    z: float
    is_proportional: bool = False  # whether the level multiplies the results, or is added to them


def evidence_of_drift(series: RunSequence, shares_seeds: bool) -> DriftEvidence:
    """Test whether successive residuals are correlated.

    Runs of the same replication number may share their random inputs, so such pairs do not count.
    If the study `shares_seeds`, each pair of numbers counts only once.
    """
    design, number, cost = series
    pairs = np.flatnonzero(number[1:] != number[:-1])
    if shares_seeds:
        low, high = np.sort([number[pairs], number[pairs + 1]], axis=0)
        pairs = pairs[np.unique(low + 1j * high, return_index=True)[1]]
    if len(pairs) < _FEWEST_PAIRS:
        return DriftEvidence(0.0)
    mean = series.means(cost)
    counts = np.bincount(design)
    # Two residuals of one design have a covariance of minus its variance over its number of runs.
    bias = (design[pairs] == design[pairs + 1]) / np.maximum(counts - 1, 1)[design[pairs]]
    selection = _REGRESSION_TO_THE_MEAN * np.count_nonzero(counts > 1) * len(pairs) / len(cost)

    def z_of(residuals: Floats) -> float:
        residuals = residuals / (np.abs(residuals).max() or 1.0)
        variance = series.means(residuals**2)
        products = residuals[pairs] * residuals[pairs + 1] + bias * variance[pairs]
        excess = products.sum() - selection * variance.mean()
        # An outlier offsets its design's other residuals alike, and may have no neighbour of them.
        spread = max(products @ products, variance[pairs] @ variance[pairs + 1])
        return float(excess / (np.sqrt(spread) or 1.0))

    residuals = np.where(np.abs(cost - mean) > 1e-12 * np.abs(mean), cost - mean, 0.0)
    found = DriftEvidence(z_of(residuals))
    if cost.min() > 0 or cost.max() < 0:
        return max(found, DriftEvidence(z_of(residuals / mean), is_proportional=True))
    return found


class _Covariance:
    """The covariance of a series of residuals, in units of the variance of the noise."""

    def __init__(self, runs: int, correlation: float, variance_ratio: float) -> None:
        from scipy.linalg import lapack

        self._lapack = lapack
        self.drift_share = variance_ratio / (1 + variance_ratio)
        innovation = variance_ratio * (1 - correlation**2)
        diagonal = np.full(runs, 1 + (1 + correlation**2) / innovation)
        diagonal[[0, -1]] = 1 + 1 / innovation
        self._factors = lapack.dpttrf(diagonal, np.full(runs - 1, -correlation / innovation))[:2]
        of_the_level = runs * np.log(innovation) - np.log1p(-(correlation**2))
        self._log_determinant = np.log(self._factors[0]).sum() + of_the_level

    def solve(self, residuals: Floats) -> Floats:
        """Multiply by the inverse covariance, which takes away the smoothed level."""
        return residuals - self._lapack.dpttrs(*self._factors, residuals)[0]

    def deviance(self, residuals: Floats) -> float:
        """Return -2 log likelihood, up to a constant, at the best variance of the noise."""
        return len(residuals) * np.log(residuals @ self.solve(residuals)) + self._log_determinant


def _fitted_covariance(residuals: Floats) -> _Covariance:
    latest = residuals[-_FITTED_RUNS:] if residuals[-_FITTED_RUNS:].any() else residuals
    latest = latest / np.abs(latest).max()
    best = min(
        itertools.product(_CORRELATIONS, _VARIANCE_RATIOS),
        key=lambda parameters: _Covariance(len(latest), *parameters).deviance(latest),
    )
    return _Covariance(len(residuals), *best)


def _precisions(design: Ints, covariance: _Covariance) -> Floats:
    """Return the precision of each design's mean, given the others'. With more designs than probes
    it errs low."""
    products = np.empty(len(design))
    for probe in range(min(design.max() + 1, _PROBES)):
        is_probed = design % _PROBES == probe
        products[is_probed] = covariance.solve(is_probed.astype(np.float64))[is_probed]
    return np.bincount(design, products).astype(np.float64)


def _shifts(design: Ints, residuals: Floats, covariance: _Covariance, precision: Floats) -> Floats:
    """Return how far generalised least squares moves each design's mean."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, cg

    def projected(values: Floats) -> Floats:
        return np.bincount(design, covariance.solve(values)).astype(np.float64)

    normal = LinearOperator((len(precision),) * 2, lambda x: projected(x[design]), dtype=float)
    shifts: Floats = cg(normal, projected(residuals), maxiter=300, M=diags_array(1 / precision))[0]
    return shifts


def without_drift(series: RunSequence, is_proportional: bool, for_comparing: bool = True) -> Floats:
    """Return pseudo-values, which can be treated as independent results.

    A design's pseudo-values have its generalised least squares estimate as their mean, and that
    estimate's variance as the variance of their mean. The average level is uncertain too, but it
    moves all designs alike, so it is left out of values that are `for_comparing`.
    """
    series = series._replace(design=np.unique(series.design, return_inverse=True)[1])
    design, _, cost = series
    mean = series.means(cost)
    unit = np.abs(cost - mean).max()
    for _ in range(2):  # the first pass gives better residuals to fit the covariance to
        scale = mean if is_proportional else np.full(len(cost), unit)
        residuals = (cost - mean) / scale
        covariance = _fitted_covariance(residuals)
        precision = _precisions(design, covariance)
        shifts = _shifts(design, residuals, covariance, precision)[design]
        noise = covariance.solve(residuals - shifts)
        mean = mean + scale * (shifts + (residuals - shifts).mean())
    middle = (np.arange(len(cost)) == len(cost) // 2).astype(np.float64)
    noise /= np.sqrt(middle @ covariance.solve(middle))
    # The other designs' means are estimates too, which matters more the stronger the drift is.
    variance = (1 + covariance.drift_share) / precision
    if not for_comparing:
        variance += 1 / covariance.solve(np.ones(len(cost))).sum()
    deviations = scale * noise * np.sqrt(np.bincount(design) * variance)[design]
    return mean + deviations - series.means(deviations)


def uneven_change(series: RunSequence, is_proportional: bool, tolerance: float) -> int | None:
    """Return the number of runs after which the designs' means moved by clearly different amounts,
    if they did. No common level explains that, so the model itself is likely to have changed."""
    if len(series.cost) < 4 * _FEWEST_EACH_SIDE:
        return None
    series = series._replace(design=np.unique(series.design, return_inverse=True)[1])
    residuals = series.cost - series.means(series.cost)
    before = np.arange(1, len(residuals))
    steps = residuals.cumsum()[:-1] ** 2 / (before * before[::-1])
    change = int(steps.argmax()) + 1
    halves = series._replace(design=2 * series.design + (np.arange(len(residuals)) >= change))
    if not _moves_unevenly(halves, tolerance):
        return None
    adjusted = halves._replace(cost=without_drift(halves, is_proportional))
    return change if _moves_unevenly(adjusted, tolerance) else None


def _moves_unevenly(halves: RunSequence, tolerance: float) -> bool:
    """Design d's earlier runs are labelled 2d, and its later runs 2d + 1."""
    size = 2 * (halves.design.max() // 2 + 1)
    columns = None, halves.cost, (halves.cost - halves.means(halves.cost)) ** 2
    sums = np.array([np.bincount(halves.design, each, size).reshape(-1, 2) for each in columns])
    counts, totals, scatter = sums[:, sums[0].min(axis=1) >= _FEWEST_EACH_SIDE]
    old, new = (totals / counts).T
    dof = counts.sum(axis=1) - 2
    pooled = scatter.sum(axis=1) / dof * (1 / counts).sum(axis=1)
    welch = (scatter / (counts - 1) / counts).sum(axis=1)  # larger if a short half has an outlier
    variance = np.maximum(pooled, welch)
    if len(old) < 2 or not variance.all():
        return False
    for scale in (np.ones(len(old)), old) if old.all() else (np.ones(len(old)),):
        common = np.average((new - old) / scale, weights=scale**2 / variance)
        unexplained = new - old - common * scale
        z = np.sqrt(dof * np.log1p(unexplained**2 / variance / dof))
        if not ((z > _CLEAR_CHANGE) & (np.abs(unexplained) > tolerance)).any():
            return False
    return True
