"""Keeping users' text as text in terminals, plots and spreadsheets."""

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
    """The text on one line, with control characters spelled out."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text)


def shortened(text: str, longest: int) -> str:
    """Cut in the middle, if it would take more than so many columns."""
    kept = longest
    short = text
    while cell_len(short) > longest and kept > 2:
        kept = min(kept, len(text)) - 1
        short = f"{text[: kept - kept // 2]}…{text[-(kept // 2) :]}"
    return short


def told_apart(names: Sequence[str], longest: int) -> list[str]:
    """Each shortened, if any is too long. The words that they all share go first."""
    if max(map(cell_len, names), default=0) <= longest:
        return list(names)
    if len(set(names)) == 1:
        return [shortened(name, longest) for name in names]
    worded = [_WORD.findall(name) for name in names]
    shared = set.intersection(*(set(_placed(words)) for words in worded))

    def without_those(words: list[str], before: int, after: int) -> str:
        """It keeps so many words around one that differs, which may say what that is."""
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
    """Each word with its place, counted from either end."""
    for at, word in enumerate(words):
        yield at, word
        yield at - len(words), word


def plot_label(text: str, longest: int = 36) -> str:
    """Text that matplotlib will not read as a formula, shortened in the middle if it is long."""
    return shortened(printable(text), longest).replace("$", r"\$")


def plot_lines(text: str, width: int, most: int) -> str:
    """The same, wrapped to so many lines at `most`."""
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
    """Guarded, and quoted for every separator, as a spreadsheet may split on another than ours."""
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
    """The names, with a number after any that repeats an earlier one."""
    taken: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in taken:
            taken[name] += 1
            unique = f"{name} #{taken[name]}"
        taken[unique] = 1
    return list(taken)


def counted(count: SupportsInt, thing: str) -> str:
    """Such as "1 run" or "2,000 runs"."""
    return f"{int(count):,} {thing}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """A budget or a time, to about four figures and with thousands marked."""
    return f"{value:,.0f}" if 1000 <= abs(value) < _EXACT_BELOW else f"{value:.4g}"


def estimate(mean: float, half_width: float) -> tuple[str, str]:
    """A mean and its ± margin, to the digits that the margin justifies. NaN is left out."""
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
