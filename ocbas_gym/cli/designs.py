"""Reading --designs, which names a table, a list or a module's attribute, and single designs."""

import os
import re
from collections.abc import Sequence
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


def designs_in(given: list[str] | None, simulator: str | None, as_text: bool) -> Any:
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
    return _numbers_if_all(names, as_text)


def _numbers_if_all(names: list[str], as_text: bool) -> list[Any]:
    settings = [setting_in(name, as_text) for name in names]
    return names if any(isinstance(setting, str) for setting in settings) else settings


def setting_in(text: str, as_text: bool) -> Any:
    """Parse one setting. With `as_text` it is for a program, which must get it as it was typed."""
    from ocbas_gym.tables.settings import parse_setting

    setting = parse_setting(text)
    return text if as_text and str(setting) != text else setting


def design_in(text: str, names: Sequence[str] | None, as_text: bool) -> Any:
    """Parse a design such as "s=3,q=20". Other text is its name."""
    if text in (names or ()) or "=" not in text:
        return text if names else setting_in(text, as_text)
    pairs = (part.partition("=") for part in re.split(r",\s*(?=[^=,]+=)", text) if "=" in part)
    return {key.strip(): setting_in(own.strip(), as_text) for key, _, own in pairs if own.strip()}


def marked_in(
    start: list[str] | None, baseline: str | None, names: Sequence[str] | None, as_text: bool
) -> dict[str, Any]:
    """Return --start and --baseline as keyword arguments."""
    return {
        "start": [design_in(text, names, as_text) for text in start or ()],
        "baseline": None if baseline is None else design_in(baseline, names, as_text),
    }
