"""The posterior probability that each design is the best."""

import math
from typing import NamedTuple

import numpy as np

from ocbas_gym.inference.beliefs.one_output.estimates import NEAR_ZERO, Estimates
from ocbas_gym.support.arrays import Floats, Indices, Ints
from ocbas_gym.support.compiling import fast_math
from ocbas_gym.support.compiling.jit import inline, kernel, work
from ocbas_gym.support.compiling.same_math import square

_NODES = 16
_LOW = -10
_HIGH = 6
_PER_UNIT = 128
_HAZARD = np.array(
    [
        -math.log1p(-0.5 * math.erfc(-(_LOW + i / _PER_UNIT) / math.sqrt(2)))
        for i in range((_HIGH - _LOW) * _PER_UNIT + 2)
    ]
)
_OUT_OF_THE_RUNNING = 1e30  # as a mean cost


class Prior(NamedTuple):
    """True costs ~ N(mean, std²), seen through noise of std `noise`. Each is [design, episode]."""

    mean: Floats
    std: Floats
    noise: Floats
    twin: Ints  # the design whose true mean it shares, which is nearly always itself


@kernel
def conjugate_update(
    counts: Floats, totals: Floats, seated: Indices, prior: Prior
) -> tuple[Floats, Floats]:
    """Return the posterior mean and standard deviation of each [design, episode]'s cost."""
    precision = 1 / (prior.std * prior.std)
    weighted = prior.mean * precision
    for slot in range(len(seated)):
        for episode in range(seated.shape[1]):
            design = seated[slot, episode]
            each = 1 / square(prior.noise[design, episode])
            twin = prior.twin[design, episode]
            precision[twin, episode] += counts[slot, episode] * each
            weighted[twin, episode] += totals[slot, episode] * each
            if twin != design:  # its twin stands for both
                weighted[design, episode] = _OUT_OF_THE_RUNNING * precision[design, episode]
    return weighted / precision, 1 / np.sqrt(precision)


@inline
def _cumulative_hazard(z: float) -> float:
    """Return -log P(N(0, 1) > z), interpolated from a table."""
    position = (min(max(z, _LOW), _HIGH) - _LOW) * _PER_UNIT
    index = np.uint64(np.int64(position))
    low = _HAZARD[index]
    high = _HAZARD[index + np.uint64(1)]
    return low + (position - np.floor(position)) * (high - low)


@kernel
@work(lambda means, errors, cells: means.size * cells)
def chance_of_being_best(means: Floats, errors: Floats, cells: int) -> Floats:
    """P(design i has the smallest true mean), for independent N(means, errors²) posteriors.

    The line is cut into `cells` around the leader. The chance that the minimum falls in a cell is
    exact, and is shared among the designs by their hazards in that cell, as competing risks.
    """
    designs, episodes = means.shape
    chance = np.zeros((designs, episodes))
    hazard = np.empty(designs)
    rise = np.empty(designs)
    first = np.empty(designs)
    spacing = np.empty(designs)
    for episode in range(episodes):
        leader = 0
        top = np.inf
        for design in range(designs):
            top = min(top, means[design, episode] + _HIGH * errors[design, episode])
            leader = design if means[design, episode] < means[leader, episode] else leader
        bottom = means[leader, episode] - 4.5 * errors[leader, episode]
        for design in range(designs):
            hazard[design] = 0.0
            first[design] = (bottom - means[design, episode]) / errors[design, episode]
            spacing[design] = (top - bottom) / (cells * errors[design, episode])
        survival = 1.0
        for cell in range(cells + 1):
            total = NEAR_ZERO
            for design in range(designs):
                reached = _cumulative_hazard(first[design] + cell * spacing[design])
                rise[design] = reached - hazard[design]
                hazard[design] = reached
                total += rise[design]
            inside = survival * (1.0 - math.exp(-total))
            survival -= inside
            for design in range(designs):
                chance[design, episode] += rise[design] * (inside / total)
    return chance


@kernel
def chance_that_best(means: Floats, errors: Floats, chosen: Ints) -> Floats:
    """Return the probability that each episode's `chosen` design is the best.

    It integrates, over that design's posterior, the probability that every other design is worse. A
    rival that is known far more precisely makes the integrand a step, which fixed nodes would not
    resolve. So the nodes cover only the range where it is between 0 and 1.
    """
    designs, episodes = means.shape
    chance = np.empty(episodes)
    hazard = np.empty(_NODES)
    for episode in range(episodes):
        b = chosen[episode]
        mean = means[b, episode]
        error = errors[b, episode]
        low = 4.0
        high = 4.0
        for i in range(designs):
            if i != b:
                low = min(low, (means[i, episode] - 4 * errors[i, episode] - mean) / error)
                high = min(high, (means[i, episode] + 4 * errors[i, episode] - mean) / error)
        low = max(low, -4.0)
        high = max(high, -4.0)
        spacing = (high - low) / _NODES
        for node in range(_NODES):
            hazard[node] = 0.5 * square(low + (node + 0.5) * spacing)
        for i in range(designs):
            stride = spacing * error / errors[i, episode]
            first = (mean + (low + 0.5 * spacing) * error - means[i, episode]) / errors[i, episode]
            if i != b and first + _NODES * stride > -4.5:
                for node in range(_NODES):
                    hazard[node] += _cumulative_hazard(first + node * stride)
        inside = 0.0
        for node in range(_NODES):
            inside += float(fast_math.exp(-hazard[node]))
        # The midpoint rule's end correction, where the integrand is the density itself.
        edge = spacing * spacing * low * math.exp(-0.5 * low * low) / 24
        below = 0.5 * math.erfc(-low / math.sqrt(2))
        chance[episode] = min(below + (inside * spacing + edge) / math.sqrt(2 * math.pi), 1.0)
    return chance


def posterior(estimates: Estimates, variances: Floats, cells: int = 32) -> Floats:
    """Return each design's probability of being the best, under flat priors and known variances."""
    errors = np.sqrt(variances / np.maximum(estimates.replications, 1))
    return chance_of_being_best(estimates.gap, errors, cells)
