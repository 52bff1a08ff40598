"""Tables for the terminal. No cell is ever read as markup, or cut short."""

import io
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ocbas_gym.errors import InputError
from ocbas_gym.support.display.text import printable, to_markdown


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str] | None], text_columns: int = 1
) -> Table:
    """Build a table whose first `text_columns` are aligned left. A row that is None is left
    blank."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, header in enumerate(headers):
        side = column < text_columns
        result.add_column(Text(header), justify="left" if side else "right", overflow="fold")
    for row in rows:
        result.add_row(*(Text(printable(cell)) for cell in row or [""] * len(headers)))
    return result


def line(text: str) -> Text:
    return Text(printable(text))


def plain(*parts: RenderableType, width: int = 200) -> str:
    buffer = io.StringIO()
    console = Console(file=buffer, width=width, color_system=None, force_jupyter=False)
    console.print(*parts, sep="\n")
    return "\n".join(row.rstrip() for row in buffer.getvalue().splitlines())


def markdown_table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


class TextTable(NamedTuple):
    """A table's text, for the terminal or for Markdown."""

    headers: list[str]
    rows: list[list[str]]
    text_columns: int = 1

    def markdown(self) -> str:
        header, *rows = ([to_markdown(cell) for cell in row] for row in (self.headers, *self.rows))
        return markdown_table(header, rows, self.text_columns)


def data_frame(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise InputError("A DataFrame needs pandas. Run: pip install pandas") from None
    return pandas.DataFrame(list(rows), columns=list(headers))
