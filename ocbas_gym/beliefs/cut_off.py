"""Allowing for runs that were cut off, of which only a least duration is known.

They are the slow ones, and slow runs often have other values than quick ones.
docs/methods/deadlines.md has the method.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.system.arrays import Bools, Floats, Ints

_CHANCE_TREND = 2.0  # standard errors of a slope, below which it is taken for 0
_REACH = 3.0  # how far a barely significant trend is followed, in widest deviations of a duration
_PSEUDO_RUNS = 2  # that lie on the trend, beside the longer runs that a design has finished
# A run that has lasted t is expected to last this many times as long, as in a lognormal tail.
_TAIL = 1.75
_CLEAR_TREND = 3.0  # the z that a trend in paired differences must have, with a single rival
_DOUBT = 0.5  # the standard error of a correction, as a part of it


class CutOff(NamedTuple):
    design: Ints  # [run], like the next two
    seconds: Floats  # that it had lasted
    number: Ints = np.zeros(0, np.int64)  # needed only to pair it


class Finished(NamedTuple):
    design: Ints  # [row], like the next two
    seconds: Floats  # NaN where that is not known
    value: Floats  # NaN for a row that has none


def _means(design: Ints, values: Floats, designs: int) -> Floats:
    count = np.bincount(design, minlength=designs)
    return np.bincount(design, values, designs) / np.maximum(count, 1)


def _trend(design: Ints, seconds: Floats, value: Floats, designs: int) -> tuple[float, float]:
    """The slope of the value on the duration within the designs, shrunk toward 0, and how far past
    a design's mean duration it holds.

    One study in twenty shows a slope by chance. Followed out to a run that has hung, it would
    decide the choice. So the weaker its evidence, the less far it holds.
    """
    x = seconds - _means(design, seconds, designs)[design]
    y = value - _means(design, value, designs)[design]
    freedom = len(x) - len(np.unique(design)) - 1
    if freedom < 1 or not (x.any() and y.any()):
        return 0.0, np.inf
    unit = np.abs(y).max()
    y = y / unit
    slope = x @ y / (x @ x)
    error = ((y - slope * x) ** 2).sum() / freedom / (x @ x)
    if slope**2 <= _CHANCE_TREND**2 * error:
        return 0.0, np.inf
    doubt = float(_CHANCE_TREND * np.sqrt(error) / abs(slope))  # 1 if it is barely significant
    reach = _REACH * float(np.abs(x).max()) / doubt if doubt else np.inf
    return float(unit * slope * (1 - doubt**2)), reach


def expected_values(finished: Finished, cut: CutOff, designs: int) -> Floats:
    """[run]: each counts as its design's runs that took longer, drawn toward the trend of value
    with duration. With no longer run, it counts by the trend alone. NaN with no run at all."""
    timed = ~np.isnan(finished.seconds + finished.value)
    design = finished.design[timed]
    seconds = finished.seconds[timed]
    value = finished.value[timed]
    slope, reach = _trend(design, seconds, value, designs)
    expected = np.full(len(cut.design), np.nan)
    for i in np.intersect1d(cut.design, design):
        durations = seconds[design == i]
        usual = durations.mean()
        centre = value[design == i].mean()
        residuals = value[design == i] - centre - slope * (durations - usual)
        own = np.flatnonzero(cut.design == i)
        for run in own[np.argsort(-cut.seconds[own])]:  # so that the longer count for the shorter
            longer = durations > cut.seconds[run]
            tail = max(_TAIL * cut.seconds[run], usual)
            duration = (durations[longer].sum() + tail) / (longer.sum() + 1)
            residual = residuals[longer].sum() / (longer.sum() + _PSEUDO_RUNS)
            expected[run] = centre + slope * min(duration - usual, reach) + residual
            durations = np.append(durations, duration)
            residuals = np.append(residuals, residual)
    return expected


def allowing_for(finished: Finished, cut_design: Ints, cut_value: Floats, designs: int) -> Floats:
    """The finished runs' values, moved to the mean and spread that each design would have if its
    cut-off runs had had these. The spread also covers the doubt about that.

    So every estimate that is made from the rows allows for them, and none counts as a result.
    """
    has: Bools = ~np.isnan(finished.value)
    design = finished.design[has]
    counted = ~np.isnan(cut_value)
    every_design = np.append(design, cut_design[counted])
    every_value = np.append(finished.value[has], cut_value[counted])
    before = _means(design, finished.value[has], designs)
    after = _means(every_design, every_value, designs)
    old = _means(design, (finished.value[has] - before[design]) ** 2, designs)
    new = _means(every_design, (every_value - after[every_design]) ** 2, designs)
    new += (np.bincount(design, minlength=designs) - 1) * (_DOUBT * (after - before)) ** 2
    stretch = np.sqrt(np.maximum(np.divide(new, old, out=np.ones(designs), where=old > 0), 1))
    rows = finished.design
    moved = after[rows] + stretch[rows] * (finished.value - before[rows])
    return np.where(np.isin(rows, cut_design[counted]), moved, finished.value)


def paired_with(
    reference: int, finished: Finished, number: Ints, cut: CutOff
) -> tuple[Finished, CutOff]:
    """The same runs as differences from the `reference` design's of the same number. A pair lasts
    as long as its longer run, and is cut off if both had begun and either was."""
    numbers, place = np.unique(np.append(number, cut.number), return_inverse=True)
    row_place = place[: len(number)]
    cut_place = place[len(number) :]
    own = (finished.design == reference) & ~np.isnan(finished.value)
    own_cut = cut.design == reference
    value = np.full(len(numbers), np.nan)
    value[row_place[own]] = finished.value[own]
    seconds = np.full(len(numbers), np.nan)
    seconds[row_place[own]] = finished.seconds[own]
    seconds[cut_place[own_cut]] = cut.seconds[own_cut]

    others = (finished.design != reference) & ~np.isnan(finished.value)
    differences = np.where(others, finished.value - value[row_place], np.nan)
    lasted = np.maximum(finished.seconds, seconds[row_place])
    waiting = others & np.isin(row_place, cut_place[own_cut]) & ~np.isnan(lasted)
    begun = ~own_cut & ~np.isnan(seconds[cut_place])
    cut_pairs = CutOff(
        np.append(finished.design[waiting], cut.design[begun]),
        np.append(lasted[waiting], np.maximum(cut.seconds, seconds[cut_place])[begun]),
    )
    return Finished(finished.design, lasted, differences), cut_pairs


def expected_differences(pairs: Finished, cut: CutOff, designs: int) -> Floats:
    """Like `expected_values`, but by each design's own trend, and NaN unless that is clear.

    What makes a run slow is mostly shared, and so cancels in a difference. The more designs are
    looked at, the clearer a trend must be, or one of them would often show it by chance.
    """
    expected = np.full(len(cut.design), np.nan)
    timed = ~np.isnan(pairs.seconds + pairs.value)
    design = pairs.design[timed]
    x = pairs.seconds[timed] - _means(design, pairs.seconds[timed], designs)[design]
    y = pairs.value[timed] - _means(design, pairs.value[timed], designs)[design]
    freedom = np.bincount(design, minlength=designs) - 2
    looked_at = freedom > 1
    least_z_squared = _CLEAR_TREND**2 + 2 * np.log(max(looked_at.sum(), 1))
    with np.errstate(all="ignore"):
        spreads = np.sqrt(_means(design, x * x, designs)) * np.sqrt(_means(design, y * y, designs))
        fit = np.minimum((_means(design, x * y, designs) / spreads) ** 2, 1)
        clear = looked_at & (-freedom * np.log1p(-fit) > least_z_squared)
    for i in np.intersect1d(np.flatnonzero(clear), cut.design):
        own = Finished._make(column[pairs.design == i] for column in pairs)
        runs = cut.design == i
        expected[runs] = expected_values(own, CutOff(cut.design[runs], cut.seconds[runs]), designs)
    return expected
