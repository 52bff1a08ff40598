"""Finding the role of each column of a log."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ocbas_gym.errors import InputError
from ocbas_gym.support.display.text import from_cell
from ocbas_gym.tables.cells.grid import DELIMITERS, Header, key, possible_headers
from ocbas_gym.tables.cells.sources import Source
from ocbas_gym.tables.log import BATCH, CLOCK, COMMON_SEED, REPLICATION, SETTING

_HINTS = {  # columns that help to tell what a row is
    "run": ("[run number]", "run number", "run", "runid", "run_id", "rep", "trial", "seed"),
    "instance": ("instance", "scenario", "seed", "run", "rep", "trial", "fold"),
    "step": ("[step]", "step", "tick", "ticks", "timestep", "time step", "time_step", "epoch"),
    "state": tuple(
        f"{owner}{word}"
        for owner in ("", "trial_", "trial ", "run_", "run ", "run", "job_", "job ")
        for word in ("state", "status")
    ),
}


class Columns(NamedTuple):
    """The headings of the columns. A design may take several, in a list or separated by commas."""

    design: str | Sequence[str] = "design"
    value: str = "value"
    time: str = "time"  # a file need not have this one, or the next, unless they are renamed
    replication: str = REPLICATION
    settings: Sequence[str] = ()  # which identify a design, if no column is headed "design"


class Found(NamedTuple):
    header: Header
    design: list[int]
    positions: dict[str, int]  # of the rest, by their role

    @property
    def settings(self) -> dict[str, int]:
        """The columns that are headed as settings, by the setting's name."""
        marked = (at for at, cell in enumerate(self.header.cells) if key(cell).endswith(SETTING))
        return {self.heading(at): at for at in marked}

    def heading(self, position: int) -> str:
        heading = from_cell(self.header.cells[position].strip("\ufeff"))
        return heading[: -len(SETTING)] if heading.lower().endswith(SETTING) else heading


def _design_headings(columns: Columns, keys: list[str]) -> list[str]:
    given = [columns.design] if isinstance(columns.design, str) else list(columns.design)
    if given == ["design"] and "design" not in keys:
        marked = [heading for heading in keys if heading.endswith(SETTING)]
        given = marked or [name for name in columns.settings if key(name) in keys] or given
    parts = (part for name in given for part in ([name] if key(name) in keys else name.split(",")))
    return list(dict.fromkeys(parts))


def find_columns(source: Source, columns: Columns, timed: bool, valued: bool) -> Found:
    """Find the header. `timed` requires a column of times, and `valued` a column of values."""
    optional = {"time": columns.time, REPLICATION: columns.replication}
    optional |= {role: role for role in (COMMON_SEED, CLOCK, BATCH)}
    needed = ({"value": columns.value} if valued else {}) | {
        role: name for role, name in optional.items() if name != role or (timed and role == "time")
    }
    nearest: tuple[tuple[int, int], Header, list[tuple[str, str]]] | None = None
    for header in possible_headers(source):
        keys = header.keys
        if keys[0].startswith("#") and keys[0] not in map(
            key, (*needed.values(), *_design_headings(columns, keys))
        ):
            keys[0] = keys[0].lstrip("# ")  # as numpy.savetxt writes a header
        wanted = [("design", name) for name in _design_headings(columns, keys)] + list(
            needed.items()
        )
        absent = [(role, name) for role, name in wanted if key(name) not in keys]
        if not absent:
            present = [(role, name) for role, name in optional.items() if key(name) in keys]
            return _located(source, header, keys, wanted + present)
        likeness = -len(absent), min(sum(map(bool, keys)), 3)
        if nearest is None or likeness > nearest[0]:
            nearest = likeness, header, absent
    if nearest:
        check_shape(source, nearest[1], [name for _, name in nearest[2]])
    raise _not_found(source, nearest and nearest[1:])


def _located(
    source: Source, header: Header, keys: list[str], roles: list[tuple[str, str]]
) -> Found:
    for _, name in roles:
        if keys.count(key(name)) > 1:
            column = keys.index(key(name), keys.index(key(name)) + 1) + 1
            raise InputError(
                f"{source.name}, line {header.line}, column {column}: a second column is headed "
                f"{key(name)!r}. Rename one of them."
            )
    design = [keys.index(key(name)) for role, name in roles if role == "design"]
    positions = {role: keys.index(key(name)) for role, name in roles if role != "design"}
    for role in ("value", "time"):
        if positions.get(role) in design:
            raise InputError(
                f"The design column, {header.cells[positions[role]]!r}, cannot also hold numbers."
            )
    if positions.get(REPLICATION) in (
        *design,
        positions.get("value", -1),
        positions.get("time", -1),
    ):
        del positions[REPLICATION]
    for role, headings in _HINTS.items():
        hinted = [keys.index(name) for name in headings if name in keys]
        if hinted and hinted[0] not in design:
            positions[role] = hinted[0]
    return Found(header, design, positions)


def check_shape(source: Source, header: Header, headings: Sequence[str]) -> None:
    """Refuse with the cause, if these `headings` are missing because of the table's shape."""
    rows = list(possible_headers(source, header.delimiter))
    wanted = set(map(key, headings))
    if wanted <= {row.keys[0] for row in rows} and len(header.cells) > 2:
        raise InputError(
            f"{source.name} has its headings down the first column, and a column for each run. "
            "Transpose it, so that each run is a row."
        )
    for row in rows:
        cells = list(filter(None, row.keys))
        parts = {key(part.strip('"')) for part in re.split(f"[{DELIMITERS}]", row.cells[0])}
        if len(cells) == 1 and len(parts) > 1 and wanted <= parts:
            raise InputError(
                f"{source.name}, line {row.line}: the whole line is in one cell, as when a CSV "
                "file is opened with the wrong separator and saved again. Split it into columns "
                "(Text to Columns), or use the original file."
            )


def _not_found(source: Source, nearest: tuple[Header, list[tuple[str, str]]] | None) -> InputError:
    if nearest is None:
        return InputError(
            f"{source.name} is empty. It needs a header with design, value and time, then rows."
        )
    if source.text.lstrip().startswith(("{", "[")) and source.text.rstrip().endswith(("}", "]")):
        return InputError(
            f"{source.name} is JSON. Give a table, as CSV or .xlsx, with a row for "
            "each replication and the columns design, value and, if known, time; or, with "
            "--wide, a column for each design. pandas.json_normalize can make one."
        )
    header, absent = nearest
    flags = ", ".join(dict.fromkeys(f"--{role}-column ({role}_column=)" for role, _ in absent))
    wide = ""
    if len(absent) > 1:
        wide = " If each design has a column of its own, use --wide (wide=True)."
    elif absent[0][0] == "value":
        wide = " If it has several outputs, name the objective (--objective)."
    return InputError(
        f"{source.name}, line {header.line}: no column is headed "
        f"{' or '.join(repr(name) for _, name in absent)}; the line has {header.cells!r:.200}. "
        f"Name the columns with {flags}.{wide}"
    )
