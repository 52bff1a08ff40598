"""Finding a run's value in what a program printed or wrote."""

import collections
import contextlib
import json
import math
import re
import shlex
from collections.abc import Mapping
from typing import Any

from ocbas_gym import limits
from ocbas_gym.display.text import printable
from ocbas_gym.errors import InputError, one_of, unknown
from ocbas_gym.system.files import unicode_encoding

_SHOWN_LINES = 5
_LAST_LINES_SIZE = 100_000  # characters, which is room enough for the last few lines
# Colours and cursor moves, window titles, and the choice of character set that `tput sgr0` prints.
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b\(B")
_TRUTHS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, ".true.": 1.0, ".false.": 0.0}
_R_VECTOR = re.compile(r'\[1\]\s+"?([^"\s]+)"?')
# Fortran writes D for a double's exponent, and no letter at all before one of three digits.
_FORTRAN = re.compile(r"([-+]?\d*[.,]?\d*)(?:[dDqQ]([-+]?\d+)|(?<=[.,\d])([-+]\d{3}))")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}\u00a0\u202f\u2009'’]\d{{3}})+(?:{}\d+)?"
_POINT_GROUPED = re.compile(_GROUPED.format(",", r"\."))
_COMMA_GROUPED = re.compile(_GROUPED.format(".", ","))
_ANY_NUMBER = re.compile(r"(?<![\w.\[])[-+−]?\d*[.,]?\d+(?:[eEdD][-+]?\d+)?")


def text_of(data: bytes) -> str:
    """In any Unicode encoding, without terminal codes, and with plain line ends."""
    text = data.decode(unicode_encoding(data), "replace").removeprefix("\ufeff")
    return _TERMINAL_CODES.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _last_lines(text: str) -> list[str]:
    return text.rstrip()[-_LAST_LINES_SIZE:].strip().splitlines()[-_SHOWN_LINES:]


def last_words(output: Any) -> str:
    """The end of what a program wrote, to add to a message."""
    text = text_of(output) if isinstance(output, bytes) else output
    lines = _last_lines(text) if isinstance(text, str) else []
    if not lines:
        return ""
    return ". Its output ended:" + "".join(f"\n    {printable(line)[-300:]}" for line in lines)


class _Ambiguous(ValueError):
    """A comma that could mark decimals or thousands."""


def number_in(text: str, decimal: str | None) -> float:
    """One number, as C, Fortran or R prints it in any locale. Raises ValueError."""
    text = text.strip().replace("−", "-")
    if found := _R_VECTOR.fullmatch(text):
        text = found[1]
    with contextlib.suppress(ValueError):
        return float(text)
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if (found := _FORTRAN.fullmatch(text)) and (found[2] or re.search("[.,]", found[1])):
        text = f"{found[1]}e{found[2] or found[3]}"
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        if decimal is None:
            raise _Ambiguous(
                f"printed {text!r}, where the comma may mark decimals or thousands (name the "
                "decimal mark with --decimal, or take one of two numbers with --pattern)"
            )
        return float(text.replace(",", "." if decimal == "," else ""))
    if _POINT_GROUPED.fullmatch(text):
        return float(re.sub(r"[^-+\d.]", "", text))
    if decimal == ".":
        raise ValueError(text)
    if _COMMA_GROUPED.fullmatch(text):
        text = re.sub(r"[^-+\d,]", "", text)
    return float(text.replace(",", "."))


class Reader:
    """Reads the last line, a field of JSON, or a pattern's last match."""

    def __init__(
        self, field: str | None, time_field: str | None, pattern: str | None, decimal: str | None
    ) -> None:
        self._field = field
        self._time_field = time_field
        self._decimal = None if decimal is None else one_of("decimal mark", decimal, (".", ","))
        self._pattern = None if pattern is None else _compiled(pattern)
        self._groups = _groups_of(self._pattern, field, time_field) if self._pattern else []

    def check_value(self) -> None:
        """Refuse to read one value, if it is not clear which."""
        if self._time_field and not (self._field or self._pattern):
            raise InputError("time_field needs field too, to say where the value is.")
        if self._pattern and not self._groups:
            raise _unclear(self._pattern)

    def read_all(self, text: str) -> dict[str, Any]:
        """Every named group or field of the JSON, and the value and time if they were named."""
        if self._pattern:
            names = [name for name in self._pattern.groupindex if name != self._time_field]
            match = _last_match(self._pattern, text)
            found: dict[str, Any] = {name: self._if_number(match, name) for name in names}
            if self._groups and (self._field or isinstance(self._groups[0], int)):
                found["value"] = self._number_of(match, self._groups[0])
            if self._time_field:
                found["time"] = self._number_of(match, self._time_field)
            return found
        if not (self._field or self._time_field or text.rstrip().endswith("}")):
            return {"value": self.read(text)[0]}
        document = _last_json(text)
        named = {"value": self._field, "time": self._time_field}
        own = {label: _number_at(document, field) for label, field in named.items() if field}
        fields = document.items() if isinstance(document, dict) else ()
        return {
            name: math.nan if x is None else x for name, x in fields if name != self._time_field
        } | own

    def _if_number(self, match: re.Match[str], group: str) -> float:
        """A group that holds no digit is a word, or a NaN, and no fault of the pattern's."""
        try:
            return self._number_of(match, group)
        except ValueError:
            if re.search(r"\d", match[group] or ""):
                raise
            return math.nan

    def read(self, text: str) -> list[float]:
        """The value, and the time if there is one. A ValueError's text follows "which ..."."""
        self.check_value()
        if self._pattern:
            match = _last_match(self._pattern, text)
            return [self._number_of(match, group) for group in self._groups]
        if self._field:
            document = _last_json(text)
            return [_number_at(document, name) for name in (self._field, self._time_field) if name]
        lines = _last_lines(text) or [""]
        try:
            return [number_in(lines[-1], self._decimal)]
        except _Ambiguous:
            raise
        except ValueError:
            raise ValueError(
                f"did not end its output with a line that is one number ({_advice(lines)})"
            ) from None

    def _number_of(self, match: re.Match[str], group: int | str) -> float:
        found = match[group] or ""
        try:
            number = number_in(found, self._decimal)
        except _Ambiguous:
            raise
        except ValueError:
            with contextlib.suppress(ValueError):  # at the end of a clause or a sentence
                return number_in(re.sub(r"[.,;]$", "", found), self._decimal)
            raise ValueError(f"has {found!r:.60} where the pattern expects a number") from None
        if _is_cut(match, group):
            raise ValueError(
                f"printed a longer number than the {found!r:.60} that the pattern takes from it "
                r"(match all of it, as (\S+) does)"
            )
        return number


def _last_match(pattern: re.Pattern[str], text: str) -> re.Match[str]:
    matches = collections.deque(pattern.finditer(text), maxlen=1)
    if not matches:
        raise ValueError(f"printed nothing that matches the pattern '{pattern.pattern}'")
    return matches[0]


def _unclear(pattern: re.Pattern[str]) -> InputError:
    return InputError(
        f"Cannot tell which group of the pattern '{pattern.pattern}' is the value. Name it, as "
        r"in (?P<value>\S+), and the run's time, if it has one, as (?P<time>\S+). For several "
        "outputs, name each group and then the objective (--objective)."
    )


def _is_cut(match: re.Match[str], group: int | str) -> bool:
    """Whether a sign, digits or an exponent lie just outside the whole match."""
    start, end = match.span(group)
    before = match.string[max(start - 2, 0) : start] if start == match.start() else ""
    after = match.string[end : end + 3] if end == match.end() else ""
    continues = re.match(r"\d|\.\d|[eEdD][-+]?\d", after)
    return bool(continues or re.search(r"(\d\.?|\d[eEdD]|[eEdD][-+]|(^|[\s=:])-)$", before))


def _compiled(pattern: Any) -> re.Pattern[str]:
    try:
        compiled = pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, re.MULTILINE)
        compiled.search("")
    except (re.error, TypeError) as error:
        raise InputError(f"pattern {pattern!r} is not a regular expression: {error}.") from None
    return compiled


def _groups_of(
    pattern: re.Pattern[str], field: str | None, time_field: str | None
) -> list[int | str]:
    """Which of the pattern's groups is the value, and which the time if any is. None is, if
    several are named as outputs."""
    named = pattern.groupindex
    for name in (field, time_field):
        if name and name not in named:
            raise unknown("group of the pattern", name, list(named))
    value = field or ("value" if "value" in named else None)
    time = time_field or ("time" if "time" in named and value != "time" else None)
    others = [group for group in range(1, pattern.groups + 1) if group != named.get(time or "")]
    if not value and len(named.keys() - {time}) == 1:
        (value,) = named.keys() - {time}
    if not value and (len(others) > 1 or (time and not others)):
        if len(named.keys() - {time}) > 1:
            return []
        raise _unclear(pattern)
    groups: list[int | str] = [value or (others[0] if others else 0)]
    return [*groups, time] if time else groups


def _advice(lines: list[str]) -> str:
    """How to read the last number-bearing line: its first number, by what stands around it."""
    if lines[-1].rstrip().endswith("}"):
        return "for JSON, name the value's field with --field, or an --objective"
    for line in map(str.strip, reversed(lines)):
        if found := _ANY_NUMBER.search(line):
            label = _escaped(line[: found.start()].rstrip())
            attached = _escaped(re.split(r"\s", line[found.end() :])[0][:1])
            pattern = rf"{label}\s*(\S+?)" if label else r"^\s*([-+.\d]\S*?)"
            pattern = pattern + attached if attached else pattern.replace("?)", ")")
            return f"to read {found[0]}, give --pattern {printable(shlex.quote(pattern))}"
    return "if it writes a file, name that with --result; to find the value, give a --pattern"


def _escaped(text: str) -> str:
    """Unlike re.escape, this leaves spaces readable."""
    return re.sub(r"[][(){}.*+?^$|\\]", r"\\\g<0>", text[-40:])


def _last_json(text: str) -> Any:
    """The last line, or an object that is spread over the last lines."""
    text = text.rstrip()
    for start in (text.rfind("\n") + 1, text.rfind("\n{") + 1):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text[start:])
    raise ValueError(f"did not end its output with JSON of at most {limits.OUTPUT_BYTES:,} bytes")


def _number_at(document: Any, field: str) -> float:
    """A dot reaches into a nested object."""
    found = document
    for key in [field] if isinstance(found, Mapping) and field in found else field.split("."):
        found = found.get(key) if isinstance(found, Mapping) else None
    if not isinstance(found, int | float):
        raise ValueError(f"has no number in the field {field!r} of its JSON")
    return float(found)
