"""An attribute that is worked out on first use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

Value = TypeVar("Value")


class _Lazy(Generic[Value]):
    """Like `functools.cached_property`, which before Python 3.12 makes all threads share a lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


if TYPE_CHECKING:  # which then lets it override a property
    from functools import cached_property as lazy
else:
    lazy = _Lazy

__all__ = ["lazy"]
