"""A space of designs that is given by its factors' ranges, and is never listed in full."""

import graphlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError, number, unknown
from ocbas_gym.space.dimensions import Dimension, Integer, of_levels
from ocbas_gym.space.grid import check_where, levels_of, named_factors
from ocbas_gym.space.levels import ABSENT_POSITION, number_of
from ocbas_gym.support.arrays import Bools, Floats

Design: TypeAlias = dict[str, Any]


class Space:
    """Designs that the search creates as it goes, from ranges and levels.

    Each design is a dict. There is no limit on the number of combinations. docs/guides/search.md
    is the guide.

    Args:
        factors: The same as `**named`, as one dict, for names that are not identifiers.
        where: A function of one design. Only those for which it is true may run.
        known: Functions of one design by name, such as a price. An objective or a constraint may
            use them like outputs.
        **named: Each factor: a `Real`, an `Integer`, a `Categorical`, or a list or a range of
            levels as in a `Grid`. A single value is a setting that every design has.

    Raises:
        InputError: If a factor or a condition cannot be used.

    Example:
        >>> from ocbas_gym import Real, select_best
        >>> space = Space(x=Real(0, 10), rule=["fifo", "edd"])
        >>> def simulate(design, rng):
        ...     return rng.normal((design["x"] - 7) ** 2 + (design["rule"] == "edd"), 0.01), 1
        >>> best = select_best(simulate, space, 100).best
        >>> round(best["x"]), best["rule"]
        (7, 'fifo')
    """

    def __init__(
        self,
        factors: Mapping[str, Any] | None = None,
        /,
        *,
        where: Callable[[Design], Any] | None = None,
        known: Mapping[str, Callable[[Design], float]] | None = None,
        **named: Any,
    ) -> None:
        given = named_factors("Space", factors, named)
        self.dimensions = {name: _dimension(name, each) for name, each in given.items()}
        if where is not None:
            check_where(where)
        self.where = where
        self.known = _checked_known(known, self.dimensions)
        self._each = list(self.dimensions.values())
        # The columns of the factors. The others hold settings that every design has.
        self.varying = [at for at, each in enumerate(self._each) if each.size > 1 or each.when]
        if not self.varying:
            raise InputError("A Space needs a factor that varies, such as Space(x=Real(0, 1)).")
        if len(self.varying) > limits.FACTORS:
            raise InputError(
                f"The Space has {len(self.varying):,} factors; the limit is {limits.FACTORS}."
            )
        self._conditions = [self._conditions_of(name) for name in self.dimensions]
        try:
            sorter = graphlib.TopologicalSorter(dict(enumerate(self._conditions)))
            self.order = list(sorter.static_order())  # each column after those it depends on
        except graphlib.CycleError as error:
            circle = [list(self.dimensions)[at] for at in error.args[1][1:]]
            raise InputError(f"The conditions of {circle} depend on themselves.") from None

    def _conditions_of(self, name: str) -> dict[int, Floats]:
        """Return the values, by column, that the other factors must have for this one to apply."""
        conditions = {}
        for parent, wanted in self.dimensions[name].when.items():
            if parent not in self.dimensions:
                raise unknown(f"factor in the condition of {name!r}:", parent, self.dimensions)
            dimension = self.dimensions[parent]
            levels = levels_of(parent, list(wanted) if isinstance(wanted, set) else wanted)
            values = dimension.values_of(levels)
            if math.isinf(dimension.size):
                raise InputError(
                    f"{name!r} cannot depend on {parent!r}, which is continuous. Use where instead."
                )
            for level, is_a_level in zip(levels, dimension.contains(values), strict=True):
                if not is_a_level:
                    raise InputError(
                        f"{name!r} applies when {parent!r} is {level!r:.80}, which is not one of "
                        f"its levels. The nearest is {dimension.nearest(level)}."
                    )
            conditions[list(self.dimensions).index(parent)] = values
        return conditions

    def __repr__(self) -> str:
        return f"Space({', '.join(f'{name}={each}' for name, each in self.dimensions.items())})"

    def __iter__(self) -> NoReturn:
        raise InputError(
            "A Space does not list its designs. Give it to select_best, Experiment or plan. Where "
            "every design is needed, use a Grid."
        )

    # Inside the package, a design is a *row* of values: see `dimensions.py`.

    def applies(self, rows: Floats, column: int) -> Bools:
        applies = np.ones(len(rows), bool)
        for parent, values in self._conditions[column].items():
            applies &= np.isin(rows[:, parent], values)
        return applies

    def completed(self, rows: Floats, uniforms: Floats) -> Floats:
        """Return the rows without the settings that do not apply, and with any missing one that
        does apply drawn from its `uniforms` [row, column]."""
        rows = rows.copy()
        for column in self.order:
            applies = self.applies(rows, column)
            if (lacking := applies & np.isnan(rows[:, column])).any():
                rows[lacking, column] = self._each[column].drawn(uniforms[lacking, column])
            rows[~applies, column] = np.nan
        return rows

    def drawn(self, uniforms: Floats) -> Floats:
        return self.completed(np.full(uniforms.shape, np.nan), uniforms)

    def every_row(self, most: int) -> Floats | None:
        """Return every combination, before `where`. Return None if there are more than `most`."""
        rows = np.full((1, len(self._each)), np.nan)
        for column in self.order:
            dimension = self._each[column]
            applies = self.applies(rows, column)
            if applies.any() and applies.sum() * (dimension.size - 1) + len(rows) > most:
                return None
            if applies.any():
                copies = np.where(applies, int(dimension.size), 1)
                rows = rows.repeat(copies, axis=0)
                rows[applies.repeat(copies), column] = np.tile(dimension.every(), applies.sum())
        return rows

    def designs(self, rows: Floats) -> list[Design]:
        designs: list[Design] = [{} for _ in rows]
        for (name, dimension), values in zip(self.dimensions.items(), rows.T, strict=True):
            present = np.flatnonzero(~np.isnan(values))
            for row, setting in zip(
                present.tolist(), dimension.settings(values[present]), strict=True
            ):
                designs[row][name] = setting
        return designs

    def allows(self, rows: Floats) -> Bools:
        """Return whether `where` is true of each row."""
        if self.where is None:
            return np.ones(len(rows), bool)
        return np.array([bool(_called("where", self.where, x)) for x in self.designs(rows)], bool)

    @property
    def known_names(self) -> list[str]:
        """The known values: the settings that are numbers in every design, and those of `known`."""
        each = self.dimensions.items()
        numeric = [name for name, x in each if not x.when and (x.scale or _has_only_numbers(x))]
        return [*numeric, *self.known]

    def known_values(self, name: str, rows: Floats) -> Floats:
        if name in self.known:
            label = f"known[{name!r}]"
            called = (_called(label, self.known[name], design) for design in self.designs(rows))
            return np.array([number(label, value, -limits.MAGNITUDE) for value in called])
        dimension = self.dimensions[name]
        values = rows[:, list(self.dimensions).index(name)]
        return values if dimension.scale else np.array(dimension.settings(values), np.float64)

    def table(self, rows: Floats) -> Floats:
        """Return the factors as `ListedSpace` takes them. An absent category is one more level."""
        columns = []
        for column in self.varying:
            dimension, values = self._each[column], rows[:, column]
            if dimension.scale:
                positions = dimension.scale.positions(values)
                columns.append(np.where(np.isnan(values), ABSENT_POSITION, positions))
            else:
                columns.append(-1 - np.nan_to_num(values, nan=dimension.size))
        return np.column_stack(columns)

    @property
    def categories(self) -> list[int]:
        """The number of levels of each factor in the `table`, or 0 if it is a number."""
        each = (self._each[column] for column in self.varying)
        return [0 if x.scale else int(x.size) + bool(x.when) for x in each]


def _has_only_numbers(dimension: Dimension) -> bool:
    levels = dimension.settings(dimension.every())
    return all(isinstance(x, bool) or not math.isnan(number_of(x)) for x in levels)


def _called(label: str, function: Callable[[Design], Any], design: Design) -> Any:
    try:
        return function(design)
    except KeyError as error:
        raise InputError(
            f"{label} reads the setting {error}, which the design {design!r:.200} does not have. "
            "For a setting with a condition, use d.get(...)."
        ) from error


def _dimension(name: str, given: Any) -> Dimension:
    if isinstance(given, Dimension):
        return given
    if (
        isinstance(given, tuple)
        and len(given) == 2
        and not np.isnan([*map(number_of, given)]).any()
    ):
        low, high = given
        kind = "Integer" if type(low) is type(high) is int else "Real"
        raise InputError(
            f"{name}={given!r} could be a range or two levels. Write {kind}({low!r}, {high!r}) for "
            f"the range, or [{low!r}, {high!r}] for the two levels."
        )
    try:
        if isinstance(given, range) and given[1:]:
            low, high = sorted((given[0], given[-1]))
            return Integer(low, high, step=abs(given.step))
        return of_levels(levels_of(name, given))
    except InputError as error:
        raise InputError(f"The factor {name!r} cannot be used. {error}") from None


def _checked_known(known: Any, factors: Mapping[str, Any]) -> dict[str, Any]:
    if known is None:
        return {}
    if not (isinstance(known, Mapping) and all(map(callable, known.values()))):
        raise InputError(
            "known must map names to functions of one design, as in known={'price': lambda d: "
            f"60 * d['servers']}}, not {known!r:.80}."
        )
    if both := [name for name in known if name in factors]:
        raise InputError(f"{both[0]!r} is both a factor and in known. Rename one of them.")
    return {str(name): function for name, function in known.items()}
