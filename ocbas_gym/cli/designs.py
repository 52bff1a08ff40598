"""What --designs names: a table, a list, or a module's attribute."""

import os
from pathlib import Path
from typing import Any

from ocbas_gym.cli import options
from ocbas_gym.errors import InputError


def table_in(given: list[str] | None) -> Path | None:
    """One item can only be a file, since a run needs two designs."""
    if not given or len(given) > 1:
        return None
    path = Path(given[0])
    named_so = path.suffix.lower() in (".csv", ".tsv", ".xlsx") and "," not in given[0]
    return path if named_so or os.path.isfile(path) else None  # noqa: PTH113


def designs_in(given: list[str] | None, simulator: str | None) -> Any:
    from ocbas_gym.system.imports import load_attribute

    if not given and simulator is None:
        raise InputError("--command needs --designs: a table, or a list for {design}.")
    if not given:
        try:
            return load_attribute(f"{str(simulator).rpartition(':')[0]}:DESIGNS")
        except InputError as error:
            raise InputError(f"{error} Define that list, or give --designs.") from None
    names = given if len(given) > 1 and not given[0].endswith(",") else options.items(given)
    if len(names) == 1 and ":" in names[0]:
        return load_attribute(names[0])
    values = [options.literal(name) for name in names]
    # Numbers only if all are, and none would change: 007 stays a name.
    numeric = all(str(value) == name != value for name, value in zip(names, values, strict=True))
    return values if numeric else names
