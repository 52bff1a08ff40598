"""Every combination of some factors' levels. Each design's dict is built only when it is needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.support.arrays import Ints

_TELLING = 2_000


class Grid(Sequence[dict[str, Any]]):
    """Designs that are combinations of settings. docs/factors.md is the guide.

    It is a sequence of dicts, in which the last factor changes fastest. Given as the designs of a
    study, it turns `factors` on.

    Args:
        where: A function of one such dict. Only the combinations for which it is true are designs.
        **levels: Each factor's levels, such as `s=range(1, 101)` or `rule=["fifo", "edd"]`. A
            single value is a setting that every design has.

    Raises:
        InputError: If a factor has no levels, or there are too many combinations.

    Example:
        >>> designs = Grid(s=range(1, 4), rule=["fifo", "edd"], where=lambda d: d["s"] != 2)
        >>> len(designs), designs[1]
        (4, {'s': 1, 'rule': 'edd'})
    """

    def __init__(
        self, /, *, where: Callable[[dict[str, Any]], Any] | None = None, **levels: Any
    ) -> None:
        if not levels:
            raise InputError("A Grid needs a factor, such as Grid(servers=range(1, 21)).")
        self.levels = {name: _levels_of(name, given) for name, given in levels.items()}
        self._shape = [len(own) for own in self.levels.values()]
        combinations = math.prod(self._shape)
        most = limits.GRID_DESIGNS if where is None else limits.GRID_COMBINATIONS
        if combinations > most:
            raise InputError(
                f"The Grid has {combinations:,} combinations; the limit is {most:,}. Take coarser "
                "levels, and leave out any factor that follows from the others."
            )
        # Each design's place among all the combinations.
        self._places = np.arange(combinations) if where is None else self._places_where(where)

    def _places_where(self, where: Any) -> Ints:
        if not callable(where):
            raise InputError(
                f"where must be a function of one design, such as lambda d: d['s'] < d['S'], not "
                f"{where!r:.80}. No factor can have that name."
            )
        names = list(self.levels)
        each = (dict(zip(names, own, strict=True)) for own in self._combinations())
        places = np.flatnonzero(np.fromiter((bool(where(design)) for design in each), bool))
        if not 0 < len(places) <= limits.GRID_DESIGNS:
            raise InputError(
                f"where is true of {len(places):,} of the Grid's combinations. It must be true of "
                f"at least one, and of at most {limits.GRID_DESIGNS:,}."
            )
        return places

    def _combinations(self) -> Iterator[tuple[Any, ...]]:
        return itertools.product(*self.levels.values())

    def codes(self, factor: str) -> Ints:
        """Return the index of each design's setting among the factor's `levels`."""
        at = list(self.levels).index(factor)
        return self._places // math.prod(self._shape[at + 1 :]) % self._shape[at]

    def codes_at(self, design: int) -> list[int]:
        """Return the index of each of one design's settings among its factor's `levels`."""
        place = int(self._places[design])
        codes = []
        for size in reversed(self._shape):
            place, code = divmod(place, size)
            codes.append(code)
        return codes[::-1]

    def telling(self) -> list[dict[str, Any]]:
        """Return enough designs to check a program with: the first few, and the first at each
        level."""
        firsts = [np.unique(self.codes(factor), return_index=True)[1] for factor in self.levels]
        few = np.arange(min(len(self), _TELLING))
        return [self[design] for design in np.unique(np.concatenate([few, *firsts]))]

    def __len__(self) -> int:
        return len(self._places)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[str, Any]]: ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        each = zip(self.levels.items(), self.codes_at(index), strict=True)
        return {factor: levels[code] for (factor, levels), code in each}

    def __repr__(self) -> str:
        return f"<Grid of {len(self):,} designs, by {', '.join(self.levels)}>"


def _levels_of(factor: str, given: Any) -> list[Any]:
    if isinstance(given, set | frozenset | Mapping):
        raise InputError(f"The levels of {factor!r} must be a list or a range, not {given!r:.80}.")
    is_single = isinstance(given, str | bytes) or not np.iterable(given)
    levels = [given] if is_single else list(itertools.islice(given, limits.GRID_DESIGNS + 1))
    levels = [each.item() if isinstance(each, np.generic) else each for each in levels]
    if not levels:
        raise InputError(f"The factor {factor!r} has no levels.")
    return levels
