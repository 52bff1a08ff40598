"""Matching a log to a study's designs, and describing how the study has changed since."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocbas_gym.errors import InputError, matching
from ocbas_gym.space.designs import Designs
from ocbas_gym.space.matching import Match, Settings
from ocbas_gym.space.settings import WHOLE, settings_by_name
from ocbas_gym.support.arrays import Floats, Ints
from ocbas_gym.support.display.text import counted
from ocbas_gym.tables.log import TIME, Log


class Claim(NamedTuple):
    log: Log  # with the study's designs, named as the log is to name them
    places: Ints  # [design]: where it stood in the list, before any was taken off that
    corrected: dict[int, str]  # the designs that the log has wrong, each with its name there
    changes: list[str]  # a sentence on each kind
    is_news: bool  # whether any of those is not yet in the log
    # The runs of designs that the study lacks but its model can learn from, and those designs'
    # positions [design, factor].
    outside: tuple[Log, Floats] | None = None


class _Renamed(Sequence[str]):
    """The designs' names, apart from those that the log spells in its own way."""

    def __init__(self, names: Sequence[str], logged: Mapping[int, str]) -> None:
        self._names = names
        self._logged = logged

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        return self._logged[index] if index in self._logged else self._names[index]


def settings_in_log(log: Log) -> list[Settings]:
    """Return each logged design's settings. A name that spells them all out is preferred to their
    columns, in which a spreadsheet may have rounded numbers or turned text into dates."""
    found: list[Settings] = []
    for name in log.names:
        spelled = settings_by_name(name)
        cells = log.settings.get(name, {})
        is_all_in_the_name = name.startswith("{") or (log.by_columns and len(cells) == 1)
        found.append(
            spelled if not cells or (is_all_in_the_name and WHOLE not in spelled) else cells
        )
    return found


def claim(log: Log, designs: Designs, read: Collection[str], where: str) -> Claim:
    """Match the log to the study's designs, or refuse it as another study's.

    The goal `read`s some known values, which may have been corrected since. `where` names the log.
    """
    by_name = designs.by_name(log.names)
    index = np.array([by_name.get(name, -1) for name in log.names], np.int64)
    is_checked = designs.has_own_names and bool(log.layout.settings)
    settings = settings_in_log(log) if is_checked or log.by_columns or (index < 0).any() else []
    if is_checked:
        _check_the_named(log, designs, index, settings, where)
    matches = _match_by_settings(log, designs, index, settings)
    prices = [key for name in read if (key := matching(name, designs.known))]
    corrected = _match_but_for(prices, log, designs, index, settings)

    dropped = {logged: matches[logged] for logged in np.flatnonzero(index < 0).tolist()}
    changes = []
    outside = None
    if dropped:
        _check_same_study(log, designs, index, dropped, settings, where)
        outside = _outside(log, dropped)
        changes.append(_narrowed(log, dropped, outside))
    each = reversed(list(zip(index.tolist(), log.names, strict=True)))
    names = {design: name for design, name in each if design >= 0 and design not in corrected}
    log = log.among(_Renamed(designs.names, names), index)
    if log.by_columns and not designs.is_open:
        log = _dealt_among_twins(log, designs.match(settings, may_lack_columns=True))

    known = {key: values for key, values in designs.known.items() if key.casefold() != TIME}
    for key in known.keys() & log.known.keys():
        differs = np.flatnonzero(_differ(log.known[key], known[key])).tolist()
        corrected = {design: log.names[design] for design in differs} | corrected
    log = log._replace(known={**log.known, **known})
    changes += _corrections_in(log)
    places = _places(list(dropped), len(designs))
    return Claim(log, places, corrected, changes, bool(dropped or corrected), outside)


def _check_the_named(
    log: Log, designs: Designs, index: Ints, settings: Sequence[Settings], where: str
) -> None:
    """Refuse to pool the runs of a design that has kept its name, but not its settings."""
    named = [at for at in np.flatnonzero(index >= 0).tolist() if log.names[at] in log.settings]
    found = designs.match([settings[at] for at in named], True, ignoring=designs.known.keys())
    for at, match in zip(named, found, strict=True):
        if not (match.has_other_keys or index[at] in match.designs):
            now = designs.cells_of(int(index[at]))
            then = {key: cell for key, cell in settings[at].items() if now.get(key, "") != cell}
            raise InputError(
                f"{where} has runs of {log.names[at]!r:.80} with {then!r:.200}, and the design of "
                f"that name now has { {key: now.get(key, '') for key in then}!r:.200}. The log is "
                "unchanged. Give the changed design a new name, or correct the log."
            )


def _match_by_settings(
    log: Log, designs: Designs, index: Ints, settings: Sequence[Settings]
) -> dict[int, Match]:
    """Fill in the `index` of the logged designs that no name has matched, and return the outcome
    for each. Designs with the same settings are paired in order."""
    unmatched = np.flatnonzero(index < 0).tolist()
    if not unmatched:
        return {}
    found = designs.match([settings[at] for at in unmatched], may_lack_columns=log.by_columns)
    taken = set(index.tolist())
    for logged, match in zip(unmatched, found, strict=True):
        if match.designs:
            index[logged] = next((x for x in match.designs if x not in taken), match.designs[0])
            taken.add(int(index[logged]))
    return dict(zip(unmatched, found, strict=True))


def _match_but_for(
    prices: Collection[str], log: Log, designs: Designs, index: Ints, settings: Sequence[Settings]
) -> dict[int, str]:
    """Fill in the `index` of the logged designs that differ from one of the study's only in these
    known values, and return their logged names by design."""
    if not prices or (index >= 0).all() or designs.is_open:
        return {}
    found = designs.match(settings, log.by_columns, ignoring=prices)
    claimants = Counter(design for match in found for design in match.designs)
    corrected = {}
    for logged in np.flatnonzero(index < 0).tolist():
        own = found[logged].designs
        if len(own) == 1 and claimants[own[0]] == 1 and own[0] not in index:
            index[logged] = own[0]
            corrected[own[0]] = log.names[logged]
    return corrected


def _dealt_among_twins(log: Log, matches: Sequence[Match]) -> Log:
    """Share the rows of a table that has no names among the designs with those same settings."""
    design = log.design.copy()
    groups = {tuple(match.designs) for match in matches if len(match.designs) > 1}
    for twins in groups:
        rows = np.flatnonzero(np.isin(design, twins))
        if len(set(design[rows])) == 1:  # or else the table tells them apart
            design[rows] = np.resize(twins, len(rows))
    return log._replace(design=design)


def _check_same_study(
    log: Log,
    designs: Designs,
    index: Ints,
    dropped: Mapping[int, Match],
    settings: Sequence[Settings],
    where: str,
) -> None:
    """Most of the shorter list must be in the other. A narrowed grid may contain none of the
    designs that ran, so with factors it is enough that most have the same keys."""
    shared = len(set(index.tolist()) - {-1})
    strangers = [
        logged
        for logged, match in dropped.items()
        if match.has_other_keys and not (shared and WHOLE in settings[logged])
    ]
    if designs.factors:
        is_the_same = 2 * len(strangers) < len(log.names)
    else:
        is_the_same = 2 * shared > min(shared + len(dropped), len(designs))
    if not is_the_same:
        example = [*strangers, *dropped][0]
        raise InputError(
            f"{where} is a log of other designs: {log.names[example]!r:.200} is not among this "
            f"study's, since {dropped[example].why}. It is unchanged. Choose another file for the "
            "log, or list its designs too."
        )


def _outside(log: Log, dropped: Mapping[int, Match]) -> tuple[Log, Floats] | None:
    placed = {at: match.positions for at, match in dropped.items() if match.positions is not None}
    if not placed:
        return None
    index = np.full(len(log.names), -1)
    index[list(placed)] = np.arange(len(placed))
    return log.among([log.names[at] for at in placed], index), np.array(list(placed.values()))


def _narrowed(log: Log, dropped: Mapping[int, Match], outside: tuple[Log, Floats] | None) -> str:
    runs = np.isin(log.design, list(dropped)).sum()
    example, match = next(iter(dropped.items()))
    use = f" The search learns from {len(outside[0].design):,} of them." if outside else ""
    return (
        f"The list of designs is narrower than the log's. It leaves out "
        f"{counted(len(dropped), 'design')}, with {counted(runs, 'run')}. One is "
        f"{log.names[example]!r:.80}, since {match.why}. Those runs stay in the log, and do not "
        f"count toward the budget.{use}"
    )


def _differ(logged: Floats, now: Floats) -> Any:
    """Compare known values to the 15 digits that a spreadsheet keeps."""
    return ~(np.isnan(logged) | np.isclose(logged, now, rtol=1e-14, atol=0))


def _corrections_in(log: Log) -> Iterator[str]:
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


def _places(dropped: Sequence[int], designs: int) -> Ints:
    """Return each design's position for its random stream. Dropped designs keep theirs unused."""
    return np.setdiff1d(np.arange(designs + len(dropped)), dropped)[:designs]
