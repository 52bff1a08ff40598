"""What --designs names: a table, a list, or a module's attribute. And what --factor does."""

import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from ocbas_gym import limits
from ocbas_gym.cli import options
from ocbas_gym.errors import InputError

_NUMBER = r"-?\d{1,18}(?:\.\d{1,18})?"
_SPAN = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?:\s*:\s*({_NUMBER}))?")


def table_in(given: list[str] | None) -> Path | None:
    """One item can only be a file, since a run needs two designs."""
    if not given or len(given) > 1:
        return None
    path = Path(given[0])
    named_so = path.suffix.lower() in (".csv", ".tsv", ".xlsx") and "," not in given[0]
    return path if named_so or os.path.isfile(path) else None  # noqa: PTH113


def designs_in(given: list[str] | None, simulator: str | None) -> Any:
    from ocbas_gym.support.imports import load_attribute

    if not given and simulator is None:
        raise InputError(
            "--command needs --designs (a table, or a list for {design}), or --factor."
        )
    if not given:
        try:
            return load_attribute(f"{str(simulator).rpartition(':')[0]}:DESIGNS")
        except InputError as error:
            raise InputError(f"{error} Define that list, or give --designs.") from None
    names = given if len(given) > 1 and not given[0].endswith(",") else options.items(given)
    if len(names) == 1 and ":" in names[0]:
        return load_attribute(names[0])
    return _numbers_if_all(names)


def _numbers_if_all(names: list[str]) -> list[Any]:
    """And only if none would change: 007 stays a name."""
    values = [options.literal(name) for name in names]
    numeric = all(str(value) == name != value for name, value in zip(names, values, strict=True))
    return values if numeric else names


def grid_in(given: list[str] | None, has_designs: bool) -> Any:
    """The Grid that --factor spells out, as in s=1..100 or rule=fifo,edd. None if it has no
    levels."""
    from ocbas_gym.space.grid import Grid

    spelled = [text.partition("=") for text in given or ()]
    if not any(equals for _, equals, _ in spelled):
        return None
    if has_designs or not all(name.strip() and equals for name, equals, _ in spelled):
        raise InputError(
            "Give every --factor its levels, as in s=1..100 or rule=fifo,edd, and leave --designs "
            "out. Or give --designs, and let each --factor name one of their settings."
        )
    levels: dict[str, Any] = {name.strip(): _levels_in(text) for name, _, text in spelled}
    if len(levels) < len(spelled):
        raise InputError("A --factor is given twice. Give all its levels at once, with commas.")
    return Grid(**levels)


def factors_asked(given: list[str] | None, wanted: bool | None) -> Any:
    """The `factors` option, from --factor and --factors."""
    named = [text for text in given or () if "=" not in text]
    if named and wanted is False:
        raise InputError("--factor NAME does not go with --no-factors.")
    return named or wanted


def _levels_in(text: str) -> list[Any]:
    return _numbers_if_all([level for item in options.items([text]) for level in _spanned(item)])


def _spanned(item: str) -> list[str]:
    """A span such as 1..100 or 0..1:0.25 has both its ends."""
    found = _SPAN.fullmatch(item)
    if not found:
        if re.match(rf"{_NUMBER}\s*\.\.", item):
            raise InputError(f"Cannot read the span {item!r}. Write it as 1..100, or 0..1:0.25.")
        return [item]
    first, last, step = (Decimal(each or 1) for each in found.groups())
    if not (step > 0 and first <= last and (last - first) / step < limits.GRID_DESIGNS):
        raise InputError(
            f"The span {item!r} must rise, by a step above 0, in at most {limits.GRID_DESIGNS:,} "
            "levels."
        )
    kind = float if "." in "".join(filter(None, found.groups())) else int
    return [str(kind(first + step * count)) for count in range(int((last - first) / step) + 1)]
