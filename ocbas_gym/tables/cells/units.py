"""Recognising a row of units below a table's header."""

import re
from collections.abc import Sequence

from ocbas_gym.errors import DataWarning, warn
from ocbas_gym.tables.cells.numbers import Cells, is_not_available, looks_numeric
from ocbas_gym.tables.log import FAILED

_NO_UNIT = "", "-", "–", "[-]", "(-)"
_SYMBOL = r"([kMGcmµun]?(m|g|s|l|W|Wh|Hz|B|V|A|N|J|Pa|t)[23²³]?|min|h|hr|d|sec|pcs|no\.|°[CF]|%)"
_WORD = r"((second|minute|hour|day|week|month|year|unit|piece|item)s?|EUR|USD|GBP|[€$£#1])"
_UNIT = re.compile(rf"\[.+\]|\(?(\w+/)?({_SYMBOL}|{_WORD})(/({_SYMBOL}|{_WORD}))?\)?")


def are_known_units(cells: Sequence[str]) -> bool:
    """Return whether some of the cells name a unit, and the rest are blank."""
    filled = [cell.strip() for cell in cells if cell.strip() not in _NO_UNIT]
    return bool(filled) and all(_UNIT.fullmatch(c) and not is_not_available(c) for c in filled)


def begin_with_units(results: Sequence[Cells], is_named: bool = False) -> bool:
    """Return whether the first row of these columns holds units, and not a replication.

    Words that are not known units are accepted with a warning. So is a row that `is_named` like a
    design, unless its units are known.
    """
    if not results or len(results[0].texts) < 2:
        return False
    first = [each.texts[0].strip() for each in results]
    says_failed = any(is_not_available(cell) or cell.startswith(FAILED) for cell in first)
    if says_failed or any(looks_numeric(cell) or cell.lower() == "nan" for cell in first):
        return False
    if are_known_units(first) or (not is_named and all(cell in _NO_UNIT for cell in first)):
        return True
    if any(first):
        warn(
            f"{results[0].where(0)}: this row has no number, and is left out as a row of units: "
            f"{first!r:.100}. If it is a run that failed, write N/A in it.",
            DataWarning,
        )
    return any(first)
