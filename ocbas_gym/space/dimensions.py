"""The kinds of factor that a `Space` is made of.

Inside a space, a setting is held as one float: its number, or the index of its category. NaN marks
a setting that a design does not have.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, flag, number, positive, whole
from ocbas_gym.space.levels import Levels, Scale, logged_number, number_of, plain_value, written
from ocbas_gym.support.arrays import Bools, Floats

_EXACT_POWER = 22  # the highest power of ten that a float holds exactly
_FINEST = 1e-13  # spacing of the values, relative to their size


class Dimension(ABC):
    """One factor's possible settings. `when` maps each factor that it depends on to its levels."""

    size: float  # the number of levels, which is infinite for a continuous range
    scale: Scale | None = None  # None for a category

    def __init__(self, when: Mapping[str, Any] | None) -> None:
        if not (when is None or isinstance(when, Mapping)):
            raise InputError(
                f"when must map a factor to a level or a list of levels, as in "
                f"when={{'kernel': 'poly'}}, not {when!r:.80}."
            )
        self.when = dict(when or {})

    @abstractmethod
    def drawn(self, uniforms: Floats) -> Floats:
        """Convert uniform variates to settings that are spread evenly over the factor."""

    @abstractmethod
    def rounded(self, values: Floats) -> Floats:
        """Return the nearest settings that the search may propose."""

    @abstractmethod
    def every(self) -> Floats:
        """Return all the settings, of which there must be finitely many."""

    @abstractmethod
    def settings(self, values: Floats) -> list[Any]:
        """Convert values to what the simulator is given."""

    @abstractmethod
    def values_of(self, settings: Sequence[Any]) -> Floats:
        """Convert settings as a user or a log gives them, with NaN for any that has no value. A
        number has one even if the factor does not `contain` it."""

    def contains(self, values: Floats) -> Bools:
        return self.rounded(np.nan_to_num(values)) == values

    def nearest(self, setting: Any) -> str:
        """Return the allowed setting that is most like this one, as text."""
        value = np.nan_to_num(self.values_of([setting]))
        return written(self.settings(self.rounded(value))[0])

    def _repr(self, *arguments: object, **options: object) -> str:
        named = (f"{name}={x!r}" for name, x in (options | {"when": self.when}).items() if x)
        return f"{type(self).__name__}({', '.join([*map(repr, arguments), *named])})"


class Real(Dimension):
    """A range of real numbers, with both its ends, as a factor of a `Space`.

    Args:
        low: The least value.
        high: The greatest value.
        log: Whether to search on a logarithmic scale.
        step: The spacing of the values, counted from `low`. By default the search rounds its
            proposals to about a thousandth of the range, or to three digits on a log scale.
        when: The levels of other factors under which this one applies, as in
            `{"kernel": ["poly", "rbf"]}`. The other designs do not have this setting.

    Raises:
        InputError: If the range is empty, or is logarithmic and not positive.

    Example:
        >>> Real(1e-3, 1e3, log=True)
        Real(0.001, 1000.0, log=True)
    """

    scale: Scale

    def __init__(
        self,
        low: float,
        high: float,
        *,
        log: bool = False,
        step: float | None = None,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(when)
        self.low = low = number("low", low, -limits.MAGNITUDE)
        self.high = high = number("high", high, -limits.MAGNITUDE)
        self.log = flag("log", log)
        self.step = None if step is None else positive("step", step)
        finest = max(_FINEST * max(abs(low), abs(high)), 1 / limits.MAGNITUDE)
        if not high - low > (1 if self.step else 1_000) * finest:
            raise InputError(
                f"high must be above low, by more than rounding, but the range is {low!r} to "
                f"{high!r}. For a setting that is always the same, give that one value."
            )
        if self.log and low <= 0:
            raise InputError(f"A range on a logarithmic scale must be above 0, not from {low:g}.")
        if self.step and not finest <= self.step <= (high - low) * (1 + 1e-9):
            raise InputError(f"A step of {step:g} does not fit the range {low:g} to {high:g}.")
        self.scale = Scale(low, high, self.log)
        self.size = math.floor((high - low) / self.step + 1e-9) + 1 if self.step else math.inf

    def drawn(self, uniforms: Floats) -> Floats:
        """The range is widened by half a step, so that its ends are as likely as other levels."""
        half = (self.step or 0) / 2
        low = max(self.low - half, self.low / 2) if self.log else self.low - half
        last = self.low + (self.size - 1) * self.step if self.step else self.high
        return self.rounded(Scale(low, last + half, self.log).numbers(uniforms))

    def rounded(self, values: Floats) -> Floats:
        values = values.clip(self.low, self.high)
        if self.step:
            steps = np.minimum(np.rint((values - self.low) / self.step), self.size - 1)
            decimals = max(_decimals(self.low), _decimals(self.step))
            return _to_decimals(self.low + steps * self.step, np.array(decimals))
        if self.log:
            digits = max(3, 2 - math.floor(math.log10(math.log(self.high / self.low))))
            places = digits - 1 - np.floor(np.log10(values))
        else:
            places = np.array(3 - round(math.log10(self.high - self.low)))
        return _to_decimals(values, places).clip(self.low, self.high)

    def every(self) -> Floats:
        return self.rounded(self.low + np.arange(self.size) * (self.step or 0))

    def settings(self, values: Floats) -> list[Any]:
        return values.tolist()

    def values_of(self, settings: Sequence[Any]) -> Floats:
        values = np.array([float(f"{logged_number(written(x)):.15g}") for x in settings])
        near = self.rounded(np.nan_to_num(values))
        size = np.abs(near) if self.log else np.maximum(np.abs(near), self.high - self.low)
        return np.where(np.abs(near - values) <= 1e-13 * size, near, values)

    def contains(self, values: Floats) -> Bools:
        inside = (self.low <= values) & (values <= self.high)
        return super().contains(values) if self.step else inside

    def __repr__(self) -> str:
        return self._repr(self.low, self.high, log=self.log, step=self.step)


class Integer(Real):
    """A range of whole numbers, with both its ends, as a factor of a `Space`.

    Args:
        low: The least value.
        high: The greatest value.
        log: Whether to search on a logarithmic scale.
        step: The spacing of the values, counted from `low`.
        when: The levels of other factors under which this one applies, as for `Real`.

    Raises:
        InputError: If the range is empty, or is logarithmic and not positive.

    Example:
        >>> Integer(2, 5, when={"kernel": "poly"})
        Integer(2, 5, when={'kernel': 'poly'})
    """

    def __init__(
        self,
        low: int,
        high: int,
        *,
        log: bool = False,
        step: int = 1,
        when: Mapping[str, Any] | None = None,
    ) -> None:
        low = whole("low", low, -limits.INTEGER, limits.INTEGER)
        high = whole("high", high, -limits.INTEGER, limits.INTEGER)
        step = whole("step", step, 1, 2 * limits.INTEGER)
        super().__init__(low, high, log=log, step=step, when=when)

    def settings(self, values: Floats) -> list[Any]:
        return values.astype(np.int64).tolist()

    def __repr__(self) -> str:
        step = int(self.step or 1)
        return self._repr(int(self.low), int(self.high), log=self.log, step=step * (step > 1))


class Categorical(Dimension):
    """Levels that have no order, as a factor of a `Space`. They may be numbers or any objects.

    Args:
        levels: The levels.
        when: The levels of other factors under which this one applies, as for `Real`.

    Raises:
        InputError: If there are no levels or too many, or two of them print alike.

    Example:
        >>> Categorical([1, 2, 3])
        Categorical([1, 2, 3])
    """

    def __init__(self, levels: Iterable[Any], *, when: Mapping[str, Any] | None = None) -> None:
        super().__init__(when)
        if isinstance(levels, str | bytes | set | frozenset) or not np.iterable(levels):
            raise InputError(f"levels must be a list, not {levels!r:.80}.")
        first = zip(levels, range(limits.CATEGORIES + 1), strict=False)
        self._hold([plain_value(level) for level, _ in first])
        if not 0 < self.size <= limits.CATEGORIES:
            raise InputError(
                f"A category needs at least one level, and at most {limits.CATEGORIES}. For many "
                "numbers that have an order, give a list of only numbers, or a range."
            )

    def _hold(self, levels: list[Any]) -> None:
        self.levels = levels
        self.size = len(levels)
        self._levels = Levels(levels)
        if twice := [text for text, count in Counter(map(written, levels)).items() if count > 1]:
            raise InputError(f"The level {twice[0]!r:.80} is given twice, or two levels print so.")

    def drawn(self, uniforms: Floats) -> Floats:
        return self.every()[np.minimum(uniforms * self.size, self.size - 1).astype(np.int64)]

    def rounded(self, values: Floats) -> Floats:
        return np.clip(np.rint(values), 0, self.size - 1)

    def every(self) -> Floats:
        return np.arange(float(self.size))

    def settings(self, values: Floats) -> list[Any]:
        return [self.levels[code] for code in values.astype(np.int64).tolist()]

    def values_of(self, settings: Sequence[Any]) -> Floats:
        codes = np.array(self._levels.codes_of(settings), np.float64)
        return np.where(codes < 0, np.nan, codes)

    def nearest(self, setting: Any) -> str:
        return self._levels.nearest(setting)

    def __repr__(self) -> str:
        return self._repr(self.levels)


class Ordered(Categorical):
    """Listed numbers, on the scale that a `Grid` would give them."""

    def __init__(self, levels: Sequence[Any], when: Mapping[str, Any] | None = None) -> None:
        Dimension.__init__(self, when)
        self._hold(sorted(levels, key=number_of))
        self._numbers = np.array(list(map(number_of, self.levels)))
        if not np.diff(self._numbers).all():
            raise InputError(f"Two of the levels {self.levels!r:.80} are the same number.")
        self.scale = Scale.most_even(self._numbers)

    def rounded(self, values: Floats) -> Floats:
        assert self.scale
        positions = self.scale.positions(self._numbers)
        wanted = self.scale.positions(np.clip(values, self.scale.low, self.scale.high))
        return self._numbers[np.searchsorted((positions[1:] + positions[:-1]) / 2, wanted)]

    def every(self) -> Floats:
        return self._numbers

    def settings(self, values: Floats) -> list[Any]:
        return super().settings(np.searchsorted(self._numbers, values).astype(np.float64))

    def values_of(self, settings: Sequence[Any]) -> Floats:
        codes = np.array(self._levels.codes_of(settings), np.int64)
        numbers = [logged_number(written(setting)) for setting in settings]
        return np.where(codes < 0, numbers, self._numbers[codes])


def of_levels(levels: Sequence[Any], when: Mapping[str, Any] | None = None) -> Dimension:
    """Read listed levels as a `Grid` does: ordered if all are numbers, and otherwise a category."""
    if any(math.isnan(number_of(level)) for level in levels):
        return Categorical(levels, when=when)
    return Ordered(levels, when)


def _decimals(value: float) -> int:
    return -int(Decimal(f"{value:.15g}").normalize().as_tuple().exponent)


def _to_decimals(values: Floats, decimals: Floats) -> Floats:
    """Round each value to the float that prints with so many decimals, which may be negative."""
    if np.abs(decimals).max(initial=0) > _EXACT_POWER:
        each = np.broadcast(values, decimals)
        return np.array([round(float(value), int(places)) for value, places in each])
    power = 10.0 ** np.abs(decimals)
    with_decimals: Floats = np.rint(values * power) / power + 0.0
    if (decimals >= 0).all():
        return with_decimals
    return np.where(decimals >= 0, with_decimals, np.rint(values / power) * power) + 0.0
