"""Matching a log to a study's designs, and describing how the study has changed since."""

import ast
import contextlib
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ocbas_gym.errors import InputError, matching
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.log import KNOWN, Log

_Settings: TypeAlias = frozenset[tuple[str, Any]]
_CALL = re.compile(r"\w+\((.*)\)")  # as a dataclass or a named tuple prints


class StudyDesigns(NamedTuple):
    """A study's designs."""

    names: Callable[[Sequence[str]], Sequence[str]]  # given those in the log
    known: Mapping[str, Floats] = {}  # their own numbers
    read: Collection[str] = ()  # the names that the goal reads, which may be among those
    seldom_run: bool = False  # whether most of them never run, as under factors


class Claim(NamedTuple):
    log: Log  # with the study's designs, named as the log is to name them
    places: Ints  # [design]: where it stood in the list, before any was taken off that
    corrected: dict[int, str]  # the designs that the log has wrong, each with its name there
    changes: list[str]  # a sentence on each kind
    is_news: bool  # whether any of those is not yet in the log


def check_known(log: Log, read: Collection[str], where: str) -> None:
    """Refuse a log that lacks a known value that the goal reads, for some design."""
    for key in filter(None, (matching(name, log.known) for name in read)):
        if (lacking := np.isnan(log.known[key])).any():
            raise InputError(
                f"{where} has no number under {key + KNOWN!r} for "
                f"{log.names[lacking.argmax()]!r:.80}. Fill one in, or give designs that have it."
            )


def claim(log: Log, listed: StudyDesigns, where: str) -> Claim:
    """Match the log to the study's designs, or refuse it as another study's. `where` names the
    log."""
    names = list(listed.names(log.names))
    by_name = {name: design for design, name in enumerate(names)}
    index = np.array([by_name.get(name, -1) for name in log.names], np.int64)
    for logged, design in _same_settings(log.names, names, index, ignoring=()):
        index[logged] = design
        names[design] = log.names[logged]
    prices = [key for name in listed.read if (key := matching(name, listed.known))]
    corrected = {}
    for logged, design in _same_settings(log.names, names, index, ignoring=prices):
        index[logged] = design
        corrected[design] = log.names[logged]

    dropped = np.flatnonzero(index < 0)
    if dropped.size and not _is_the_same_study(log.names, names, dropped, listed.seldom_run):
        raise InputError(
            f"{where} is a log of other designs: {log.names[dropped[0]]!r:.200} is not among this "
            "run's, and most of this run's are not in it. It is unchanged. Choose another file "
            "for the log, or list its designs too."
        )
    changes = [_narrowed(log, dropped, where)] if dropped.size else []
    log = log.among(names, index)
    for key in listed.known.keys() & log.known.keys():
        differs = np.flatnonzero(_differ(log.known[key], listed.known[key]))
        corrected = {int(design): names[design] for design in differs} | corrected
    log = log._replace(known={**log.known, **listed.known})
    changes += corrections_in(log)
    return Claim(
        log, _places(index, len(names)), corrected, changes, bool(dropped.size or corrected)
    )


def _is_the_same_study(
    logged: Sequence[str], listed: Sequence[str], dropped: Ints, seldom_run: bool
) -> bool:
    """Return whether most of the shorter list is in the other. A narrowed grid may contain none of
    the designs that ran, so there it is enough that the designs have the same keys."""
    shared = len(logged) - dropped.size
    if seldom_run and (keys := settings_in(listed[0]).keys()):
        return all(settings_in(logged[each]).keys() == keys for each in dropped.tolist())
    return shared > 0 if seldom_run else 2 * shared > min(len(logged), len(listed))


def _differ(logged: Floats, now: Floats) -> Any:
    """Compare known values to the 15 digits that a spreadsheet keeps."""
    return ~(np.isnan(logged) | np.isclose(logged, now, rtol=1e-14, atol=0))


def corrections_in(log: Log) -> Iterator[str]:
    for key, first in log.first_known.items():
        differs = np.flatnonzero(_differ(first, log.known[key]))
        if differs.size:
            design = differs[0]
            others = f", and for {differs.size - 1:,} more" if differs.size > 1 else ""
            yield (
                f"{key!r} has been corrected from {first[design]:.10g} to "
                f"{log.known[key][design]:.10g} for {log.names[design]!r:.80}{others}. Earlier "
                f"runs still count. If the simulator reads {key!r}, they must not: start a new log."
            )


def _narrowed(log: Log, dropped: Ints, where: str) -> str:
    runs = np.isin(log.design, dropped).sum()
    return (
        f"The list of designs is narrower than the log's. It leaves out "
        f"{counted(dropped.size, 'design')}, such as {log.names[dropped[0]]!r:.80}, with "
        f"{counted(runs, 'run')}. Those stay in the log, and do not count toward the budget."
    )


def _places(index: Ints, designs: int) -> Ints:
    """Return each design's position for its random stream. Dropped designs keep theirs unused."""
    dropped = np.flatnonzero(index < 0)
    return np.delete(np.arange(designs + dropped.size), dropped)


def _same_settings(
    logged: Sequence[str], listed: Sequence[str], index: Ints, ignoring: Collection[str]
) -> list[tuple[int, int]]:
    """Pair the unmatched logged and listed designs whose names spell out the same unique
    settings."""
    if (index >= 0).all() or (index >= 0).sum() == len(listed):
        return []
    theirs = _by_settings(logged, ignoring)
    ours = _by_settings(listed, ignoring)
    matched = set(index.tolist())
    return [
        (theirs[settings], design)
        for settings, design in ours.items()
        if settings in theirs and index[theirs[settings]] < 0 and design not in matched
    ]


def _by_settings(names: Sequence[str], ignoring: Collection[str]) -> dict[_Settings, int]:
    settings = [
        frozenset(
            (key, _plain(value)) for key, value in settings_in(name).items() if key not in ignoring
        )
        for name in names
    ]
    alike = Counter(settings)
    return {each: design for design, each in enumerate(settings) if each and alike[each] == 1}


def settings_in(name: str) -> dict[str, Any]:
    """Parse the settings in a name such as "{'s': 1, 'q': 2}", "s=1, q=2" or "Rule(s=1, q=2)"."""
    if name.startswith("{"):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            if isinstance(found := ast.literal_eval(name), dict):
                return {str(key): value for key, value in found.items()}
    call = _CALL.fullmatch(name)
    parts = re.split(r", (?=[^=,]+=)", call[1] if call else name)
    pairs = [part.partition("=") for part in parts]
    if not all(equals for _, equals, _ in pairs):
        return {}
    kind = {"": name.partition("(")[0]} if call else {}
    return kind | {key: value for key, _, value in pairs}


def _plain(setting: Any) -> Any:
    """Normalise a setting, so that 1, 1.0 and "1" are equal, but "007" differs from 7."""
    text = str(setting)
    with contextlib.suppress(ValueError):
        if not re.match(r"0\d", text) and math.isfinite(float(text)):
            return int(text) if text.isdecimal() else float(text)
    return text
