"""Reading --factor, as in s=1..100, rate=1e-5..1e-1:log or "degree=2..5 when kernel=poly"."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

from ocbas_gym import limits
from ocbas_gym.cli import options
from ocbas_gym.cli.designs import setting_in
from ocbas_gym.errors import InputError

_NUMBER = r"[-+]?(?:\d{1,18}(?:\.\d{1,18})?|\.\d{1,18})(?:[eE][-+]?\d{1,2})?"
_SPAN = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?:\s*:\s*(?:({_NUMBER})|(log)))?")
_LOOKS_LIKE_A_SPAN = re.compile(rf"{_NUMBER}\s*\.\.")
_SHOWN_LEVELS = 8


class _Span(NamedTuple):
    first: Decimal
    last: Decimal
    step: Decimal | None  # None for a continuous range
    is_whole: bool
    is_log: bool

    @property
    def size(self) -> float:
        if self.step is None or self.is_log:
            return math.inf
        return int((self.last - self.first) / self.step) + 1

    def number(self, value: Decimal) -> float:
        return int(value) if self.is_whole else float(value)

    def levels(self) -> list[Any]:
        assert self.step
        return [self.number(self.first + self.step * count) for count in range(int(self.size))]

    def dimension(self, when: dict[str, Any]) -> Any:
        from ocbas_gym.space.dimensions import Integer, Real

        kind: Any = Integer if self.is_whole else Real
        step = self.step and self.number(self.step)
        return kind(*map(self.number, self[:2]), log=self.is_log, step=step, when=when)

    def __str__(self) -> str:
        last = (
            self.first + (int(self.size) - 1) * (self.step or 0)
            if self.size < math.inf
            else self.last
        )
        text = f"{'whole' if self.is_whole else 'real'} numbers"
        text += f" from {self.number(self.first)} to {self.number(last)}"
        if self.step and not (self.is_whole and self.step == 1):
            text += f" in steps of {self.number(self.step)}"
        return text + ", on a log scale" * self.is_log


class _Factor(NamedTuple):
    levels: list[Any] | _Span
    when: dict[str, list[Any]]

    @property
    def size(self) -> float:
        return self.levels.size if isinstance(self.levels, _Span) else len(self.levels)

    def dimension(self) -> Any:
        from ocbas_gym.space.dimensions import of_levels

        if not isinstance(self.levels, _Span):
            return of_levels(self.levels, self.when)
        if self.size == 1:
            return of_levels(self.levels.levels(), self.when)
        return self.levels.dimension(self.when)

    def __str__(self) -> str:
        from ocbas_gym.space.levels import number_of

        text = str(self.levels)
        if not isinstance(self.levels, _Span):
            are_numbers = not any(math.isnan(number_of(level)) for level in self.levels)
            shown = ", ".join(map(str if are_numbers else repr, self.levels[:_SHOWN_LEVELS]))
            more = len(self.levels) - _SHOWN_LEVELS
            text = f"{'the numbers' if are_numbers else 'the categories'} {shown}"
            text = f"always {shown}" if len(self.levels) == 1 else text
            text += f" and {more:,} more" if more > 0 else ""
        each = (f"{key} is {' or '.join(map(str, own))}" for key, own in self.when.items())
        return text + (f", when {' and '.join(each)}" if self.when else "")


def designs_from(given: list[str] | None, has_designs: bool, as_text: bool) -> Any:
    """Return the Grid or the Space that --factor spells out, or None if it gives no levels, and
    print how each factor was read."""
    from ocbas_gym.space.grid import Grid
    from ocbas_gym.space.space import Space

    spelled = [text.partition("=") for text in given or ()]
    if not any(equals for _, equals, _ in spelled):
        return None
    if has_designs or not all(name.strip() and equals for name, equals, _ in spelled):
        raise InputError(
            "Give every --factor its levels, as in s=1..100 or rule=fifo,edd, and leave --designs "
            "out. Or give --designs, and let each --factor name one of their settings."
        )
    factors = {name.strip(): _factor_in(text, as_text) for name, _, text in spelled}
    if len(factors) < len(spelled):
        raise InputError("A --factor is given twice. Give all its levels at once, with commas.")
    size = math.prod(factor.size for factor in factors.values())
    if size <= limits.GRID_DESIGNS and not any(factor.when for factor in factors.values()):
        each = ((name, factor.levels) for name, factor in factors.items())
        designs: Any = Grid({k: x.levels() if isinstance(x, _Span) else x for k, x in each})
    else:
        designs = Space({name: _dimension_of(name, factor) for name, factor in factors.items()})
    options.show(*(f"Factor {name}: {factor}" for name, factor in factors.items()), "")
    return designs


def factors_asked(given: list[str] | None, wanted: bool | None) -> Any:
    """Return the `factors` option, from --factor and --factors."""
    named = [text for text in given or () if "=" not in text]
    if named and wanted is False:
        raise InputError("--factor NAME does not go with --no-factors.")
    return named or wanted


def _dimension_of(name: str, factor: _Factor) -> Any:
    try:
        return factor.dimension()
    except InputError as error:
        raise InputError(f"--factor {name} cannot be used. {error}") from None


def _factor_in(text: str, as_text: bool) -> _Factor:
    levels, _, conditions = text.partition(" when ")
    when = {}
    for condition in filter(None, re.split(r"\s+and\s+", conditions)):
        key, equals, own = condition.partition("=")
        if not equals:
            raise InputError(
                f"Cannot read the condition {condition!r}. Write it as kernel=poly,rbf."
            )
        when[key.strip()] = _listed(own, as_text)
    return _Factor(_span_in(levels.strip()) or _listed(levels, as_text), when)


def _listed(text: str, as_text: bool) -> list[Any]:
    levels: list[Any] = []
    items = options.items([text])
    are_codes = any(re.fullmatch(r"0\d+", item) for item in items)  # such as 007 and 123
    for item in items:
        span = _span_in(item)
        if span is None and _LOOKS_LIKE_A_SPAN.match(item):
            raise InputError(
                f"Cannot read the span {item!r}. Write it as 1..100, 0.1..0.9, 0..1:0.25 or "
                "1e-5..1e-1:log."
            )
        if span and span.size > limits.GRID_DESIGNS:
            raise InputError(
                f"The span {item!r} is in a list, so it needs a step that gives it at most "
                f"{limits.GRID_DESIGNS:,} levels, as in 0..1:0.25."
            )
        levels += span.levels() if span else [item if are_codes else setting_in(item, as_text)]
    if not levels:
        raise InputError("A --factor has no levels. Give them as in s=1..100 or rule=fifo,edd.")
    return levels


def _span_in(text: str) -> _Span | None:
    """A span has both its ends. It is of whole numbers if none has a point or an exponent."""
    if not (found := _SPAN.fullmatch(text)):
        return None
    *numbers, log = found.groups()
    is_whole = all(each.lstrip("+-").isdecimal() for each in filter(None, numbers))
    first, last = map(Decimal, numbers[:2])
    step = Decimal(numbers[2] or 1) if numbers[2] or is_whole else None
    if first > last or (step is not None and step <= 0):
        raise InputError(f"The span {text!r} must rise, by a step above 0.")
    if step and first < last < first + step:
        raise InputError(f"The step of the span {text!r} is longer than the span. Shorten it.")
    return _Span(first, last, step or (Decimal(1) if first == last else None), is_whole, bool(log))
