"""Finding rows that are not replications: summaries, steps within a run, and rows pasted twice."""

import re
from collections import Counter

import numpy as np

from ocbas_gym.errors import DataWarning, InputError, VerdictWarning, warn
from ocbas_gym.support.arrays import Floats
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.cells.grid import key
from ocbas_gym.tables.cells.numbers import Cells, looks_numeric
from ocbas_gym.tables.log import REPLICATION, Log
from ocbas_gym.tables.repeats import Repeats, Streaks, as_one, at_the_same_position

_SUMMARY = re.compile(
    r"(grand )?(mean|average|avg|total|sum|median|min(imum)?|max(imum)?|summary|all|count|"
    r"half.?width|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)?|sd|variance)s?\b"
)
_SAME_SEED = "as when logs of the same seed are joined. Give each job its own seed (--seed)"


def _warn(message: str) -> None:
    warn(message, DataWarning)


def summary_rows(name: str, cells: dict[str, Cells]) -> set[int]:
    """Return the rows that have a word such as "mean" in place of their replication's number."""
    numbers = cells.get(REPLICATION) or cells.get("run")
    texts = set(numbers.texts) if numbers else set()
    # Among names, such as "max-cut 3", only the bare word marks a summary.
    is_summary = _SUMMARY.match if any(map(looks_numeric, texts)) else _SUMMARY.fullmatch
    words = {text for text in texts if is_summary(key(text))}
    if not (numbers and words):
        return set()
    rows = {row for row, text in enumerate(numbers.texts) if text in words}
    _warn(
        f"{numbers.where(min(rows))}: this row is a summary, not a replication. It and any like "
        "it are left out."
    )
    return rows


def check_steps(name: str, log: Log, cells: dict[str, Cells]) -> list[VerdictWarning]:
    """Refuse or warn of a table with a row for each step, which would count one run as hundreds."""
    steps = cells.get("step")
    runs = cells.get("run") or cells.get(REPLICATION)
    clock = steps or (runs and cells.get("time"))
    if not clock:
        return []
    try:
        moments = np.array(steps.texts, float) if steps else log.time
    except ValueError:
        return []
    ids = (
        log.number
        if runs is cells.get(REPLICATION)
        else np.unique(runs.texts, return_inverse=True)[1]
        if runs
        else log.number
    )
    order = np.lexsort((ids, log.design))
    same = (np.diff(log.design[order]) == 0) & (np.diff(ids[order]) == 0)
    if (same & (np.diff(moments[order]) > 0)).sum() < max(0.9 * same.sum(), len(order) / 2):
        return []
    fix = "Keep one row for each run, such as its last step."
    if runs and (ids >= 0).any():
        raise InputError(
            f"{clock.where(int(order[same.argmax() + 1]))}: the file has a row for each step of a "
            f"run, and those are not independent replications. {fix}"
        )
    return _doubt(
        f"{clock.where(1)} rises from row to row. If the rows are steps within a run, they are "
        f"not replications. {fix}"
    )


def check_order(log: Log, cells: dict[str, Cells]) -> None:
    """Refuse to pair rows by their order, if another column shows that the orders differ."""
    if (instances := cells.get("instance")) is None or (log.number >= 0).any():
        return
    labels = np.unique([text.strip() for text in instances.texts], return_inverse=True)[1]
    places = log.numbers()
    kinds = labels.max() + 1
    is_shared = places.max() <= kinds and 2 * kinds <= len(labels) + places.max()
    if is_shared and len(np.unique(labels * (places.max() + 1) + places)) > kinds:
        raise InputError(
            f"{instances.where(0)} shows that the designs' rows are in different orders, so they "
            "cannot be paired by their places. Name that column with --replication-column "
            "(replication_column=)."
        )


def check_factor(factor: Cells, values: Cells) -> None:
    """Warn of an empty setting. Reports often mean "as above" by it, which would pool different
    designs."""
    for row, text in enumerate(factor.texts):
        if not text.strip() and looks_numeric(values.texts[row]):
            _warn(
                f"{factor.where(row)} is empty, and is read as a setting of its own. If it means "
                "the same as the cell above, fill it in."
            )
            return


def only_replications(name: str, log: Log, streaks: bool) -> Log:
    """Drop the rows that are certainly not replications, and warn of those and of any doubtful
    ones.

    Without `streaks`, runs that repeat the previous one are left for the caller to find.
    """
    return _without_means(name, _without_repeats(name, log, streaks))


def without_repeated_jobs(name: str, log: Log) -> Log:
    """Drop repeated runs from joined logs. Each log numbers from 1, so only the values can show
    them."""
    if (log.number < 0).all():
        return log._replace(doubts=(*log.doubts, *_pasted_rows(name, _untimed(log))))
    if log.common:  # then they need not: one seed and number is one replication
        keys = log.number * len(log.names) + log.design
        order = np.lexsort((log.failed, keys))
        again = np.zeros(len(keys), bool)
        again[order[1:]] = (np.diff(keys[order]) == 0) & (log.number[order[1:]] >= 0)
        found = Repeats(int(again.sum()), again) if again.any() else None
    else:
        found = at_the_same_position(log.design, log.number, log.wanted)
    return _without(name, log, found, _SAME_SEED) if found else log


def check_names(name: str, log: Log) -> None:
    folded = Counter(map(key, log.names))
    if alike := [each for each in log.names if folded[key(each)] > 1]:
        _warn(f"{name}: {alike[:4]} differ only in case or spacing, and are separate designs.")


def check_designs(name: str, log: Log, needs_results: bool) -> None:
    if (lost := np.isnan(log.value)).any():
        worst = log.names[int(np.bincount(log.design[lost]).argmax())]
        kept = (
            " The outputs that they did give still count."
            * (~np.isnan(log.wanted[:, lost])).any().item()
        )
        _warn(
            f"{name}: leaving out {counted(lost.sum(), 'failed run')} with no value. {worst!r} has "
            f"the most. If runs fail because they go badly, that flatters their design.{kept}"
        )
    rows = np.bincount(log.design[~lost], minlength=len(log.names))
    if needs_results and not rows.any():
        raise InputError(f"{name}: every run failed, so there are no results to use.")
    if rows.size and rows.min() == 1 < rows.max() and not log.settings:  # as after a search
        _warn(
            f"{name}: design {log.names[int(rows.argmin())]!r} has a single row. If that row is a "
            "total or a typing error, delete it."
        )


def _without_repeats(name: str, log: Log, streaks: bool) -> Log:
    if (log.number < 0).all():
        doubts = _pasted_rows(name, log) or _pasted_rows(name, _untimed(log))
        return log._replace(doubts=(*log.doubts, *doubts))
    values = log.wanted
    value = _whole_result(log)
    number = log.with_seeds_apart().number
    order = np.lexsort((value, number * len(log.names) + log.design))
    again = (np.diff(log.design[order]) == 0) & (np.diff(number[order]) == 0)
    again &= number[order][1:] >= 0
    if not again.any():
        found = streaks and Streaks(log.design, number, values).found(independent=False)
        cause = "as when a model is seeded from the clock. Give each run a seed of its own"
        return _without(name, log, found, cause) if found else log
    same = (np.diff(value[order]) == 0) & (np.diff(log.time[order]) == 0)
    differing = again & ~same
    row = order[1:][differing.argmax() if differing.any() else again.argmax()]
    label = log.labels.get(log.number[row], log.number[row])
    which = f"{name}: replication {label} of design {log.names[log.design[row]]!r}"
    if not differing.any():
        _warn(
            f"{which} is there twice, as if pasted again. {again.sum():,} repeated rows are left "
            "out."
        )
        return log.only(~np.isin(np.arange(len(order)), order[1:][again]))
    if found := at_the_same_position(log.design, number, values):
        return _without(name, log, found, _SAME_SEED)
    _warn(
        f"{which} has several rows, which differ. Each counts as a replication. If they are "
        "steps of one run, or if another column tells designs apart, that is wrong."
    )
    return log


def _without(name: str, log: Log, repeats: Repeats, cause: str) -> Log:
    left_out = bool(repeats.rows.any())
    fate = "They are left out." if left_out else "They overstate the certainty."
    doubt = f"{name}: {repeats.found:,} runs repeat earlier ones exactly, {cause}. {fate}"
    warn(doubt, VerdictWarning)
    remark = VerdictWarning(doubt, grave=False, unsettles=not left_out)
    return log.only(~repeats.rows)._replace(doubts=(*log.doubts, remark))


def _whole_result(log: Log) -> Floats:
    """Return a number for each row, equal where all the outputs that are read are equal."""
    return np.where(log.failed, log.value, as_one(log.wanted))


def _untimed(log: Log) -> Log:
    return log._replace(time=np.ones(len(log.time)))


def _doubt(message: str) -> list[VerdictWarning]:
    """Warn of rows that overstate the certainty, and return the doubt that a verdict must keep."""
    _warn(message)
    return [VerdictWarning(message, grave=False, unsettles=True)]


def _pasted_rows(name: str, log: Log) -> list[VerdictWarning]:
    """Warn if sequences of three rows recur far more often than chance allows."""
    log = log._replace(value=_whole_result(log)).only(~log.failed)  # failures are all alike
    mix = np.uint64(0x9E3779B97F4A7C15)
    rows = (log.value.view(np.uint64) >> np.uint64(7)) * mix + log.design.astype(np.uint64)
    rows = (rows ^ (rows >> np.uint64(29))) * mix + (log.time.view(np.uint64) >> np.uint64(7))
    if len(rows) < 8 or (np.diff(np.sort(rows)) == 0).sum() < 4:
        return []
    _, first = np.unique((rows[:-2] * mix + rows[1:-1]) * mix + rows[2:], return_index=True)
    fresh = np.zeros(len(rows), bool)
    fresh[first + 2] = fresh[:2] = True
    counts = np.unique(rows[fresh], return_counts=True)[1]
    sizes = np.bincount(log.design[fresh])
    tie_chance = (counts * (counts - 1)).sum() / max((sizes * (sizes - 1)).sum(), 1)
    varied = len(counts) >= 2 * len(log.names)
    repeats = np.count_nonzero(~fresh)
    expected_by_chance = len(rows) ** 2 * tie_chance**3
    if varied and repeats >= 2 + 20 * expected_by_chance:
        return _doubt(
            f"{name}: about {repeats + 2:,} rows repeat earlier ones in the same order, as "
            "if pasted twice or run again with the same seeds. They count as new replications, "
            "which overstates the certainty. Delete them."
        )
    return []


def _without_means(name: str, log: Log) -> Log:
    """Find rows that hold the mean of their design's others: unnumbered rows, or else the last
    ones."""
    designs = len(log.names)
    numbered = log.number >= 0
    in_words = np.isin(log.number, list(log.labels))
    if 2 * in_words.sum() < len(in_words):  # a few words among numbers may well head summaries
        numbered &= ~in_words
    suspect = ~numbered
    if not numbered.any():
        last = np.zeros(designs, np.int64)
        last[log.design] = np.arange(len(log.design))
        suspect = np.isin(np.arange(len(log.design)), last)
    rest = ~suspect & ~np.isnan(log.value)
    counts = np.bincount(log.design[rest], minlength=designs)
    if not suspect.any():
        return log
    means = np.bincount(log.design[rest], log.value[rest], designs) / np.maximum(counts, 1)
    off = np.abs(log.value - means[log.design])
    spread = np.bincount(log.design[rest], off[rest], designs) / np.maximum(counts, 1)
    central = suspect & (off < (0.1 if numbered.any() else 0.02) * spread[log.design])
    if numbered.any() and np.isin(log.design[suspect], log.design[central]).mean() > 0.5:
        _warn(
            f"{name}: leaving out {counted(suspect.sum(), 'row')} with no replication number and "
            "a summary for a value, such as the design's mean."
        )
        return log.only(numbered)
    if numbered.any():
        _warn(
            f"{name}: there is no replication number in {counted(suspect.sum(), 'row')}. Delete "
            "any row that is a summary."
        )
    elif central.sum() == designs and counts.sum() > 2 * designs:
        _warn(
            f"{name}: each design's last row is the mean of its others. If it is a summary, "
            "delete it."
        )
    return log
