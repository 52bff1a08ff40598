"""Finding a run's value in what a program printed or wrote."""

import collections
import contextlib
import json
import math
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ocbas_gym import limits
from ocbas_gym.errors import InputError, one_of, unknown
from ocbas_gym.support.display.text import printable
from ocbas_gym.support.files import unicode_encoding
from ocbas_gym.tables.cells.numbers import SURE_SEPARATORS, Percent, plain_form

_SHOWN_LINES = 5
_ADVICE_SIZE = 2_000  # characters, since a . that crosses lines may take long to fail
_LAST_LINES_SIZE = 100_000  # characters, which is room enough for the last few lines
# Colours and cursor moves, window titles, and the choice of character set that `tput sgr0` prints.
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b\(B")
_TRUTHS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, ".true.": 1.0, ".false.": 0.0}
_R_VECTOR = re.compile(r'\[1\]\s+"?([^"\s]+)"?')
# Fortran writes D for a double's exponent, and no letter at all before one of three digits.
_FORTRAN = re.compile(r"([-+]?\d*[.,]?\d*)(?:[dDqQ]([-+]?\d+)|(?<=[.,\d])([-+]\d{3}))")
_ANY_NUMBER = re.compile(r"(?<![\w.\[])[-+−]?\d*[.,]?\d+(?:[eEdD][-+]?\d+)?")


def text_of(data: bytes) -> str:
    """Decode output in any Unicode encoding, removing terminal codes and normalising line ends."""
    text = data.decode(unicode_encoding(data), "replace").removeprefix("\ufeff")
    return _TERMINAL_CODES.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _last_lines(text: str) -> list[str]:
    return text.rstrip()[-_LAST_LINES_SIZE:].strip().splitlines()[-_SHOWN_LINES:]


def last_words(output: Any) -> str:
    """Return the end of a program's output, formatted to add to a message."""
    text = text_of(output) if isinstance(output, bytes) else output
    lines = _last_lines(text) if isinstance(text, str) else []
    if not lines:
        return ""
    return ". Its output ended:" + "".join(f"\n    {printable(line)[-300:]}" for line in lines)


class _Ambiguous(ValueError):
    """A comma that could mark decimals or thousands."""


class Marked(float):
    """A number that was read with a decimal mark.

    `marks` holds that mark, and "?" if the other mark would have given a different number. It lets
    a study detect that a program's numbers contradict each other.
    """

    marks = ""


def marks_in(returned: Any) -> str:
    """Return the decimal marks of all the numbers that a program gave."""
    numbers = returned if isinstance(returned, tuple) else [returned]
    if isinstance(returned, dict):
        numbers = list(returned.values())
    return "".join(each.marks for each in numbers if isinstance(each, Marked))


def number_in(text: str, decimal: str | None) -> float:
    """Parse one number, as C, Fortran or R prints it in any locale, or raise ValueError."""
    text = text.strip().replace("−", "-")
    if found := _R_VECTOR.fullmatch(text):
        text = found[1]
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if text.endswith("%") and not text.endswith("%%"):
        return Percent(number_in(text[:-1], decimal) / 100)
    if (found := _FORTRAN.fullmatch(text)) and (found[2] or re.search("[.,]", found[1])):
        text = f"{found[1]}e{found[2] or found[3]}"
    by_point = plain_form(text, ".", f",{SURE_SEPARATORS}")
    by_comma = plain_form(text, ",", f".{SURE_SEPARATORS}")
    if by_point == by_comma:
        return float(by_point or text)  # which also reads nan and inf
    if by_point and by_comma and "," in text and decimal is None:
        raise _Ambiguous(
            f"printed {text!r}, where the comma may mark decimals or thousands (name the "
            "decimal mark with --decimal, or take one of two numbers with --pattern)"
        )
    mark = "," if not by_point or (by_comma and decimal == ",") else "."
    if decimal == "." != mark:
        raise ValueError(text)
    number = Marked((by_comma if mark == "," else by_point) or text)
    number.marks = f"{mark}?" if by_point and by_comma else mark
    return number


class Reader:
    """Reads the last line, a field of JSON, or the last match of each pattern."""

    def __init__(
        self,
        field: str | None,
        time_field: str | None,
        pattern: str | Sequence[str] | None,
        decimal: str | None,
    ) -> None:
        self._field = field
        self._time_field = time_field
        self._decimal = None if decimal is None else one_of("decimal mark", decimal, (".", ","))
        given = pattern if isinstance(pattern, list | tuple) else [pattern]
        self._patterns = [_compiled(each) for each in given if each is not None]
        self._named = _named_groups(self._patterns)
        self._groups = _groups_of(self._patterns, field, time_field) if self._patterns else []

    def check_value(self) -> None:
        """Refuse to read a single value if it is not clear which number is meant."""
        if self._time_field and not (self._field or self._patterns):
            raise InputError("time_field needs field too, to say where the value is.")
        if self._patterns and not self._groups:
            raise _unclear(self._patterns)

    def read_all(self, text: str) -> dict[str, Any]:
        """Return every named group or JSON field, with the value and time if they were named."""
        if self._patterns:
            matches = self._matches(text)
            names = [name for name in self._named if name != self._time_field]
            found: dict[str, Any] = {name: self._if_number(matches, name) for name in names}
            if self._groups and (self._field or isinstance(self._groups[0], int)):
                found["value"] = self._number_of(matches, self._groups[0])
            if self._time_field:
                found["time"] = self._number_of(matches, self._time_field)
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

    def _matches(self, text: str) -> list[re.Match[str]]:
        return [_last_match(pattern, text) for pattern in self._patterns]

    def _if_number(self, matches: list[re.Match[str]], group: str) -> float:
        """Return a group's number, or NaN if it holds a word, which is not an error in the
        pattern."""
        try:
            return self._number_of(matches, group)
        except ValueError:
            if re.search(r"\d", matches[self._named[group]][group] or ""):
                raise
            return math.nan

    def read(self, text: str) -> list[float]:
        """Return the value, and the time if there is one. A ValueError's text follows "which
        ..."."""
        self.check_value()
        if self._patterns:
            matches = self._matches(text)
            return [self._number_of(matches, group) for group in self._groups]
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

    def _number_of(self, matches: list[re.Match[str]], group: int | str) -> float:
        match = matches[self._named[group] if isinstance(group, str) else 0]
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
    if matches:
        return matches[0]
    advice = ""
    if re.compile(pattern.pattern, pattern.flags | re.DOTALL).search(text[-_ADVICE_SIZE:]):
        advice = " (a . does not match the end of a line, so give a --pattern for each line)"
    raise ValueError(f"printed nothing that matches the pattern '{pattern.pattern}'{advice}")


def _named_groups(patterns: list[re.Pattern[str]]) -> dict[str, int]:
    """Return the index of the pattern that has each named group."""
    named: dict[str, int] = {}
    for index, pattern in enumerate(patterns):
        if len(patterns) > 1 and not pattern.groupindex:
            raise InputError(
                f"Of several patterns, each must name what it reads, as in (?P<wait>\\S+), and "
                f"'{pattern.pattern}' does not."
            )
        if twice := named.keys() & pattern.groupindex.keys():
            raise InputError(f"Two patterns have a group named {min(twice)!r}. Rename one.")
        named |= dict.fromkeys(pattern.groupindex, index)
    return named


def _unclear(patterns: list[re.Pattern[str]]) -> InputError:
    shown = "' or '".join(pattern.pattern for pattern in patterns)
    return InputError(
        f"Cannot tell which group of the pattern '{shown}' is the value. Name it, as "
        r"in (?P<value>\S+), and the run's time, if it has one, as (?P<time>\S+). For several "
        "outputs, name each group and then the objective (--objective)."
    )


def _is_cut(match: re.Match[str], group: int | str) -> bool:
    """Return whether a sign, digits or an exponent lie just outside the whole match."""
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
    patterns: list[re.Pattern[str]], field: str | None, time_field: str | None
) -> list[int | str]:
    """Return the groups that hold the value and the time, or none if several outputs are named."""
    pattern = patterns[0]
    named = {name: group for each in patterns for name, group in each.groupindex.items()}
    for name in (field, time_field):
        if name and name not in named:
            raise unknown("group of the pattern", name, list(named))
    value = field or ("value" if "value" in named else None)
    time = time_field or ("time" if "time" in named and value != "time" else None)
    others = [group for group in range(1, pattern.groups + 1) if group != named.get(time or "")]
    if not value and len(named.keys() - {time}) == 1:
        (value,) = named.keys() - {time}
    if not value and (len(patterns) > 1 or len(others) > 1 or (time and not others)):
        if len(named.keys() - {time}) > 1:
            return []
        raise _unclear(patterns)
    groups: list[int | str] = [value or (others[0] if others else 0)]
    return [*groups, time] if time else groups


def _advice(lines: list[str]) -> str:
    """Suggest a pattern that would read the first number of the last line that has one."""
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
    """Escape text for a pattern. Unlike re.escape, this leaves spaces readable."""
    return re.sub(r"[][(){}.*+?^$|\\]", r"\\\g<0>", text[-40:])


def _last_json(text: str) -> Any:
    """Parse the last line as JSON, or else an object that is spread over the last lines."""
    text = text.rstrip()
    for start in (text.rfind("\n") + 1, text.rfind("\n{") + 1):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text[start:])
    raise ValueError(f"did not end its output with JSON of at most {limits.OUTPUT_BYTES:,} bytes")


def _number_at(document: Any, field: str) -> float:
    """Return the number in a field. A dot in its name reaches into a nested object."""
    found = document
    for key in [field] if isinstance(found, Mapping) and field in found else field.split("."):
        found = found.get(key) if isinstance(found, Mapping) else None
    if not isinstance(found, int | float):
        raise ValueError(f"has no number in the field {field!r} of its JSON")
    return float(found)
