"""Opening the source of a table: a CSV file, a workbook or a DataFrame."""

import csv
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.support.files import read_bytes
from ocbas_gym.tables.cells.decoding import decode
from ocbas_gym.tables.cells.sheets import Sheet, sheet_of_frame, sheet_of_workbook

# Around a table that was copied from a Markdown page.
_FENCED = re.compile(r"\A(\s*)```\w*[ \t]*(?=[\r\n])(.*[\r\n])```\s*\Z", re.DOTALL)


class Source(NamedTuple):
    name: str  # for messages
    text: str = ""  # as CSV, unless there is a sheet
    encoding: str = "utf-8"
    sheet: Sheet | None = None


def source_of(
    given: Any, encoding: str | None = None, repair: Callable[[Path, bytes], bytes] | None = None
) -> Source:
    """Open a file or a DataFrame. `repair` is applied to a text file's bytes before they are
    decoded."""
    if hasattr(given, "to_csv") and hasattr(given, "columns"):
        return Source("The DataFrame", sheet=sheet_of_frame(given))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected a file's path or a pandas DataFrame, not {given!r:.80}.")
    path = Path(given)
    data = read_bytes(path, limits.LOG_BYTES)
    if data.startswith(b"PK\x03\x04"):
        title, sheet = sheet_of_workbook(path, data)
        return Source(f"{path}, sheet {title!r}", sheet=sheet)
    return text_source(path, repair(path, data) if repair else data, encoding)


def text_source(path: Path | str, data: bytes, encoding: str | None = None) -> Source:
    text, encoding = decode(path, data, encoding)
    if text[-20:].rstrip().endswith("```"):
        text = _FENCED.sub(r"\1\2", text)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a name may be long
    return Source(str(path), text, encoding)
