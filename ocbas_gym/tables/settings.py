"""Reading a design's settings from text: a flag, a cell of a table or a log, or a printed name."""

import ast
import contextlib
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from ocbas_gym import limits
from ocbas_gym.support.display.text import from_cell
from ocbas_gym.tables.cells.numbers import SURE_SEPARATORS, Number, plain_form

_NUMBER_LIKE = re.compile(r"[-+−]?(?!0\d)[.,]?[0-9][0-9.,\s'’]{0,200}([eE][-+]?[0-9]+)?")
_CALL = re.compile(r"([\w.<>]+)\((.*)\)")  # as a dataclass or a named tuple prints
_NUMPY_SCALAR = re.compile(r"\bnp\.(?:(?:u?int|float|str_)\d*\(([^()]*)\)|(True|False)_)")
_ENUM_MEMBER = re.compile(r"<\w+\.\w+: ([^<>]*)>")
# Logs before version 6 told equal rows of a DataFrame apart by pandas' internals.
_TWIN_MARK = re.compile(r"(\((_is_copy|_mgr)=.*| #\d+)$")
_UNPARSABLE = ValueError, SyntaxError, TypeError, MemoryError, RecursionError


def is_number_like(text: str) -> bool:
    """Return whether the text is a number under some decimal mark. A code such as 007 is not."""
    return bool(_NUMBER_LIKE.fullmatch(text.strip()))


def parse_setting(text: str) -> int | float | bool | str:
    """Return the number or truth value that the text spells, as Python writes those, or else the
    text itself."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    plain = plain_form(text, ".", SURE_SEPARATORS) if is_number_like(text) else None
    if plain is None or abs(float(plain)) > limits.MAGNITUDE:
        return text
    return int(plain) if plain.lstrip("+-").isdecimal() else float(plain)


def as_python_writes(cells: Sequence[str], marks: str) -> list[str]:
    """Return a column's cells, with its numbers rewritten without a decimal comma or separators.

    The column takes the first of the decimal `marks` that fits all its numbers. If none does, or it
    also has text, its cells stay as they are.
    """
    texts = {cell: unicodedata.normalize("NFC", from_cell(cell)) for cell in set(cells)}
    numbers = {cell for cell in texts if is_number_like(cell) and type(cell) is not Number}
    is_numeric = all(cell in numbers or type(cell) is Number or not cell.strip() for cell in texts)
    for mark in marks if is_numeric else ():
        separators = SURE_SEPARATORS + ".,".replace(mark, "")
        plain = {cell: plain_form(cell, mark, separators) or "" for cell in numbers}
        if all(plain.values()):
            texts |= plain
            break
    return [texts[cell] for cell in cells]


def without_numpy_types(printed: str) -> str:
    """Replace np.int64(3) and the like with the plain value."""
    return _NUMPY_SCALAR.sub(lambda found: found[1] or found[2] or "", printed)


def settings_in(name: str) -> dict[str, Any]:
    """Parse the settings in a name such as "{'s': 1, 'q': 2}", "Rule(s=1, q=2)" or "s=1, q=2".

    A class's name is returned under the key "". The last form gives text, since it has no types.
    """
    name = _TWIN_MARK.sub("", name)
    call = _CALL.fullmatch(name)
    kind = {"": call[1]} if call else {}
    if call or name.startswith("{"):
        source = _ENUM_MEMBER.sub(r"\1", without_numpy_types(f"f({call[2]})" if call else name))
        with contextlib.suppress(*_UNPARSABLE):
            tree = ast.parse(source, mode="eval").body
            if isinstance(tree, ast.Dict):
                each = zip(tree.keys, tree.values, strict=True)
                return {str(_value_of(key)): _value_of(node) for key, node in each if key}
            if isinstance(tree, ast.Call) and tree.keywords and not tree.args:
                return kind | {str(each.arg): _value_of(each.value) for each in tree.keywords}
    parts = re.split(r", (?=[^=,]+=)", call[2] if call else name)
    pairs = [part.partition("=") for part in parts]
    if not all(equals for _, equals, _ in pairs):
        return {}
    return kind | {key: value for key, _, value in pairs}


def _value_of(node: ast.expr) -> Any:
    """Return a literal's value, or the source of any other expression."""
    try:
        return ast.literal_eval(node)
    except ValueError:
        return ast.unparse(node)
