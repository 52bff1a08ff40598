"""The posterior probability that each design is the best."""

import math

import numpy as np

from ocbas_gym.engine.jit import inline, kernel
from ocbas_gym.engine.tally import Tally
from ocbas_gym.inference.estimates import Estimates
from ocbas_gym.inference.variances import shrunk_variances
from ocbas_gym.problems.base import Prior
from ocbas_gym.system.arrays import Floats, Indices

_LOW, _HIGH, _PER_UNIT = -10, 6, 128
_HAZARD = np.array(
    [
        -math.log1p(-0.5 * math.erfc(-(_LOW + i / _PER_UNIT) / math.sqrt(2)))
        for i in range((_HIGH - _LOW) * _PER_UNIT + 2)
    ]
)


@kernel
def conjugate_update(tally: Tally, seated: Indices, prior: Prior) -> tuple[Floats, Floats]:
    """The posterior mean and std of the true cost in each [slot, episode]."""
    means, errors = np.empty(seated.shape), np.empty(seated.shape)
    for slot in range(len(seated)):
        for episode in range(seated.shape[1]):
            design, count = seated[slot, episode], tally.replications[slot, episode]
            before, each = prior.std[design, episode] ** -2, prior.noise[design, episode] ** -2
            total = count * tally.anchor[slot, episode] + tally.total[slot, episode]
            variance = 1 / (before + count * each)
            means[slot, episode] = (prior.mean[design, episode] * before + total * each) * variance
            errors[slot, episode] = math.sqrt(variance)
    return means, errors


@inline
def _cumulative_hazard(z: float) -> float:
    """-log P(N(0, 1) > z), interpolated from a table."""
    position = (min(max(z, _LOW), _HIGH) - _LOW) * _PER_UNIT
    index = np.uint64(np.int64(position))
    low, high = _HAZARD[index], _HAZARD[index + np.uint64(1)]
    return low + (position - np.floor(position)) * (high - low)


@kernel
def chance_of_being_best(means: Floats, errors: Floats, cells: int) -> Floats:
    """P(design i has the smallest true mean), for independent N(means, errors²) posteriors.

    The line is cut into `cells` around the leader. The chance that the minimum falls in a cell is
    exact, and is shared among the designs by their hazards in that cell, as competing risks.
    """
    designs, episodes = means.shape
    chance = np.zeros((designs, episodes))
    hazard, rise = np.empty(designs), np.empty(designs)
    first, pace = np.empty(designs), np.empty(designs)
    for episode in range(episodes):
        leader, top = 0, np.inf
        for design in range(designs):
            top = min(top, means[design, episode] + _HIGH * errors[design, episode])
            leader = design if means[design, episode] < means[leader, episode] else leader
        bottom = means[leader, episode] - 4.5 * errors[leader, episode]
        for design in range(designs):
            hazard[design] = 0.0
            first[design] = (bottom - means[design, episode]) / errors[design, episode]
            pace[design] = (top - bottom) / (cells * errors[design, episode])
        survival = 1.0
        for cell in range(cells + 1):
            total = 1e-300
            for design in range(designs):
                reached = _cumulative_hazard(first[design] + cell * pace[design])
                rise[design], hazard[design] = reached - hazard[design], reached
                total += rise[design]
            inside = survival * (1.0 - math.exp(-total))
            survival -= inside
            for design in range(designs):
                chance[design, episode] += rise[design] * (inside / total)
    return chance


def posterior(estimates: Estimates, cells: int = 32) -> Floats:
    """Each design's chance of being the best: flat priors, and shrunk variances taken as true."""
    errors = np.sqrt(shrunk_variances(estimates) / np.maximum(estimates.replications, 1))
    return chance_of_being_best(estimates.gap, errors, cells)
