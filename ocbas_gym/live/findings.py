"""What the results so far say: the choice, how sure it is, and what is still in the running."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ocbas_gym.engine.tally import select
from ocbas_gym.env import columns as column
from ocbas_gym.env.unpack import unpack
from ocbas_gym.inference import stopping
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.pairing import paired_gap
from ocbas_gym.inference.posterior import chance_of_being_best
from ocbas_gym.inference.variances import steady_variances
from ocbas_gym.live.books import Books
from ocbas_gym.system.arrays import Bools, Floats, Ints

_CANDIDATE_RISK = 0.03  # shared among the rivals. The rest of 5% allows for adaptive sampling


class Differences(NamedTuple):
    """Each design's paired difference from the winner, in the values' unit."""

    mean: Floats
    margin: Floats  # half the 95% interval; NaN where the differences have shown no spread
    saving: float  # the variance that the closest comparison would have unpaired, over what it has


class Findings(NamedTuple):
    order: Ints  # of the designs, best first
    pcs: float  # NaN if it cannot be estimated
    confident: bool
    candidates: Bools
    possible_loss: float  # at 95%, in the values' unit
    further_budget: float  # to rule the other candidates out; infinite on an exact tie
    flat: Bools  # the designs that have two or more results, all the same
    differences: Differences | None


def findings_of(books: Books, seed: int = 0, choice: int | None = None) -> Findings:
    """`choice` is for a procedure that makes its own."""
    goal, count, usable = books.goal, books.replications, ~books.barren
    columns, unit = books.observe(books.busy, 1.0, 1.0)
    estimates = unpack(columns)
    gap = np.where(count > 0, estimates.gap[:, 0], np.inf)
    chosen = select(books.estimated(), np.array([seed], np.uint64), goal.top)[:, 0]
    chosen = chosen if choice is None else np.array([choice])
    rest = np.argsort(gap, kind="stable")
    order = np.append(chosen, rest[~np.isin(rest, chosen)])
    flat = (count > 1) & (books.statistics().variances == 0) & usable
    differences = _differences(books, int(order[0])) if goal.common else None
    if (
        ((count < 2) & (books.failures == 0)).any()
        or (count[chosen] < 2).any()
        or flat[usable].all()
    ):
        return Findings(order, math.nan, False, usable, math.nan, math.nan, flat, differences)

    z = -ndtri(_CANDIDATE_RISK / (len(count) - 1))
    steady, last_in = steady_variances(estimates).steady, int(chosen[-1])
    margin, behind = (
        stopping.margins(estimates, steady, last_in, z),
        gap - gap[last_in],
    )
    candidates = (usable & ~(behind > margin)) | (usable & (count < 2))
    candidates[chosen] = True
    rivals = candidates.copy()
    rivals[chosen] = False
    tolerance = goal.tolerance / unit
    with np.errstate(divide="ignore", over="ignore"):
        distance = np.where(behind > 1e-12 * margin, behind, 0.0) + tolerance
        more = np.maximum((margin / distance) ** 2 - 1, 0.0)[rivals & (count > 1)]
    return Findings(
        order,
        pcs=_pcs(estimates, steady, chosen, tolerance, seed),
        confident=bool(goal.confidence and columns[column.RISK, 0] <= 1 - goal.confidence),
        candidates=candidates,
        possible_loss=float(unit * (margin - behind)[rivals].max(initial=0)),
        further_budget=float(
            more @ books.busy[rivals & (count > 1)] + more.max(initial=0) * books.busy[last_in]
        ),
        flat=flat,
        differences=differences,
    )


def _pcs(estimates: Estimates, steady: Floats, chosen: Ints, tolerance: float, seed: int) -> float:
    """The posterior chance that the choice is correct: by quadrature for one, else sampled."""
    means, errors = estimates.gap.copy(), np.sqrt(steady / np.maximum(estimates.replications, 1))
    means[chosen] -= tolerance
    if len(chosen) == 1:  # with few results, a gap is worth less than its z
        means -= means[chosen]
        stopping.discount_gaps(estimates._replace(gap=means, leader=chosen), steady)
        return min(float(chance_of_being_best(means, errors, 512)[chosen[0], 0]), 1.0)
    rng, inside = np.random.default_rng(seed), np.isin(np.arange(len(means)), chosen)
    draws = rng.normal(means, errors, (len(means), max(min(20_000, 10**7 // len(means)), 100)))
    return float((draws[inside].max(axis=0) < draws[~inside].min(axis=0)).mean())


def _differences(books: Books, winner: int) -> Differences:
    pairs, designs = books.paired_with(winner)[0], range(len(books.busy))
    with np.errstate(all="ignore"):
        gaps = [paired_gap(books.tally, pairs, 0, winner, i, 0) for i in designs]
    mean, error, paired = np.array([(gap.mean, gap.error, gap.difference) for gap in gaps]).T
    known = (books.replications > 0) & (pairs.shared[0] > 1)
    margin = stdtrit(np.maximum(pairs.shared[0] - 2, 1), 0.975) * np.sqrt(error)
    mean, margin = np.where(known, mean, np.nan), np.where(known & (error > 0), margin, np.nan)
    mean[winner], saving = 0.0, math.nan
    if (measured := ~np.isnan(margin) & (pairs.shared[0] > 2)).any():
        separation = np.abs(mean) / np.sqrt(np.where(measured, error, np.nan))
        closest, variances = np.nanargmin(separation), books.statistics().variances
        saving = float((variances[winner] + variances[closest]) / paired[closest])
    return Differences(books.sign * mean + 0.0, margin, saving)
