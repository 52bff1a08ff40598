"""Correcting for censored runs, which were stopped early, so that only a lower bound on their
duration is known.

They are the slow runs, and slow runs often have different values from quick ones.
docs/methods/deadlines.md has the method.
"""

from typing import NamedTuple

import numpy as np

from ocbas_gym.support.arrays import Bools, Floats, Ints

_CHANCE_TREND = 2.0  # a slope of fewer standard errors than this is treated as 0
_REACH = 3.0  # how far a weak trend is extrapolated, in largest deviations of the duration
_PSEUDO_RUNS = 2  # prior runs on the trend line, added to a design's longer finished runs
# A run that has lasted t is expected to last this many times as long, as in a lognormal tail.
_TAIL = 1.75
_CLEAR_TREND = 3.0  # the z that a trend in paired differences must have, with a single rival
_RELATIVE_ERROR = 0.5  # the standard error of a correction, as a fraction of the correction


class CutOff(NamedTuple):
    design: Ints  # [run]
    seconds: Floats  # how long it had run
    number: Ints = np.zeros(0, np.int64)  # needed only to pair it


class CompletedRuns(NamedTuple):
    design: Ints  # [row]
    seconds: Floats  # NaN where that is not known
    value: Floats  # NaN for a row that has none


def _means(design: Ints, values: Floats, designs: int) -> Floats:
    count = np.bincount(design, minlength=designs)
    return np.bincount(design, values, designs) / np.maximum(count, 1)


def _trend(design: Ints, seconds: Floats, value: Floats, designs: int) -> tuple[float, float]:
    """Return the shrunk within-design slope of value on duration, and how far to extrapolate it.

    One study in twenty shows a slope by chance. Extrapolated to a run that has hung, that slope
    would decide the selection. So the weaker the evidence, the shorter the extrapolation.
    """
    x = seconds - _means(design, seconds, designs)[design]
    y = value - _means(design, value, designs)[design]
    dof = len(x) - len(np.unique(design)) - 1
    if dof < 1 or not (x.any() and y.any()):
        return 0.0, np.inf
    unit = np.abs(y).max()
    y = y / unit
    slope = x @ y / (x @ x)
    error = ((y - slope * x) ** 2).sum() / dof / (x @ x)
    if slope**2 <= _CHANCE_TREND**2 * error:
        return 0.0, np.inf
    relative_error = float(
        _CHANCE_TREND * np.sqrt(error) / abs(slope)
    )  # 1 if it is barely significant
    reach = _REACH * float(np.abs(x).max()) / relative_error if relative_error else np.inf
    return float(unit * slope * (1 - relative_error**2)), reach


def expected_values(finished: CompletedRuns, cut: CutOff, designs: int) -> Floats:
    """Return the expected value of each censored run.

    It is the mean of the design's runs that took longer, shrunk toward the trend of value with
    duration. Without a longer run the trend alone is used, and without any run the value is NaN.
    """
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
        for run in own[np.argsort(-cut.seconds[own])]:  # longer runs inform shorter ones
            longer = durations > cut.seconds[run]
            tail = max(_TAIL * cut.seconds[run], usual)
            duration = (durations[longer].sum() + tail) / (longer.sum() + 1)
            residual = residuals[longer].sum() / (longer.sum() + _PSEUDO_RUNS)
            expected[run] = centre + slope * min(duration - usual, reach) + residual
            durations = np.append(durations, duration)
            residuals = np.append(residuals, residual)
    return expected


def allowing_for(
    finished: CompletedRuns, cut_design: Ints, cut_value: Floats, designs: int
) -> Floats:
    """Return the finished runs' values, shifted and scaled to allow for the censored runs.

    Each design gets the mean and variance that it would have if its censored runs had given
    `cut_value`, plus the uncertainty of that correction. So every estimate made from these rows
    allows for the censored runs, although they do not count as results.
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
    new += (np.bincount(design, minlength=designs) - 1) * (_RELATIVE_ERROR * (after - before)) ** 2
    stretch = np.sqrt(np.maximum(np.divide(new, old, out=np.ones(designs), where=old > 0), 1))
    rows = finished.design
    moved = after[rows] + stretch[rows] * (finished.value - before[rows])
    return np.where(np.isin(rows, cut_design[counted]), moved, finished.value)


def paired_with(
    reference: int, finished: CompletedRuns, number: Ints, cut: CutOff
) -> tuple[CompletedRuns, CutOff]:
    """Return the runs as differences from the `reference` design's runs of the same number.

    A pair lasts as long as its longer run. It is censored if both runs had begun and either was
    censored.
    """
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
    return CompletedRuns(finished.design, lasted, differences), cut_pairs


def expected_differences(pairs: CompletedRuns, cut: CutOff, designs: int) -> Floats:
    """Do as `expected_values` for paired differences, by each design's own trend if that is clear.

    What makes a run slow is mostly shared, and cancels in a difference, so the value is otherwise
    NaN. With more designs the trend must be clearer, or one would often show it by chance.
    """
    expected = np.full(len(cut.design), np.nan)
    timed = ~np.isnan(pairs.seconds + pairs.value)
    design = pairs.design[timed]
    x = pairs.seconds[timed] - _means(design, pairs.seconds[timed], designs)[design]
    y = pairs.value[timed] - _means(design, pairs.value[timed], designs)[design]
    dof = np.bincount(design, minlength=designs) - 2
    is_tested = dof > 1
    least_z_squared = _CLEAR_TREND**2 + 2 * np.log(max(is_tested.sum(), 1))
    with np.errstate(all="ignore"):
        spreads = np.sqrt(_means(design, x * x, designs)) * np.sqrt(_means(design, y * y, designs))
        fit = np.minimum((_means(design, x * y, designs) / spreads) ** 2, 1)
        clear = is_tested & (-dof * np.log1p(-fit) > least_z_squared)
    for i in np.intersect1d(np.flatnonzero(clear), cut.design):
        own = CompletedRuns._make(column[pairs.design == i] for column in pairs)
        runs = cut.design == i
        expected[runs] = expected_values(own, CutOff(cut.design[runs], cut.seconds[runs]), designs)
    return expected
