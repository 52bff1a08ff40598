"""Self-contained HTML pages. They are built as element trees, so users' text is always escaped."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from xml.etree.ElementTree import Element, tostring

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table

from ocbas_gym.support.display.screen import TableColumn, as_table
from ocbas_gym.support.display.text import printable

# The last two keep a notebook from reading "$" as the start of a formula.
_CLASSES = "ocbas tex2jax_ignore mathjax_ignore"
_STYLE = """
.ocbas { font: 16px/1.5 system-ui, sans-serif; color: #1c1e21; background: #fff; max-width: 64rem;
  margin: 0 auto; padding: 1rem 1.25rem; overflow-wrap: anywhere }
.ocbas h1 { font-size: 1.6rem; line-height: 1.25; margin: 0.5rem 0 }
.ocbas h2 { font-size: 1.2rem; margin: 1.75rem 0 0.5rem; border-bottom: 1px solid #d5d8dc }
.ocbas p, .ocbas ul { margin: 0.5rem 0 }
.ocbas .warnings { background: #fff6e0; border-left: 4px solid #e69500; padding: 0.25rem 1rem }
.ocbas .note, .ocbas figcaption { color: #555b63; font-size: 0.9rem }
.ocbas .scrolls { overflow-x: auto }
.ocbas table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums;
  color: inherit; table-layout: auto; margin: 0.5rem 0 }
.ocbas tr { background: none !important }
.ocbas th, .ocbas td { padding: 0.15rem 0.45rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #eceef0 }
.ocbas th { white-space: normal; vertical-align: bottom; border-bottom-color: #8a9099;
  overflow-wrap: normal }
.ocbas .left { text-align: left }
.ocbas .long { white-space: normal; min-width: 20rem; overflow-wrap: anywhere }
.ocbas figure { margin: 1rem 0 }
.ocbas img { max-width: 100%; height: auto }
"""
_PAGE_PIXELS = 1_000
_LONG = 40  # characters, past which a cell may wrap


def element(tag: str, *content: Element | str, **attributes: str) -> Element:
    """Create an element that holds either text or other elements. `kind` is its class attribute."""
    names = {"kind": "class"}
    made = Element(tag, {names.get(name, name): printable(x) for name, x in attributes.items()})
    made.text = " ".join(printable(each) for each in content if isinstance(each, str))
    made.extend(each for each in content if not isinstance(each, str))
    return made


def bullets(sentences: Iterable[str]) -> Element:
    return element("ul", *(element("li", text) for text in sentences))


def picture(png: bytes, caption: str) -> Element:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return element(
        "figure", element("img", src=source, alt=caption), element("figcaption", caption)
    )


def from_terminal(part: RenderableType) -> Element:
    """Convert a table or a line that would be printed in the terminal."""
    if not isinstance(part, Table):
        return element("p", str(part))

    def row(tag: str, cells: Iterable[object]) -> Element:
        each = zip(map(str, cells), part.columns, strict=True)
        return element("tr", *(_cell(tag, text, column.justify) for text, column in each))

    head = element("thead", row("th", (column.header for column in part.columns)))
    rows = zip(*(column.cells for column in part.columns), strict=True)
    body = element("tbody", *(row("td", cells) for cells in rows if any(map(str, cells))))
    return element("div", element("table", head, body), kind="scrolls")


def tables(labels: Sequence[TableColumn], figures: Sequence[TableColumn]) -> Iterator[Element]:
    """Yield one table if its columns fit the page. Otherwise split it, and number the rows."""
    if sum(map(_pixels, [*labels, *figures])) <= _PAGE_PIXELS:
        yield from_terminal(as_table([*labels, *figures]))
        return
    numbers = TableColumn("no.", [str(row + 1) for row in range(len(figures[0].cells))])
    for columns in (figures, labels):
        parts = [[numbers]]
        for column in columns:
            if len(parts[-1]) > 1 and sum(map(_pixels, [*parts[-1], column])) > _PAGE_PIXELS:
                parts.append([numbers])
            parts[-1].append(column)
        yield from (from_terminal(as_table(part)) for part in parts)


def _pixels(column: TableColumn) -> float:
    """Estimate a column's width in a wide font. A heading wraps between its words."""
    longest = max(min(cell_len(text), _LONG) for text in ["", *column.cells])
    return 8.2 * max(longest, *(1.15 * cell_len(word) for word in column.heading.split(" "))) + 15


def _cell(tag: str, text: str, side: str) -> Element:
    return element(tag, text, kind=f"{side} long" if len(text) > _LONG else side)


def fragment(parts: Iterable[Element]) -> str:
    """Return HTML for a notebook."""
    return f"<style>{_STYLE}</style>\n{_text(element('div', *parts, kind=_CLASSES))}"


def document(title: str, parts: Iterable[Element]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_text(element('title', title))}\n</head>\n<body>\n{fragment(parts)}\n</body>\n</html>\n"
    )


def _text(tree: Element) -> str:
    return tostring(tree, "unicode", "html")
