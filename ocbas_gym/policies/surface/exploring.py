"""The runs that the acquisition function would not ask for, since they test the model itself."""

import math

import numpy as np

from ocbas_gym.inference.beliefs.samples import ENOUGH
from ocbas_gym.inference.pending import Pending
from ocbas_gym.inference.surface.search_data import SearchData
from ocbas_gym.inference.surface.surrogate import Surrogate
from ocbas_gym.policies.surface.acquisition import Runs

_TO_THE_EDGES = 100  # see `SearchSpace.spread`. The first designs show each factor's whole effect
_EVENLY = 4
_HASTE = 0.25  # the power of a design's time, by which its distance is divided
_SHARE = 0.1  # of a step, for designs far from any that have run
_LATER_SHARE = 0.03  # once the space is covered, unless the noise may have hidden a peak
_SHARE_IF_BLANK = 0.8
_MOST_EXPLORED = 12  # designs in a step, once the space is covered
_NEW_LEVELS = 6  # designs in a step
_REPEAT_EVERY = 30  # runs, of which at least one repeats a design


def far_apart(
    data: SearchData, pending: Pending, count: int, each: int, evenly: bool = False
) -> Runs:
    """Return runs for the designs farthest from those already started, preferring quick ones."""
    if not count:
        return []
    designs = data.space.spread(
        count,
        data.begun(pending),
        _EVENLY if evenly else _TO_THE_EDGES,
        lambda designs: data.times_of(designs) ** -_HASTE,
    )
    return [(design, each) for design in designs.tolist()]


def new_levels(data: SearchData, pending: Pending, time: float, each: int) -> Runs:
    """Return first runs for settings that no design has been tried at. The model would take them
    to be like the others."""
    if not data.is_long():
        return []
    count = min(_NEW_LEVELS, math.ceil(time / each / data.run_time))
    return [(design, each) for design in data.space.beyond(data.begun(pending))[:count].tolist()]


def exploring_share(surrogate: Surrogate, least: int) -> float:
    """Return the share of a step that goes to designs far from any that have run. That begins once
    the first promising region has had its runs, and never ends, since a peak may hide."""
    if surrogate.is_blank:
        return _SHARE_IF_BLANK
    if not surrogate.data.is_long(least):
        return 0.0
    is_noisy = any(model.is_noisy for model in surrogate.models.values())
    return _SHARE if is_noisy or surrogate.data.coverage < 1 else _LATER_SHARE


def exploring_runs(data: SearchData, pending: Pending, time: float, least: int) -> Runs:
    runs = time / data.run_time
    count = math.ceil(runs / least)
    if count > _MOST_EXPLORED and data.coverage >= 1:
        count = _MOST_EXPLORED
    each = least if data.seems_noise_free else max(round(runs / max(count, 1)), least)
    return far_apart(data, pending, count, each, evenly=True)


def noise_checks(data: SearchData, pending: Pending) -> Runs:
    """Return second runs, if too few have been made to tell noise from a rough surface.

    They go to the best means. While no run has varied, every other one goes to the worst, since a
    rare outcome is the least likely to happen again.
    """
    first_runs = np.count_nonzero(data.runs_of(pending.designs) == 0)
    repeats = int(data.repeats + pending.total - first_runs)
    is_single = data.runs_of(data.usable) + pending.of(data.usable) == 1
    means = data.sample_means()[data.simulated[0], is_single]
    singles = data.usable[is_single][means.argsort()].tolist()
    due = range(repeats, min(1 + data.runs // _REPEAT_EVERY, repeats + len(singles)))
    return [(singles.pop(-1 if data.seems_noise_free and repeat % 2 else 0), 1) for repeat in due]


def sweep(data: SearchData, pending: Pending, time: float, least: int) -> Runs:
    """Return runs for the designs that lack two. They are in random order, so that any part of a
    sweep is a fair sample."""
    designs = data.space.shuffled()
    lacking = ENOUGH - data.runs_of(designs) - pending.of(designs)
    kept = np.flatnonzero(lacking > 0)[: math.ceil(time / max(least, ENOUGH) / data.run_time)]
    each = np.maximum(lacking[kept], least * (least > ENOUGH)).astype(np.int64)
    return list(zip(designs[kept].tolist(), each.tolist(), strict=True))
