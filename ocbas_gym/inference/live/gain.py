"""The gain of the choice over the baseline, allowing for the luck that helped it to be chosen.

docs/methods/verdict.md has the method, and how well it holds.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ocbas_gym.engine.tally import Statistics, statistics
from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.beliefs.selection import quantile_after_selection, rivals_and_variance
from ocbas_gym.inference.goals.verdict import Verdict
from ocbas_gym.inference.live.results import Results
from ocbas_gym.support.arrays import Floats

_FEWEST_PAIRS = 6  # for a paired comparison
_ITERATIONS = 15  # each of which at least halves the error


class Gain(NamedTuple):
    """How much better the choice is than the baseline, in one objective, with a 95% interval.

    It is positive if the choice is better, whether the objective is minimised or maximised. The
    percentages are of the baseline's mean, and are NaN if that may be zero or has the other sign.
    """

    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    percent: float = math.nan
    percent_low: float = math.nan
    percent_high: float = math.nan


class Comparison(NamedTuple):
    design: int  # of the chosen designs, the one that is compared with the baseline
    gains: dict[str, Gain]  # by objective


class _Samples(NamedTuple):
    """The costs of the choice and of the baseline: [2] for each array."""

    counts: Floats
    means: Floats
    variances: Floats  # of one run
    covariance: float = 0.0  # of the two means

    def margin(self, rivals: float, weight: float = 1.0) -> float:
        """Return half of the interval for the first mean less `weight` times the second."""
        quantiles = np.array([quantile_after_selection(rivals, count) for count in self.counts])
        parts = np.array([1, weight**2]) * self.variances / self.counts
        variance = max(parts.sum() - 2 * weight * self.covariance, 0.0)
        return float(np.sqrt(variance * (quantiles**2 @ parts) / parts.sum()))


def compare(results: Results, verdict: Verdict, baseline: int) -> Comparison | None:
    """Compare the best design with the baseline. Of a Pareto set, take the member whose smallest
    gain is largest, in standard deviations between the designs."""
    if not (verdict.size and results.replications[baseline]):
        return None
    objectives = results.question.goal.objectives
    each = [statistics(measured.tally, 0, 1.0) for measured in results.measured[: len(objectives)]]
    members = verdict.chosen[: None if len(objectives) > 1 else 1]
    design = int(members[0])
    if len(members) > 1:
        means = np.nan_to_num([own.means[np.append(members, baseline)] for own in each])
        gains = (means[:, -1:] - means[:, :-1]) / np.maximum(means.std(axis=1), 1e-300)[:, None]
        design = int(members[gains.min(axis=0).argmax()])
    gains_by_name = {
        output.name: _gain(
            results,
            index,
            each[index],
            design,
            baseline,
            len(members) - 1,
            verdict.is_by_predictions,
        )
        for index, output in enumerate(objectives)
    }
    return Comparison(design, gains_by_name)


def _gain(
    results: Results,
    output: int,
    own: Statistics,
    choice: int,
    baseline: int,
    members: int,
    by_predictions: bool,
) -> Gain:
    """`members` counts the other designs that the choice was picked from, whatever their means."""
    both = [choice, baseline]
    counts, means, variances = (column[both].astype(np.float64) for column in own[:3])
    if choice == baseline:
        return Gain(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if results.table.exact[output]:
        return _with_percentages(Gain(*[means[1] - means[0]] * 3), means)
    if counts.min() < ENOUGH:
        return _with_percentages(Gain(means[1] - means[0]), means)

    rivals, variances[0] = rivals_and_variance(own, choice)
    if not variances[0] > 0 and not variances[1] > 0:  # which does not show that there is no noise
        return _with_percentages(Gain(means[1] - means[0]), means)
    samples = _Samples(counts, means, np.where(variances > 0, variances, np.nanmax(variances)))
    ahead = _close_rivals(own, choice, samples)[0] if by_predictions else 0.0
    rivals = rivals / (1 + ahead) + members
    paired = _paired(results, output, choice, baseline) if results.question.common else None
    if paired and 0 < paired.margin(rivals) < samples.margin(rivals):
        samples = paired
    gain = samples.means[1] - samples.means[0]
    luck = min(_luck(ahead, _close_rivals(own, choice, samples)[1], samples), max(gain, 0.0))
    found = Gain(gain - luck, gain - samples.margin(rivals), gain + samples.margin(0))
    baseline_error = math.sqrt(samples.variances[1] / samples.counts[1])
    if (
        abs(samples.means[1])
        < 2 * quantile_after_selection(rivals, samples.counts[1]) * baseline_error
    ):
        return Gain._make(map(float, found))
    ends = _end_of_the_share(samples, rivals, -1), _end_of_the_share(samples, 0, 1)
    return _with_percentages(found, samples.means, ends)


def _end_of_the_share(samples: _Samples, rivals: float, side: int) -> float:
    """Return one end of Fieller's interval for the gain as a share of the baseline's mean, by
    fixed-point iteration. It has the same sign as that end of the gain's own interval."""
    choice, baseline = samples.means
    share = 0.0
    for _ in range(_ITERATIONS):
        margin = samples.margin(rivals, weight=1 - share * np.sign(baseline))
        share = (baseline - choice + side * margin) / abs(baseline)
    return share


def _with_percentages(gain: Gain, means: Floats, ends: tuple[float, float] | None = None) -> Gain:
    """Add the percentages, if the baseline's mean is not zero and the choice's has its sign."""
    unit = abs(means[1]) if means[1] and means[0] * means[1] >= 0 else math.nan
    shares = gain.estimate / unit, *(ends or (gain.low / unit, gain.high / unit))
    percentages = (math.nan if math.isnan(unit) else 100 * share for share in shares)
    return Gain._make(float(x) + 0.0 for x in (*gain[:3], *percentages))


def _paired(results: Results, output: int, choice: int, baseline: int) -> _Samples | None:
    """Return the runs that the two designs had on the same random inputs, if they are enough."""
    rows = results.rows
    costs = results.costs[output]
    ours, theirs = (
        np.flatnonzero((rows.design == x) & ~np.isnan(costs)) for x in (choice, baseline)
    )
    _, first, second = np.intersect1d(rows.number[ours], rows.number[theirs], return_indices=True)
    if len(first) < _FEWEST_PAIRS:
        return None
    pairs = np.array([costs[ours[first]], costs[theirs[second]]])
    covariance = np.cov(pairs)
    if not covariance.trace():
        return None
    counts = np.full(2, float(len(first)))
    return _Samples(
        counts, pairs.mean(axis=1), covariance.diagonal(), covariance[0, 1] / len(first)
    )


def _noise_left(samples: _Samples) -> float:
    """Return the share of the variance of a comparison that pairing leaves."""
    return max(1 - 2 * samples.covariance / (samples.variances / samples.counts).sum(), 0.0)


def _close_rivals(own: Statistics, choice: int, samples: _Samples) -> tuple[float, float]:
    """Count the designs whose means are just ahead of the choice's, and those just behind it. One
    counts for less if it is further away or less precise.

    A search chooses by its predictions, so some may be ahead. The choice has then had less luck.
    """
    is_rival = (own.replications >= ENOUGH) & (np.arange(len(own.means)) != choice)
    of_the_choice = samples.variances[0] / samples.counts[0]
    of_the_gaps = of_the_choice + samples.variances[0] / own.replications[is_rival]
    gaps = own.means[is_rival] - own.means[choice]
    with np.errstate(all="ignore"):
        closeness = np.nan_to_num(np.exp(-(gaps**2) / (2 * _noise_left(samples) * of_the_gaps)))
        weights = closeness * np.minimum(2 * of_the_choice / of_the_gaps, 1)
    return float(np.nansum(weights[gaps < 0])), float(np.nansum(weights[gaps >= 0]))


def _luck(ahead: float, behind: float, samples: _Samples) -> float:
    """Estimate by how much the choice's mean flatters it: the expected normal order statistic for
    its rank among its close rivals, by Blom's approximation."""
    error = math.sqrt(_noise_left(samples) * samples.variances[0] / samples.counts[0])
    return error * max(float(scipy.special.ndtri((behind + 0.625) / (ahead + behind + 1.25))), 0.0)
