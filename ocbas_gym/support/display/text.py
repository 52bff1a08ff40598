"""Formatting numbers, and escaping users' text for terminals, plots and spreadsheets."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import SupportsInt

from rich.cells import cell_len

NO_SPREAD = "no spread"  # in the place of an interval
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W_]+(?:\.\d+)?[\W_]*|[\W_]+")  # with the spaces and marks that follow it
_EXACT_BELOW = 1e15  # a float holds all the digits of a smaller whole number


def printable(text: str) -> str:
    """Return the text on one line, with control characters escaped."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def shortened(text: str, longest: int) -> str:
    """Shorten the text in the middle, if it is wider than so many columns."""
    kept = longest
    short = text
    while cell_len(short) > longest and kept > 2:
        kept = min(kept, len(text)) - 1
        short = f"{text[: kept - kept // 2]}…{text[-(kept // 2) :]}"
    return short


def told_apart(names: Sequence[str], longest: int) -> list[str]:
    """Shorten names that are too long, by dropping first the words that they all share."""
    if max(map(cell_len, names), default=0) <= longest:
        return list(names)
    if len(set(names)) == 1:
        return [shortened(name, longest) for name in names]
    worded = [_WORD.findall(name) for name in names]
    shared = set.intersection(*(set(_placed(words)) for words in worded))

    def without_those(words: list[str], before: int, after: int) -> str:
        """Drop the shared words, but keep so many around each word that differs, as its context."""
        differs = [
            not {(at, word), (at - len(words), word)} & shared for at, word in enumerate(words)
        ]
        is_kept = (any(differs[max(at - after, 0) : at + before + 1]) for at in range(len(words)))
        kept = (word if keep else "…" for word, keep in zip(words, is_kept, strict=True))
        return re.sub("…+", "…", "".join(kept))

    for context in ((2, 2), (1, 2), (1, 1), (1, 0), (0, 0)):
        short = [without_those(words, *context) for words in worded]
        if max(map(cell_len, short)) <= longest:
            break
    return [shortened(name, longest) for name in (short if len(set(short)) > 1 else names)]


def _placed(words: list[str]) -> Iterator[tuple[int, str]]:
    """Yield each word with its position, counted from both ends."""
    for at, word in enumerate(words):
        yield at, word
        yield at - len(words), word


def plot_label(text: str, longest: int = 36) -> str:
    """Escape text so that matplotlib does not read it as a formula, and shorten it if it is
    long."""
    return shortened(printable(text), longest).replace("$", r"\$")


def plot_lines(text: str, width: int, most: int) -> str:
    """Escape text for matplotlib, and wrap it to at `most` so many lines."""
    lines = textwrap.wrap(printable(text), width, break_on_hyphens=False)
    lines[most - 1 :] = [" ".join(lines[most - 1 :])] if len(lines) >= most else []
    return "\n".join(plot_label(each, width) for each in lines)


def to_markdown(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]$~&]", r"\\\g<0>", printable(text))


def _needs_guard(text: str) -> bool:
    text = text.lstrip("'")
    formula = text.startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text)
    return formula or not text or text != text.strip()


def to_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula, or a reader trim."""
    return f"'{text}" if _needs_guard(text) else text


def from_cell(cell: str) -> str:
    """The inverse of `to_cell`."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell.strip()


def csv_cell(text: str) -> str:
    """Escape a cell, and quote it for every separator, since a spreadsheet may split on any."""
    return quoted(to_cell(text))


def quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if set(cell) & set(',;|\t"\r\n') else cell


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    def written(cell: object) -> str:
        if isinstance(cell, str):
            return csv_cell(cell)
        return "" if cell is None else str(cell)

    return "".join(",".join(map(written, row)) + "\n" for row in rows)


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with a number after any that repeats an earlier one."""
    taken: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in taken:
            taken[name] += 1
            unique = f"{name} #{taken[name]}"
        taken[unique] = 1
    return list(taken)


def counted(count: SupportsInt, thing: str) -> str:
    """Return text such as "1 run" or "2,000 runs"."""
    return f"{int(count):,} {thing}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """Format a budget or a time to about four significant figures."""
    return f"{value:,.0f}" if 1000 <= abs(value) < _EXACT_BELOW else f"{value:.4g}"


def estimate(mean: float, half_width: float) -> tuple[str, str]:
    """Format a mean and its ± margin to the digits that the margin justifies."""
    if math.isnan(mean):
        return "-", ""
    if not half_width > 0:
        return f"{mean:.10g}" if abs(mean) >= 1e5 else f"{mean:.6g}", ""
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    if decimals > 9 or max(abs(mean), half_width) >= _EXACT_BELOW:
        return f"{mean:.10g}", f"± {half_width:.2g}"
    return f"{mean:,.{decimals}f}", f"± {half_width:,.{decimals}f}"


def with_margin(mean: float, margin: float) -> str:
    return f"{mean:+.4f} ± {margin:.4f}"
