"""Every combination of some factors' levels. Each design's dict is built only when it is needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from ocbas_gym import limits
from ocbas_gym.errors import InputError
from ocbas_gym.space.dimensions import Dimension
from ocbas_gym.space.levels import plain_value
from ocbas_gym.support.arrays import Ints

_TELLING = 2_000


class Grid(Sequence[dict[str, Any]]):
    """Designs that are combinations of settings. docs/guides/search.md is the guide.

    It is a sequence of dicts, in which the last factor changes fastest. Given as the designs of a
    study, it turns `factors` on.

    Args:
        factors: The same as `**levels`, as one dict, for names that are not identifiers.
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
        self,
        factors: Mapping[str, Any] | None = None,
        /,
        *,
        where: Callable[[dict[str, Any]], Any] | None = None,
        **levels: Any,
    ) -> None:
        levels = named_factors("Grid", factors, levels)
        if not levels:
            raise InputError("A Grid needs a factor, such as Grid(servers=range(1, 21)).")
        self.levels = {name: levels_of(name, given) for name, given in levels.items()}
        self._shape = [len(own) for own in self.levels.values()]
        combinations = math.prod(self._shape)
        most = limits.GRID_DESIGNS if where is None else limits.GRID_COMBINATIONS
        if combinations > most:
            raise InputError(
                f"The Grid has {combinations:,} combinations; the limit is {most:,}. Give the same "
                "factors to Space, which has no such limit."
            )
        # Each design's place among all the combinations.
        self._places = np.arange(combinations) if where is None else self._places_where(where)

    def _places_where(self, where: Any) -> Ints:
        check_where(where)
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


def named_factors(kind: str, in_a_dict: Any, by_keyword: dict[str, Any]) -> dict[str, Any]:
    """Merge the factors that were given in a dict with those given as keywords."""
    if in_a_dict is None:
        return by_keyword
    if not (isinstance(in_a_dict, Mapping) and all(isinstance(name, str) for name in in_a_dict)):
        raise InputError(
            f"{kind} takes its factors by name, as {kind}(s=range(9)) or "
            f"{kind}({{'s': range(9)}}), not as {in_a_dict!r:.80}."
        )
    if twice := in_a_dict.keys() & by_keyword.keys():
        raise InputError(f"The factor {min(twice)!r} is given twice.")
    return {**in_a_dict, **by_keyword}


def check_where(where: Any) -> None:
    if not callable(where):
        raise InputError(
            f"where must be a function of one design, such as lambda d: d['s'] < d['S'], not "
            f"{where!r:.80}. To give a factor that name, put the factors in one dict."
        )


def levels_of(factor: str, given: Any) -> list[Any]:
    if isinstance(given, Dimension):
        raise InputError(
            f"The factor {factor!r} is {given!r:.80}, which needs a Space. A Grid takes lists."
        )
    if isinstance(given, set | frozenset | Mapping):
        raise InputError(f"The levels of {factor!r} must be a list or a range, not {given!r:.80}.")
    is_single = isinstance(given, str | bytes) or not np.iterable(given)
    levels = [given] if is_single else list(itertools.islice(given, limits.GRID_DESIGNS + 1))
    if not levels:
        raise InputError(f"The factor {factor!r} has no levels.")
    return list(map(plain_value, levels))
