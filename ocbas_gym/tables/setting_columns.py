"""The columns of a log that hold its designs' settings."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ocbas_gym.errors import DataWarning, warn
from ocbas_gym.support.arrays import Ints
from ocbas_gym.tables.cells.numbers import Cells, rough_number
from ocbas_gym.tables.settings import as_python_writes, settings_in

_ROUNDING = 0.01  # by which a spreadsheet that shows few digits may have changed a number


def plain_settings(
    columns: Mapping[str, Cells], decimal: str | None, delimiter: str
) -> dict[str, Cells]:
    """Rewrite the numbers. In a file with commas between its cells, 64,32 is probably a list."""
    marks = decimal or {";": ",.", ",": "."}.get(delimiter, ".,")
    return {h: x._replace(texts=as_python_writes(x.texts, marks)) for h, x in columns.items()}


def name_from(headings: Iterable[str], cells: Sequence[str]) -> str:
    """Return the name of a design that several columns identify, or "" if they are all empty."""
    named = ", ".join(map("{}={}".format, headings, cells))
    return named if "".join(cells).strip() else ""


def names_from(settings: Mapping[str, Cells]) -> list[str]:
    rows = list(zip(*(cells.texts for cells in settings.values()), strict=True))
    names = {row: name_from(settings, row) for row in set(rows)}
    return [names[row] for row in rows]


def settings_by_design(
    settings: Mapping[str, Cells], names: Sequence[str], design: Ints
) -> dict[str, dict[str, str]]:
    """Return each design's cells in the last of its rows that has any, since a correction comes
    last."""
    rows = zip(design.tolist(), *(cells.texts for cells in settings.values()), strict=True)
    last = {cells: row for row, cells in enumerate(rows)} if settings else {}
    found = {}
    for (index, *cells), row in sorted(last.items(), key=lambda each: each[1]):
        if any(cells):
            found[names[index]] = dict(zip(settings, cells, strict=True)), row
    for name, (own, row) in found.items():
        if heading := _contradicted(name, own):
            warn(
                f"{settings[heading].where(row)}: {own[heading]} differs from the design's name, "
                f"{name!r:.200}. The name is what counts. If the cell is right, empty the name.",
                DataWarning,
            )
            break
    return {name: own for name, (own, _) in found.items()}


def _contradicted(name: str, cells: Mapping[str, str]) -> str | None:
    """Return the heading of a number that is not the one that the name spells out."""
    for heading, setting in settings_in(name).items() if name.startswith("{") else ():
        cell = rough_number(cells.get(heading, ""))
        is_numeric = type(setting) in (int, float) and not math.isnan(cell)
        if is_numeric and cell and not math.isclose(cell, setting, rel_tol=_ROUNDING):
            return heading
    return None
